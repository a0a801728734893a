"""The contract of sources and sinks: services that do their own I/O, in a thread of their own."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from threading import Event
from typing import Any

from earstream.runtime.instance.addresses import Instance
from earstream.runtime.instance.crash_state import StateFile
from earstream.runtime.transport.clock import RunClock
from earstream.runtime.transport.control import send_command
from earstream.schemas.account import Account
from earstream.schemas.chunks import Chunk, Item, markers
from earstream.schemas.commands import Command
from earstream.schemas.errors import EarstreamError, InputError
from earstream.schemas.pipeline import EVENTS, Feed, Pipeline, Service
from earstream.schemas.streams import StreamInfo


@dataclass
class Context:
    """What the runtime offers a source or a sink."""

    pipeline: Pipeline
    service: Service
    instance: Instance
    restarted: bool
    publish: Callable[[str, StreamInfo | Chunk], None]
    """Takes an output's name and what to send there. Chunks without a `run` get numbered."""
    marker: Callable[[str, float], None]
    """Publishes a user's marker, with its time. Unlike an `event`, it has no origin."""
    clock: RunClock
    stop_s: float | None = None
    """When the sources were told to stop."""
    hops: frozenset[int] = frozenset({1})
    """A source may keep its rows until their count is a multiple of one of these."""
    woke_s: float = -inf
    """A source that keeps rows sets this after a suspend, so that the gap comes after them."""
    started: Event = field(default_factory=Event)
    """Set once everything downstream listens. A source publishes no sample before."""
    stopping: Event = field(default_factory=Event)
    """Set when `run` should return: for a sink, only after its inputs have ended."""

    @property
    def crash_state(self) -> StateFile:
        """What this service keeps across a crash."""
        return self.instance.crash_state(self.service.name)

    def send_command(
        self, service: str, name: str, args: dict[str, Any], timeout_s: float = 10.0
    ) -> Any:
        """Send another service a command, and return its reply."""
        address = self.instance.addresses[self.pipeline.services[service].process]
        return send_command(address, self.instance.network, service, name, args, timeout_s)

    def schedule(self, command: Command) -> None:
        """Have another service run a command, or change a setting, at a moment in the signal."""
        address = self.instance.addresses[self.pipeline.services[command.service].process]
        send_command(address, self.instance.network, "", "schedule", command._asdict())

    def status_of(self, service: str, timeout_s: float) -> dict[str, Any] | None:
        """Another service's figures; None if it does not answer."""
        try:
            statuses = self.send_command(service, "status", {}, timeout_s)
        except EarstreamError:
            return None
        return next((each for each in statuses if each["service"] == service), None)

    def event(self, text: str, time_s: float | None = None) -> None:
        """Publish an event of this service."""
        self.publish(EVENTS, markers([text], [self.clock.now_s() if time_s is None else time_s]))

    def wait_for_start(self) -> bool:
        """Block until samples are wanted. False if the run is over before that."""
        while not self.stopping.is_set():
            if self.started.wait(0.1):
                return True
        return False


class IOService:
    """A source or a sink."""

    def __init__(self, config: Any, context: Context) -> None:
        self.config = config
        self.context = context
        self.ready = False
        """Whether the run may begin, as far as this service goes."""
        self.trouble = ""
        """What keeps it from working right now."""
        self.paused = False
        """Whether a source has stopped its stream on purpose."""
        self.failing = ""
        """An error that it has right now. A run that ends in that state exits with 1."""
        self.failure = ""
        """An error that a restart cannot fix. The run goes on, and fails with this at its end."""
        self.account: Account | None = None
        """What a sink that stores streams has stored. It becomes the run's account."""

    def run(self) -> None:
        """Work until `context.stopping` is set, or there is no more to do."""
        raise NotImplementedError

    def receive(self, feed: Feed, item: Item) -> None:
        """Take what an input delivers, repeats included. Called from another thread: be quick."""

    def command(self, name: str, args: dict[str, Any]) -> Any:
        """Carry out a command from the control socket, and return its reply."""
        raise InputError(f'there is no command "{name}".')

    def reconfigure(self) -> None:
        """`set` has replaced `config`. Called from another thread; raise `InputError` to refuse."""

    def status(self) -> dict[str, Any]:
        """Figures for `earstream status`."""
        return {}
