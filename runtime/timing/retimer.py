"""A `Timeline` over chunks: rows go in with arrival times, and come out with sampling times."""

from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np

from earstream.runtime.timing.timeline import Timeline
from earstream.schemas.chunks import Chunk, join, split_at_gaps
from earstream.schemas.streams import StreamInfo


class Retimer:
    """Every row comes out again, in order and with its identity; the gaps are found anew."""

    def __init__(self, source: StreamInfo) -> None:
        step = source.meta.get("counter_step", "")
        counters = source.columns("Counter") if step in ("1", "2") else []
        self.timeline = Timeline(source.rate_hz, int(step) if counters else None)
        self._counter_column = counters[0] if counters else None
        self._held: list[Chunk] = []
        self._previous: Chunk | None = None

    def push(self, chunk: Chunk) -> list[Chunk]:
        """The rows that can be stamped now."""
        released = []
        if self._previous is not None and not chunk.follows(self._previous):
            self.timeline.interrupt()
            released = self._release()
        self._previous = chunk
        self._held.append(chunk)
        counters: Any = repeat(None)
        if self._counter_column is not None:
            column = chunk.data[:, self._counter_column].tolist()
            counters = [int(value) if 0 <= value < 256 else None for value in column]
        push = self.timeline.push
        for arrival_s, counter in zip(chunk.time_s.tolist(), counters, strict=False):
            push(arrival_s, counter)
        return released + self._release()

    def flush(self) -> list[Chunk]:
        """The rows that are still held."""
        self.timeline.flush()
        return self._release()

    def _release(self) -> list[Chunk]:
        time_s, lost = self.timeline.time_s, self.timeline.lost
        if not time_s:
            return []
        self.timeline.time_s, self.timeline.lost = [], []
        held = join(self._held)
        self._held = [held[len(time_s) :]] if len(time_s) < len(held) else []
        chunk = replace(held[: len(time_s)], time_s=np.array(time_s), lost=0)
        return split_at_gaps(chunk, np.array(lost)) if any(lost) else [chunk]
