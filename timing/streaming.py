"""A `Timeline` over chunks: rows go in with arrival times, and come out with sampling times."""

from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np

from earstream.schemas.chunks import Chunk, join, rows_not_arrived, split_at_gaps
from earstream.schemas.configs.dejitter import Method
from earstream.schemas.streams import StreamInfo
from earstream.timing.chunk_method import ChunkMethod
from earstream.timing.offline import counter_values
from earstream.timing.timeline import Timeline

_SHORTEST_SUSPEND_S = 0.5


def counter_of(source: StreamInfo) -> tuple[int | None, int | None]:
    """The column of a Cyton's counter and its step per row, if the stream has one."""
    step, columns = source.meta.get("counter_step", ""), source.columns("Counter")
    return (columns[0], int(step)) if columns and step in ("1", "2") else (None, None)


class Retimer:
    """Returns every row in order, with its run and index. Gaps are detected anew."""

    def __init__(self, source: StreamInfo, method: Method = "live") -> None:
        self._counter_column, step = counter_of(source)
        self.timeline: Timeline | ChunkMethod = (
            ChunkMethod(source.rate_hz) if method == "chunk" else Timeline(source.rate_hz, step)
        )
        self._held: list[Chunk] = []
        self._previous: Chunk | None = None
        self._rate_hz = source.rate_hz
        self._due_since_s: float | None = None
        """After a suspend: the last arrival before it, moved back by the time slept."""

    def push(self, chunk: Chunk) -> list[Chunk]:
        """Take a chunk, and return the rows that can be stamped now."""
        released = []
        if self._previous is None:
            if chunk.lost / self._rate_hz > _SHORTEST_SUSPEND_S:
                self._wake(chunk)
        elif not chunk.follows(self._previous):
            self.timeline.interrupt()
            released = self._release()
            if (slept_s := self._slept_s(self._previous, chunk)) > _SHORTEST_SUSPEND_S:
                self._due_since_s = self._previous.time_s[-1] - slept_s
                self._wake(chunk)
        self._previous = chunk
        self._held.append(chunk)
        counters: Any = repeat(None)
        if self._counter_column is not None:
            counters = counter_values(chunk.data[:, self._counter_column])
        push = self.timeline.push
        for arrival_s, counter in zip(chunk.time_s.tolist(), counters, strict=False):
            push(arrival_s, counter)
        return released + self._release()

    def flush(self) -> list[Chunk]:
        """Stamp and return the rows that are still held."""
        self.timeline.flush()
        return self._release()

    def _wake(self, chunk: Chunk) -> None:
        if isinstance(self.timeline, Timeline):
            self.timeline.wake(chunk.time_s[0])

    def _slept_s(self, previous: Chunk, chunk: Chunk) -> float:
        """During a suspend the clock stands still, so only the source can count those rows."""
        # A restarted source knows of no earlier row, and so announces nothing but a suspend.
        restarted = chunk.run != previous.run and chunk.index == 0
        shown = 0 if restarted else rows_not_arrived(previous.time_s[-1], chunk, self._rate_hz)
        return (chunk.lost - shown) / self._rate_hz

    def _release(self) -> list[Chunk]:
        time_s, lost = self.timeline.time_s, self.timeline.lost
        if not time_s:
            return []
        self.timeline.time_s, self.timeline.lost = [], []
        held = join(self._held)
        if self._due_since_s is not None:
            timeline = self.timeline
            rate_hz = (
                1 / timeline.clock.period_s if isinstance(timeline, Timeline) else self._rate_hz
            )
            # Some of the rows from during the suspend may have waited in the driver's buffer.
            due = round((held.time_s[-1] - self._due_since_s) * rate_hz)
            lost[0] += max(0, due - len(held) - sum(lost))
            self._due_since_s = None
        self._held = [held[len(time_s) :]] if len(time_s) < len(held) else []
        chunk = replace(held[: len(time_s)], time_s=np.array(time_s), lost=0)
        return split_at_gaps(chunk, np.array(lost)) if any(lost) else [chunk]
