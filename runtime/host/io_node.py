"""Runs a source or a sink in a thread of its own."""

from typing import Any

from earstream.runtime.contract import registry
from earstream.runtime.contract.io_service import Context, IOService
from earstream.runtime.graph.graph import Graph
from earstream.runtime.graph.hops import Demand, hops_needed
from earstream.runtime.graph.node import Node
from earstream.runtime.host.graph_lock import GraphLock
from earstream.runtime.host.suspend import Suspends
from earstream.runtime.instance.addresses import Instance
from earstream.runtime.threads import BackgroundThread
from earstream.runtime.transport.clock import RunClock
from earstream.schemas.chunks import Chunk, Item
from earstream.schemas.pipeline import Feed, Service
from earstream.schemas.settings import Settings, SourceSettings
from earstream.schemas.streams import StreamInfo


class IONode(Node):
    """The graph node of a source or a sink."""

    def __init__(
        self,
        graph: Graph,
        service: Service,
        lock: GraphLock,
        instance: Instance,
        restarted: bool,
        clock: RunClock,
    ) -> None:
        super().__init__(graph, service)
        self._lock = lock
        self._input: StreamInfo | None = None
        self._followed: tuple[StreamInfo, Demand] | None = None
        self.context = Context(
            graph.pipeline,
            service,
            instance,
            restarted,
            self._publish_locked,
            self._mark_locked,
            clock,
        )
        samples_live = isinstance(self.settings, SourceSettings) and self.settings.samples_live
        clock_state = instance.crash_state(f".{service.name}.clock")
        self._suspends = Suspends(self, clock_state, restarted) if samples_live else None
        self.io: IOService = registry.service_class(service.wiring.kind)(
            self.settings, self.context
        )
        self.thread = BackgroundThread(self._work)

    def accept(self, port: str, feed: Feed, item: Item) -> None:
        super().accept(port, feed, item)
        if not port and isinstance(item, StreamInfo):
            self._input = item
        pieces = self._between_commands(item) if not port and isinstance(item, Chunk) else [item]
        for piece in pieces:
            self.io.receive(feed, piece)

    def follow(self, demand: Demand) -> None:
        """Tell a source how often its readers need rows."""
        info = self.outputs.get("")
        if info and info.rate_hz and (info, demand) != self._followed:
            self._followed = (info, demand)
            self.context.hops = hops_needed(self.graph, self._feeds[""], info, demand)

    @property
    def ready(self) -> bool:
        return self.io.ready

    @property
    def trouble(self) -> str:
        return self.io.failing or self.io.trouble

    @property
    def down(self) -> str:
        is_main_source = not (self.service.inputs or self.service.auxiliary)
        return self.io.failure or self.io.failing or (self.io.trouble if is_main_source else "")

    def command(self, name: str, args: dict[str, Any]) -> Any:
        return self.io.command(name, args)

    def status(self) -> dict[str, Any]:
        return self.io.status()

    def _source(self) -> StreamInfo | None:
        return self._input

    def _reconfigure(self, settings: Settings) -> None:
        self.io.config = settings
        self.io.reconfigure()

    def _publish_locked(self, output: str, item: StreamInfo | Chunk) -> None:
        with self._lock:
            if self._suspends and not output and isinstance(item, Chunk):
                item = self._suspends.mark(item, self.outputs[""], self.context.woke_s)
            self.publish(output, item)

    def _mark_locked(self, text: str, time_s: float) -> None:
        with self._lock:
            self.marker(text, time_s)

    def _work(self) -> None:
        self.io.run()
        if self._suspends:
            self._suspends.close()
        with self._lock:
            self.end()
