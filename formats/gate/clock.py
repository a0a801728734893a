"""Checks time stamps: finds stalls, time that runs back, and markers on another clock."""

from collections.abc import Sequence
from itertools import pairwise
from operator import sub

import numpy as np

from earstream.formats.gate.judgement import Judgement
from earstream.schemas.chunks import Chunk, Floats, join
from earstream.schemas.streams import StreamInfo

_LEAST_STALL_S = 0.1
_CATCH_UP_S = 0.5
"""How long rows are held after a pause, to see whether a backlog follows."""
_LONGEST_CATCH_UP_S = 4.0
_CATCHING_UP_S = 0.02
_LONGEST_BURST_S = 0.5
_FEW_ROWS = 32
BACKWARDS_S = 1.0
_LEAP_S = 2 * 86_400
_LEAST_SPAN_S = 20
_MOVED_S = (-3.0, 1.0)
"""A row can arrive late, but not before it was sampled."""
_RATE_CHANGE = 0.03
_NEARBY_S = 60
_FOREIGN_CLOCK_S = 3600


class Stalls:
    """Finds the gaps in a stream that has arrival times and no counter.

    After a pause, a late burst catches up with the rate and a stall does not. So the rows after a
    pause are held until that shows. Chunking changes no result.
    """

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._least_s = max(_LEAST_STALL_S, 1.5 / rate_hz)
        self._before_s = np.inf
        """The stamp of the last row that was released."""
        self._held: Chunk | None = None

    def push(self, chunk: Chunk) -> list[Chunk]:
        """Take the next rows, and return those that are settled, split at the stalls."""
        if self._held is None and len(chunk) <= _FEW_ROWS:
            # For a live chunk's few rows, plain Python is far quicker than numpy.
            stamps_s = chunk.time_s.tolist()
            if max(map(sub, stamps_s, [self._before_s, *stamps_s])) <= self._least_s:
                self._before_s = stamps_s[-1]
                return [chunk]
        if self._held is not None and chunk.lost:
            return self.flush() + self.push(chunk)
        return self._release(join([self._held, chunk]) if self._held else chunk, final=False)

    def flush(self) -> list[Chunk]:
        """Return the held rows, judged on the evidence so far."""
        return self._release(self._held, final=True) if self._held else []

    def _release(self, chunk: Chunk, final: bool) -> list[Chunk]:
        # A gap that the caller knows of needs no verdict.
        time_s = np.append(np.inf if chunk.lost else self._before_s, chunk.time_s)
        lost, settled = {0: chunk.lost}, len(chunk)
        for row in np.flatnonzero(np.diff(time_s) > self._least_s + 1 / self._rate_hz).tolist():
            missing = self._missing_rows(time_s[row:], final)
            if missing is None:
                settled = row
                break
            if missing:
                lost[row] = missing
        self._held = chunk[settled:] if settled < len(chunk) else None
        self._before_s = float(time_s[settled])
        pieces = [(a, chunk[a:z]) for a, z in pairwise([*lost, settled]) if z > a]
        for row, piece in pieces:
            piece.lost = lost[row]
        return [piece for _, piece in pieces]

    def _missing_rows(self, time_s: Floats, final: bool) -> int | None:
        """The rows lost in the pause after the first stamp. None if it is too early to tell."""
        time_s = time_s[: round(3 * _LONGEST_CATCH_UP_S * self._rate_hz) + 3]
        late_s = time_s[1:] - time_s[0] - np.arange(1, len(time_s)) / self._rate_hz
        since_s = np.maximum.accumulate(time_s[1:] - time_s[1])
        least_s = first_s = float(late_s[0])
        for horizon_s in np.arange(_CATCH_UP_S, _LONGEST_CATCH_UP_S + 0.1, _CATCH_UP_S):
            before_s, least_s = least_s, float(late_s[since_s <= horizon_s].min())
            # Rows that catch up at all come in bursts, whose own ends are uncertain.
            if least_s < max(self._least_s, min(2 * (first_s - least_s), _LONGEST_BURST_S)):
                return 0
            if since_s[-1] <= horizon_s and not final:
                return None
            if before_s - least_s < _CATCHING_UP_S:
                break
        ended_in_burst = (
            since_s[-1] < _CATCHING_UP_S < first_s - least_s and least_s < _LONGEST_BURST_S
        )
        return 0 if ended_in_burst else round(min(least_s * self._rate_hz, 2**52))


