"""What all nodes of a graph have in common: their outputs, their events and their settings."""

import logging
import secrets
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from earstream.runtime.contract import registry
from earstream.runtime.graph.live_settings import with_change
from earstream.schemas.chunks import Chunk, Item, markers
from earstream.schemas.commands import Command
from earstream.schemas.errors import InputError
from earstream.schemas.pipeline import EVENTS, Feed, Service
from earstream.schemas.settings import Settings
from earstream.schemas.streams import StreamInfo

if TYPE_CHECKING:
    from earstream.runtime.graph.graph import Graph

log = logging.getLogger(__name__)

_FLOAT32 = np.dtype(np.float32)
_MOMENT_S = 2e-6
"""Shorter than any sampling period, and far longer than the rounding of a stamp."""


class Node:
    """One service's place in a graph: what it publishes, and when its inputs have ended."""

    def __init__(self, graph: "Graph", service: Service) -> None:
        self.graph = graph
        self.service = service
        self.settings = registry.settings_of(service)
        self.outputs: dict[str, StreamInfo] = {}
        self.ended = False
        self.missed = 0
        self._feeds = {name: Feed("service", service.name, name) for name in ("", EVENTS)}
        self._run = secrets.token_hex(4)
        self._markers = 0
        self._scheduled: deque[tuple[Command, bool]] = deque()
        self._last_row_s: float | None = None
        self._next_index: dict[str, int] = defaultdict(int)
        ports = [""] if "" in service.inputs else service.inputs
        self._awaited = {f for port in ports for f in service.inputs[port] if graph.will_end(f)}
        self._ended_feeds: set[Feed] = set()

    @property
    def inputs_ended(self) -> bool:
        """Whether all inputs that it waits for have ended."""
        return self._awaited <= self._ended_feeds

    @property
    def has_source(self) -> bool:
        """Whether it has an input that will end."""
        return bool(self._awaited)

    def accept(self, port: str, feed: Feed, item: Item) -> None:
        """Take what one of its inputs delivers."""
        if item is None:
            self._ended_feeds.add(feed)
        elif self._ended_feeds:
            self._ended_feeds.discard(feed)

    @property
    def ready(self) -> bool:
        """Whether the run may start, as far as this service is concerned."""
        return True

    @property
    def trouble(self) -> str:
        """What keeps the service from working right now."""
        return ""

    @property
    def down(self) -> str:
        """Why the service gives no data although it should; empty if it does."""
        return ""

    def work(self) -> None:
        """Process all that was accepted."""

    def command(self, name: str, args: dict[str, Any]) -> Any:
        """Run a command from the control socket, and return its reply."""
        raise InputError(f'there is no command "{name}".')

    def change(self, key: str, value: Any) -> Command:
        """Change a setting now, and record that. Returns the change, with its moment."""
        command = Command(self.next_row_s(), self.service.name, key, True, value)
        self._apply(command)
        # A change that a restart has yet to repeat must not undo this one.
        self._scheduled = deque(x for x in self._scheduled if x[1] or x[0].name != key)
        self.event(command.event, command.time_s)
        return command

    def schedule(self, command: Command) -> None:
        """Run a command, or change a setting, before the first row at or after its time."""
        self._scheduled.append((command, True))

    def resume(self, change: Command) -> None:
        """After a restart: make a change again, without recording it a second time."""
        if "" in self.service.inputs:
            self._scheduled.append((change, False))
        else:
            with suppress(InputError):
                self._apply(change)

    def next_row_s(self) -> float:
        """A time that lies after every row processed so far, and before the next."""
        return self.graph.now_s() if self._last_row_s is None else self._last_row_s + _MOMENT_S

    def _source(self) -> StreamInfo | None:
        return None

    def _reconfigure(self, settings: Settings) -> None:
        """Hand the service its new settings."""

    def _apply(self, command: Command) -> None:
        if not command.is_setting:
            self.command(command.name, {})
            return
        changed = with_change(
            self.service, self.settings, self._source(), command.name, command.value
        )
        try:
            self._reconfigure(changed)
        except Exception:
            self._reconfigure(self.settings)
            raise
        self.settings = changed

    def _between_commands(self, chunk: Chunk) -> Iterable[Chunk]:
        """The chunk in pieces, with each scheduled command run when its row is next."""
        if self._scheduled:
            return self._pieces(chunk)
        self._last_row_s = chunk.time_s.item(-1)
        return (chunk,)

    def _pieces(self, chunk: Chunk) -> Iterator[Chunk]:
        while self._scheduled and self._scheduled[0][0].time_s <= chunk.time_s[-1]:
            command, announce = self._scheduled.popleft()
            if rows := int(np.searchsorted(chunk.time_s, command.time_s)):
                yield chunk[:rows]
                chunk = chunk[rows:]
            try:
                self._apply(command)
            except InputError as error:
                log.warning('"%s" is left out: %s', command.event, error)
            else:
                if announce:
                    self.event(command.event, command.time_s)
        self._last_row_s = float(chunk.time_s[-1])
        yield chunk

    def status(self) -> dict[str, Any]:
        """The service's own figures."""
        return {}

    def publish(self, output: str, item: StreamInfo | Chunk) -> None:
        """Send a description or a chunk to all readers of an output."""
        if isinstance(item, StreamInfo):
            if output != EVENTS and self.service.source in self.graph.pipeline.source_events:
                item = item.of_source(self.service.source)
            self.outputs[output] = item
            self._feeds[output] = Feed("service", self.service.name, output)
            self.graph.publish(self._feeds[output], item)
        elif len(item):
            self._send(output, self._checked(output, item))

    def event(self, text: str, time_s: float) -> None:
        """Publish an event of this service."""
        self.publish(EVENTS, markers([text], [time_s]))

    def marker(self, text: str, time_s: float) -> None:
        """Publish a user's marker among the events. It has no origin, and is numbered apart."""
        self.publish(EVENTS, markers([text], [time_s], f"{self._run}-markers", self._markers))
        self._markers += 1

    def end(self) -> None:
        """Tell all readers that nothing more will come."""
        self.ended = True
        for output in self.service.outputs:
            self.graph.publish(Feed("service", self.service.name, output), None)

    def _checked(self, output: str, chunk: Chunk) -> Chunk:
        info = self.outputs.get(output)
        if info is None or chunk.data.shape != (len(chunk), len(info.channels)):
            described = f"{len(info.channels)} channels" if info else f'no output "{output}"'
            raise InputError(
                f'stage "{self.service.name}" gave data shaped {chunk.data.shape} with '
                f"{len(chunk)} stamps, but describes {described}. Set self.output in its __init__."
            )
        if info.format == "float32" and chunk.data.dtype != _FLOAT32 and not info.is_verbatim:
            chunk = replace(chunk, data=chunk.data.astype(np.float32))
        return chunk

    def _send(self, output: str, chunk: Chunk) -> None:
        if not chunk.run:
            info = self.outputs[output]
            origin = self.service.name if info.format == "string" and not info.is_verbatim else ""
            chunk = replace(chunk, run=self._run, index=self._next_index[output], origin=origin)
            self._next_index[output] += len(chunk)
        # Several readers share these arrays, so they are made read-only.
        chunk.data.setflags(write=False)
        chunk.time_s.setflags(write=False)
        self.graph.publish(self._feeds[output], chunk)
