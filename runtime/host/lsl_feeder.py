"""Reads an LSL input in a thread of its own."""

import logging
import threading
from typing import TYPE_CHECKING

from earstream.runtime.contract import registry
from earstream.runtime.graph.graph import Graph
from earstream.runtime.host.graph_lock import GraphLock
from earstream.runtime.host.suspend import Suspends
from earstream.runtime.threads import BackgroundThread
from earstream.runtime.transport.clock import now_s
from earstream.schemas.chunks import Chunk
from earstream.schemas.pipeline import Feed
from earstream.schemas.streams import StreamInfo

if TYPE_CHECKING:
    from earstream.formats.gate.judgement import Judgement
    from earstream.runtime.streams.gate import LiveGate, NumericMarkers

log = logging.getLogger(__name__)


class LslFeeder:
    """Brings an LSL stream into the graph.

    Its own thread runs the stages, because handing each sample to another would cost as much time
    as filtering it.
    """

    def __init__(
        self,
        graph: Graph,
        feed: Feed,
        instance_name: str,
        lock: GraphLock,
        stopping: threading.Event,
    ) -> None:
        from earstream.runtime.transport.lsl_inlet import Inlet

        self._graph = graph
        self._feed = feed
        self._lock = lock
        self._stopping = stopping
        self._readers = [node for node, _ in graph.readers[feed]]
        self._gate: LiveGate | NumericMarkers | None = None
        self._suspends = Suspends(self._readers[0])
        self.inlet = Inlet(feed.origin, instance_name, lambda text: self._event(text, now_s()))
        self.thread = BackgroundThread(self._work)

    def _event(self, text: str, time_s: float) -> None:
        with self._lock:
            self._readers[0].event(text, time_s)

    def _work(self) -> None:
        self._feed_until_stopped()
        with self._lock:
            self._graph.deliver(self._feed, None)

    def _feed_until_stopped(self) -> None:
        source = None
        for data, time_s in self.inlet.pulls(self._stopping, self._release_held):
            if not len(time_s):
                self._release_held()
                if self.inlet.info != source:
                    self._open_gate(source := self.inlet.info)
            if self._gate and len(time_s):
                offset_s = self.inlet.offset_s
                self._deliver(self._gate.take(data, time_s + offset_s if offset_s else time_s))
            elif self._gate:
                self._gate.reopened()
        self._release_held()

    def _open_gate(self, claimed: StreamInfo) -> None:
        from earstream.runtime.streams.gate import LiveGate, NumericMarkers, Overrides

        # A user's stage gets a numeric stream as numbers, whatever it calls its input.
        wants_text = all(
            port == "markers" and node.service.wiring.kind in registry.BUILT_IN_KINDS
            for node, port in self._graph.readers[self._feed]
        )
        if wants_text and claimed.format != "string":
            self._gate = NumericMarkers(claimed)
        else:
            wirings = [
                node.service.wiring for node, port in self._graph.readers[self._feed] if not port
            ]
            overrides = Overrides(
                next((x.service.wiring.unit for x in self._readers if x.service.wiring.unit), None),
                next((each.input_rate_hz for each in wirings if each.input_rate_hz), None),
                next((each.input_electrodes for each in wirings if each.input_electrodes), None),
            )
            self._gate = LiveGate(claimed, overrides, self._report, self._marker)
        with self._lock:
            self._graph.deliver(self._feed, self._gate.info)

    def _report(self, judgement: "Judgement") -> None:
        # A relay reads the stream for the service whose table has the settings.
        service = self._readers[0].service.serves or self._readers[0].service.name
        level = logging.WARNING if judgement.warning else logging.INFO
        log.log(level, "%s: %s", self._feed, judgement.text, extra={"service": service})

    def _marker(self, text: str, time_s: float) -> None:
        with self._lock:
            self._readers[0].marker(text, time_s)

    def _release_held(self) -> None:
        self._deliver(self._gate.flush() if self._gate else [])

    def _deliver(self, chunks: list[Chunk]) -> None:
        for chunk in chunks:
            assert self._gate
            with self._lock:
                chunk = self._suspends.mark(chunk, self._gate.info)
                if chunk.lost and self._announces_gaps(self._gate.info):
                    self._readers[0].event(f"gap/{chunk.lost}", chunk.time_s[0])
                self._graph.deliver(self._feed, chunk)

    def _announces_gaps(self, info: StreamInfo) -> bool:
        """A stage that turns arrival times into sampling times measures each gap itself."""
        return info.stamps == "sampled" or not all(x.settings.finds_gaps for x in self._readers)
