"""The node that runs a stage."""

import json
import time
from collections import defaultdict, deque
from dataclasses import replace
from typing import Any

import numpy as np

from earstream.runtime.contract import registry
from earstream.runtime.contract.stage import DeadlineStage, Stage, collect
from earstream.runtime.graph.graph import Graph
from earstream.runtime.graph.node import Node
from earstream.runtime.graph.stage_advice import RateCheck, likely_mistakes
from earstream.runtime.graph.stage_health import StageHealth
from earstream.runtime.instance.crash_state import FRESH_S
from earstream.runtime.streams.dedupe import Deduplicator
from earstream.schemas.chunks import Chunk, Item, join
from earstream.schemas.errors import Fault, InputError, SettingsError
from earstream.schemas.pipeline import Feed, Service
from earstream.schemas.settings import Settings
from earstream.schemas.streams import StreamInfo

_SIDE_CHUNKS_HELD = 20_000


class StageNode(Node):
    """Builds a stage once its input is described, and feeds it every row once, in order."""

    def __init__(self, graph: Graph, service: Service, saved: Any = None) -> None:
        super().__init__(graph, service)
        self.stage: Stage | None = None
        # Import it now, rather than when the first samples are waiting.
        registry.service_class(service.wiring.kind)
        self._saved = saved
        self._earlier: tuple[float, StreamInfo, Any] | None = None
        """When the last stage finished, its input and its state."""
        self._infos: dict[Feed, StreamInfo] = {}
        self._deduplicators: dict[tuple[str, Feed], Deduplicator] = defaultdict(Deduplicator)
        self._waiting: list[list[Chunk]] = []
        self._sides: dict[tuple[str, Feed], deque[Chunk]] = {}
        self._input_closed = False
        self._is_plugin = registry.is_plugin(service.wiring.kind)
        self._health = StageHealth(service.name, lambda text: self.event(text, graph.now_s()))
        self._speed = graph.pipeline.speed
        self._rate_check: RateCheck | None = None
        self._main_feed: Feed | None = None
        self._failed: Chunk | None = None
        """The first of the latest chunks on which the stage raised. Its `lost` counts them all."""
        self._failed_rows = 0

    def accept(self, port: str, feed: Feed, item: Item) -> None:
        super().accept(port, feed, item)
        if isinstance(item, Chunk):
            self._accept_chunk(port, feed, item)
        elif item is not None:
            self._infos[feed] = item
            self._sides.pop((port, feed), None)
            self._main_feed = self._main_feed if port else feed
            if not port and not (self.stage and self.stage.source == item):
                self.finish()
                self._build(item)
        elif not port and self.inputs_ended:
            self._input_closed = True

    def work(self) -> None:
        waiting, self._waiting = self._waiting, []
        for chunks in waiting:
            assert self.stage is not None
            for chunk in self._between_commands(join(chunks)):
                self._process(self.stage, chunk)
        if self._input_closed:
            self._input_closed = False
            self.finish()
            self.end()

    def finish(self) -> None:
        """Have the stage hand over what it holds. Further input would go to a new one."""
        if self._waiting:
            self.work()
        if stage := self.stage:
            if self.graph.live:
                self._earlier = (self.graph.now_s(), stage.source, self.state_to_save())
            self.stage = None
            self._announce_failed_rows()
            try:
                outputs = self._outputs_of(stage, stage.finish())
            except Exception as error:
                self._health.error = self._report(error, "finish() failed.")
            else:
                self._send_all(outputs)

    @property
    def ready(self) -> bool:
        return self.stage is not None

    @property
    def trouble(self) -> str:
        return self._health.trouble

    @property
    def down(self) -> str:
        return self._health.trouble if self._health.error else ""

    def status(self) -> dict[str, Any]:
        try:
            detail = dict(self.stage.status()) if self.stage else {}
            # A user's figures may hold numpy's types, which the wire does not take.
            return _plain(detail) if self._is_plugin else detail
        except Exception as error:
            self._report(error, "status() failed.")
            return {}

    def state_to_save(self) -> Any:
        """What the stage wants back after a crash; None if nothing."""
        try:
            saved = self.stage.save() if self.stage else None
            return _plain(saved) if self._is_plugin else saved
        except Exception as error:
            self._report(error, "save() failed, so a restart would begin without its state.")
            return None

    def command(self, name: str, args: dict[str, Any]) -> Any:
        if self.stage is None:
            raise InputError("it has no input yet. Try again when it is running.")
        reply = self.stage.command(name, args)
        self._send_all(self._outputs_of(self.stage, None))
        return reply

    def _source(self) -> StreamInfo | None:
        return self.stage.source if self.stage else None

    def _reconfigure(self, settings: Settings) -> None:
        if self.stage:
            self.stage.config = settings
            self.stage.reconfigure()
            self._send_all(self._outputs_of(self.stage, None))

    def _process(self, stage: Stage, chunk: Chunk) -> None:
        given = replace(chunk, lost=chunk.lost + self._failed.lost) if self._failed else chunk
        began_s = time.perf_counter()
        try:
            if self._sides:
                self._feed_sides(stage, chunk.time_s[-1])
            outputs = self._outputs_of(stage, stage.process(self._for_stage(given)))
        except Exception as error:
            self._health.error = self._report(error, "a chunk was skipped, and the run goes on.")
            collect(stage, None)  # What it emitted before the error is dropped with the chunk.
            self._failed = replace(self._failed or chunk, lost=given.lost + len(chunk))
            self._failed_rows += len(chunk)
            self.missed += len(chunk)
            return
        if self._failed:
            self._health.error = ""
            self._announce_failed_rows()
        if self.graph.live and (rate_hz := stage.source.rate_hz):
            signal_s = (len(chunk) + chunk.lost) / rate_hz / self._speed
            self._health.measure(time.perf_counter() - began_s, signal_s)
        self._send_all(outputs)
        if isinstance(stage, DeadlineStage) and self.graph.live and self._speed == 1:
            self._health.check_ages(chunk.time_s, self.graph.now_s(), stage.deadline_s)

    def _report(self, error: Exception, consequence: str) -> str:
        if not self.graph.live:
            raise error
        return self._health.report(error, consequence)

    def _announce_failed_rows(self) -> None:
        if self._failed:
            text = f"missed/{self.service.name}/{self._main_feed}/{self._failed_rows}"
            self.event(text, self._failed.time_s[0])
            self._failed, self._failed_rows = None, 0

    def _for_stage(self, chunk: Chunk) -> Chunk:
        """A user's stage gets arrays of its own, which it may change without harming others."""
        if not self._is_plugin:
            return chunk
        usable = None if chunk.usable is None else chunk.usable.copy()
        return replace(chunk, data=chunk.data.copy(), time_s=chunk.time_s.copy(), usable=usable)

    def _accept_chunk(self, port: str, feed: Feed, chunk: Chunk) -> None:
        info = self._infos[feed]
        if not port and (max_lag_s := self.service.wiring.max_lag_s):
            chunk = chunk[
                int(np.searchsorted(chunk.time_s, self.graph.now_s() - max_lag_s * self._speed)) :
            ]
            if not len(chunk):
                return
        deduplicator = self._deduplicators[port, feed]
        chunk, missed = deduplicator.advance(chunk, info, guess=not self.settings.finds_gaps)
        if not len(chunk):
            return
        if port:
            self._sides.setdefault((port, feed), deque(maxlen=_SIDE_CHUNKS_HELD)).append(chunk)
            return
        if self.stage is None:
            self._build(info)
        if missed:
            self.missed += missed
            self.event(f"missed/{self.service.name}/{feed}/{missed}", chunk.time_s[0])
        # Catching up on a backlog is far quicker in one piece than a sample at a time.
        if self._waiting and chunk.follows(self._waiting[-1][-1]):
            self._waiting[-1].append(chunk)
        else:
            self._waiting.append([chunk])

    def _build(self, source: StreamInfo) -> None:
        try:
            stage = registry.build_stage(self.service.wiring.kind, self.settings, source)
        except InputError as error:
            faults = error.faults if isinstance(error, SettingsError) else [Fault("", str(error))]
            placed = [fault.under(f"services.{self.service.process}") for fault in faults]
            raise SettingsError(placed, self.graph.pipeline.origin) from None
        if self._is_plugin:
            self._rate_check = RateCheck(stage.output.rate_hz)
            for mistake in likely_mistakes(type(stage)):
                self._health.warn(mistake)
        if self._earlier:
            # A source that is restarted goes on with the same wearer, so a baseline still holds.
            finished_s, before, state = self._earlier
            same_signal = (before.labels, before.rate_hz) == (source.labels, source.rate_hz)
            if same_signal and self.graph.now_s() - finished_s < FRESH_S:
                self._saved = state
        if self._saved is not None:
            stage.restore(self._saved)
        self.stage, self._saved, self.ended = stage, None, False
        for output, info in {**stage.extra_outputs, "": stage.output}.items():
            self.publish(output, info)

    def _feed_sides(self, stage: Stage, until_s: float) -> None:
        for (port, feed), held in self._sides.items():
            while held and held[0].time_s[0] <= until_s:
                chunk = held.popleft()
                due = int(np.searchsorted(chunk.time_s, until_s, side="right")) or len(chunk)
                if due < len(chunk):
                    held.appendleft(chunk[due:])
                stage.side(port, self._infos[feed], self._for_stage(chunk[:due]))

    def _outputs_of(self, stage: Stage, returned: Chunk | None) -> list[tuple[str, Chunk]]:
        """What one call to the stage gave, checked before any reader sees it."""
        if returned is not None and not isinstance(returned, Chunk):
            raise InputError(
                f'stage "{self.service.name}" returned a {type(returned).__name__}. '
                "Return chunk.with_data(values), another Chunk, or None."
            )
        return [
            (name, self._checked(name, self._normalised(name, chunk) if self._is_plugin else chunk))
            for name, chunk in collect(stage, returned)
            if len(chunk)
        ]

    def _normalised(self, output: str, chunk: Chunk) -> Chunk:
        """A copy of a user's chunk, in the types that the wire and the recorder rely on."""
        time_s = np.array(chunk.time_s, dtype=np.float64)
        if time_s.ndim != 1 or not np.isfinite(time_s).all():
            raise InputError(f'stage "{self.service.name}" must give one finite stamp per row.')
        data = np.array(chunk.data)
        if output in self.outputs and self.outputs[output].format == "string":
            data = np.frompyfunc(str, 1, 1)(data)
        usable = chunk.usable
        if usable is not None:
            usable = np.array(usable, dtype=bool) if np.shape(usable) == data.shape else None
        index, lost = int(chunk.index), int(chunk.lost)
        return replace(chunk, data=data, time_s=time_s, usable=usable, index=index, lost=lost)

    def _send_all(self, outputs: list[tuple[str, Chunk]]) -> None:
        for output, chunk in outputs:
            if self._rate_check and not output and (mistake := self._rate_check.take(chunk)):
                self._health.warn(mistake)
            self._send(output, chunk)


def _plain(value: Any) -> Any:
    def convert(unknown: Any) -> Any:
        return unknown.tolist() if hasattr(unknown, "tolist") else str(unknown)

    return json.loads(json.dumps(value, default=convert))
