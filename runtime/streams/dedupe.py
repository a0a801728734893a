"""Drops the rows of a stream that a reader has seen before, and counts those that it missed."""

from dataclasses import dataclass, field, replace

import numpy as np

from earstream.schemas.chunks import Chunk, rows_between
from earstream.schemas.streams import StreamInfo

_RUNS_REMEMBERED = 256
_SAME_MOMENT_S = 0.05
_SQUEEZED_STEP = 0.5
_RATE_ERROR = 0.005
_ROUNDING_ROWS = 2


@dataclass
class Deduplicator:
    """Holds only plain data, so that a recorder can store it."""

    next_index: dict[str, int] = field(default_factory=dict)
    """By run, the most recently seen last."""
    last_s: float | None = None
    last_event_s: dict[str, float] = field(default_factory=dict)
    """By origin."""
    repeats_until_s: dict[str, float] = field(default_factory=dict)
    """By origin: its last event before it restarted."""

    def advance(self, chunk: Chunk, info: StreamInfo, guess: bool = True) -> tuple[Chunk, int]:
        """The rows of `chunk` not seen before, and how many were missed before them unannounced.

        Where the source has restarted, only the time tells how many; `guess` says whether to try.
        """
        run, time_s = chunk.run, chunk.time_s
        end = chunk.index + len(time_s)
        expected = self.next_index.pop(run, None)
        in_order = expected == chunk.index < end and not chunk.origin
        if in_order and self.last_s is not None and time_s.item(0) > self.last_s:
            self.next_index[run], self.last_s = end, time_s.item(-1)
            return chunk, 0
        missed = 0
        if expected is None:
            if len(self.next_index) >= _RUNS_REMEMBERED:
                del self.next_index[next(iter(self.next_index))]
        elif chunk.index < expected:
            chunk = chunk[expected - chunk.index :]
        else:
            missed = chunk.index - expected
        self.next_index[run] = max(end, expected or 0)
        lost = max(missed, chunk.lost)
        if guess and (missed or expected is None) and self.last_s is not None and info.rate_hz:
            # Gaps among the missed rows, or before a restart, were announced to nobody.
            by_time = rows_between(self.last_s, chunk.time_s[0], info.rate_hz)
            if not lost or by_time > lost * (1 + _RATE_ERROR) + _ROUNDING_ROWS:
                missed, lost = missed or by_time - lost, by_time

        if chunk.origin and len(chunk):
            chunk = self._new_events(chunk, restarted=expected is None)
        if len(chunk):
            if self.last_s is not None and 0 <= self.last_s - chunk.time_s[0] < _SAME_MOMENT_S:
                chunk = _after(chunk, self.last_s, info)
            self.last_s = float(chunk.time_s[-1])
            if lost > chunk.lost:
                chunk = replace(chunk, lost=lost)
        return chunk, missed

    def _new_events(self, chunk: Chunk, restarted: bool) -> Chunk:
        """A restarted stage works through the backlog again, and repeats the events found there.

        They are numbered anew, so only their time shows that they are repeats.
        """
        origin = chunk.origin
        last_s = self.last_event_s.get(origin)
        if restarted and last_s is not None:
            self.repeats_until_s[origin] = last_s
        self.last_event_s[origin] = float(chunk.time_s.max(initial=last_s or -np.inf))
        if origin not in self.repeats_until_s:
            return chunk
        new = np.flatnonzero(chunk.time_s > self.repeats_until_s[origin] + _SAME_MOMENT_S)
        return chunk[int(new[0]) if len(new) else len(chunk) :]


def _after(chunk: Chunk, last_s: float, info: StreamInfo) -> Chunk:
    """A restarted dejitter refits the clock, and may step back a little. Stamps must not."""
    if not info.rate_hz or info.stamps != "sampled":
        return chunk
    earliest_s = last_s + np.arange(1, len(chunk) + 1) * _SQUEEZED_STEP / info.rate_hz
    return replace(chunk, time_s=np.maximum(chunk.time_s, earliest_s))
