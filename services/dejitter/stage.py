"""The `dejitter` stage."""

from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np

from earstream.runtime.stage import Stage
from earstream.schemas.chunks import Chunk, join, split_at_gaps
from earstream.schemas.configs.dejitter import DejitterSettings
from earstream.schemas.streams import StreamInfo
from earstream.services.dejitter.timeline import Timeline


class Dejitter(Stage):
    """Replaces arrival times by sampling times, announces gaps, and splits off the aux channels.

    Every row comes out again, in order and with its identity. A stream whose stamps are sampling
    times already keeps them.
    """

    def __init__(self, config: DejitterSettings, source: StreamInfo) -> None:
        super().__init__(config, source)
        self._signal = source.signal_columns
        self._aux = [i for i in range(len(source.channels)) if i not in self._signal]
        step = source.meta.get("counter_step", "")
        counters = source.columns("Counter") if step in ("1", "2") else []
        self._counter_column = counters[0] if counters else None
        self._timeline = Timeline(source.rate_hz, int(step) if counters else None)
        self._held: list[Chunk] = []
        self._previous: Chunk | None = None

    def process(self, chunk: Chunk) -> None:
        if self.source.stamps == "sampled":
            return self._publish(chunk)
        if self._previous is not None and not chunk.follows(self._previous):
            self._timeline.interrupt()
            self._release()
        self._previous = chunk
        self._held.append(chunk)
        counters: Any = repeat(None)
        if self._counter_column is not None:
            column = chunk.data[:, self._counter_column].tolist()
            counters = [int(value) if 0 <= value < 256 else None for value in column]
        for arrival_s, counter in zip(chunk.time_s.tolist(), counters, strict=False):
            self._timeline.push(arrival_s, counter)
        return self._release()

    def finish(self) -> None:
        self._timeline.flush()
        self._release()

    def status(self) -> dict[str, Any]:
        return {
            "board_rate_hz": round(1 / self._timeline.clock.period_s, 3),
            "burst_ms": round(1000 * self._timeline.burst_s, 1),
        }

    def _release(self) -> None:
        timeline = self._timeline
        if not (count := len(timeline.time_s)):
            return
        held = join(self._held)
        self._held = [held[count:]] if count < len(held) else []
        chunk = replace(held[:count], time_s=np.array(timeline.time_s), lost=0)
        pieces = split_at_gaps(chunk, np.array(timeline.lost)) if any(timeline.lost) else [chunk]
        for piece in pieces:
            if piece.lost:
                self.event(f"gap/{piece.lost}", piece.time_s[0])
            self._publish(piece)
        for time_s in timeline.clock_jumps:
            self.event("clock/jump", time_s)
        timeline.time_s, timeline.lost, timeline.clock_jumps = [], [], []

    def _publish(self, chunk: Chunk) -> None:
        # Aux goes first, so that a filter has the accelerometer when the samples come.
        if self._aux:
            self.emit(chunk.pick(self._aux), "aux")
        self.emit(chunk.pick(self._signal))