class Rewinds:
    """Finds where stamps run back by over a second, and can make the later ones continue."""

    def __init__(self, info: StreamInfo, move: bool) -> None:
        """With `move`, the rows after a rewind follow those before it."""
        self._info = info
        self._move = move
        self._last_s: float | None = None
        self._shift_s = 0.0
        self._rows = self._count = self._strays = 0
        self._first = self._leap = ""

    def take(self, time_s: Floats) -> Floats:
        """The corrected stamps of the next rows."""
        line_s = np.append(time_s[0] if self._last_s is None else self._last_s, time_s)
        steps_s = np.diff(line_s)
        shifts_s = np.zeros(1)
        if (steps_s < -BACKWARDS_S).any():
            # One stamp that is far from both of its neighbours is damage, not a step of the clock.
            far = np.abs(steps_s) > BACKWARDS_S
            back_in_line = np.abs(steps_s[:-1] + steps_s[1:]) < BACKWARDS_S
            strays = np.flatnonzero(far[:-1] & far[1:] & back_in_line)
            line_s[strays + 1] = (line_s[strays] + line_s[strays + 2]) / 2
            self._strays += len(strays)
            steps_s = np.diff(line_s)
            rows = np.flatnonzero(steps_s < -BACKWARDS_S)
            if len(rows) and not self._count:
                self._first = f"by {-steps_s[rows[0]]:.1f} s at row {self._rows + rows[0] + 1}"
            self._count += len(rows)
            shifts_s = np.zeros(len(steps_s))
            for row in rows.tolist() if self._move else ():
                shifts_s[row] = self._step_s(line_s, row) - steps_s[row]
            shifts_s = shifts_s.cumsum()
        if not self._leap and steps_s.max() > _LEAP_S:
            self._leap = (
                f"by {steps_s.max() / 86_400:.0f} days at row {self._rows + steps_s.argmax() + 1}"
            )
        self._last_s, self._rows = float(line_s[-1]), self._rows + len(time_s)
        corrected_s = line_s[1:] + (self._shift_s + shifts_s)
        self._shift_s += float(shifts_s[-1])
        return np.asarray(corrected_s)

    def _step_s(self, line_s: Floats, row: int) -> float:
        """The step that takes the place of the rewind after `row`."""
        period_s = 1 / self._info.rate_hz
        if self._info.stamps == "sampled":
            return 2 * period_s  # A missing row keeps windows from spanning the seam.
        # Arrival times continue if the least late rows on both sides are equally late.
        count = round(_LONGEST_BURST_S / period_s) + 2
        sides_s = line_s[: row + 1][-count:], line_s[row + 1 :][:count]
        before_s, after_s = (each - np.arange(len(each)) * period_s for each in sides_s)
        step_s = (after_s[0] - after_s.min()) - (before_s[-1] - before_s.min()) + period_s
        return float(np.clip(step_s, 0, _LONGEST_BURST_S + period_s))

    def judgements(self) -> list[Judgement]:
        """What was found so far."""
        texts = []
        if self._strays:
            texts.append(
                f"{self._strays} of its stamps lie far from their neighbours, so that time runs "
                "back. Each is replaced by the time between its neighbours."
            )
        if self._count:
            again = f", and {self._count - 1} more times" if self._count > 1 else ""
            effect = (
                "The stamps are kept, so markers in the overlap may belong to either part."
                if not self._move
                else "The later rows are moved to follow the earlier ones."
            )
            texts.append(
                f"its time runs back {self._first}{again}: a clock was set, or recordings were "
                f"joined. {effect}"
            )
        if self._leap:
            texts.append(
                f"its time leaps forward {self._leap}, which is read as a gap. Was a clock set?"
            )
        return [Judgement("time", text, warning=True) for text in texts]


def judge_dejittered(rate_hz: float, rows: int, span_s: float, moved_s: float) -> Judgement:
    """Check a whole recording once its arrival times have become sampling times.

    `rows`, lost ones included, take `span_s`, and the last is `moved_s` after its arrival.
    """
    measured_hz = (rows - 1) / span_s if span_s > _LEAST_SPAN_S else rate_hz
    if not _MOVED_S[0] < moved_s < _MOVED_S[1]:
        fault = f"its last row ends up {abs(moved_s):.1f} s from its own stamp"
    elif abs(measured_hz / rate_hz - 1) > _RATE_CHANGE:
        fault = f"it has {measured_hz:.4g} rows/s as a whole, not {rate_hz:g}"
    else:
        return Judgement("time", "its stamps are arrival times, and are dejittered.")
    text = f"{fault}. Its rate changes, or rows were lost unseen, so markers may not line up."
    return Judgement("time", text, warning=True)


def judge_markers(
    source: str, marks_s: Sequence[float], first_s: float, last_s: float
) -> Judgement:
    """Check that the markers from `source` lie within a signal from `first_s` to `last_s`."""
    times_s = np.array(marks_s)
    off_s = times_s - times_s.clip(first_s, last_s)
    outside = int(np.count_nonzero(np.abs(off_s) > 1))
    far = np.abs(off_s) > _NEARBY_S
    if not (far.all() or (np.abs(off_s) > _FOREIGN_CLOCK_S).any() or outside == len(times_s) > 1):
        beyond = f", {outside} of them outside the signal" if outside else ""
        return Judgement("markers", f"{len(times_s)} from {source}{beyond}.")
    furthest_s = float(off_s[np.abs(off_s).argmax()])
    text = (
        f"{outside} of the {len(times_s)} markers from {source} lie up to {abs(furthest_s):.0f} s "
        f"{'after' if furthest_s > 0 else 'before'} the signal, and will not line up with it. Are "
        "they on another clock, or in another unit? LSL markers need local_clock(), not Unix time."
    )
    return Judgement("time", text, warning=True)
