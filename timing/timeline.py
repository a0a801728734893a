"""Places each arriving row on the board's clock, and distinguishes late bursts from loss.

A row's *position* is the number of samples taken before it, lost ones included. Its *lateness* is
its arrival time minus the clock's time for its position. No row arrives early, so the least late
row of each short *interval* (the last of a burst) is an *anchor* for the clock fit. A row with an
implausible lateness is held, with those after it, until the lateness settles. If it returns to zero
there was only a delay; otherwise what remains is the length of the gap.
"""

from array import array
from bisect import bisect_left
from collections import deque
from dataclasses import dataclass, field
from statistics import fmean

from earstream.timing.clock import Clock

COUNTER_VALUES = 256
_INTERVAL_S = 0.25
_PAUSE_S = 0.03
_SUSPECT_LATE_S = 0.8
"""Longer than a 480 ms burst, and shorter than the counter's wrap-around of 1.024 s."""
_SUSPECT_JUMP_S = 0.06
_COUNTER_ERROR_S = 0.25
_REORDER_ROWS = 4
_LONGEST_HOLD_S = 3.0
_BUFFERED_S = 1.5
"""For how long after a suspend the rows from before it may still arrive."""
_BACKWARDS_S = 1.0
_SLEW_S = 0.25
_MAX_SLEW = 0.02
_BOARD_RATE_SPREAD = 2e-3
"""Cytons run 750 to 3,050 ppm fast."""
_UNKNOWN_RATE_SPREAD = 3e-2


@dataclass
class Trace:
    """A timeline's positions, stamps and anchors, from which `smooth` refits a whole recording."""

    positions: "array[float]" = field(default_factory=lambda: array("d"))
    time_s: "array[float]" = field(default_factory=lambda: array("d"))
    anchors: "array[float]" = field(default_factory=lambda: array("d"))
    """Three values per anchor: row number, position and arrival time."""
    breaks: list[int] = field(default_factory=list)
    """The rows at which a new line starts."""


@dataclass(slots=True)
class _Row:
    position: int
    arrival_s: float
    step: int
    jumps: bool
    """Whether the counter jumped so far that the arrival time must confirm it."""
    restarts: bool
    """Whether the counter jumped to a value that a board starts with, or over a suspend."""
    pause_s: float
    """The time since the previous row arrived."""


class Timeline:
    """Call `push` for each row. Stamps and the gaps before them appear in `time_s` and `lost`."""

    def __init__(
        self, rate_hz: float, counter_step: int | None, trace: Trace | None = None
    ) -> None:
        self.time_s: list[float] = []
        self.lost: list[int] = []
        self.clock_jumps: list[float] = []
        self.restarts = 0
        self.paused_rows = 0
        """How many of the missing rows fell at restarts, when the board was not sampling."""
        self._woken_s = -float("inf")
        self._trace = trace
        self._nominal_s = 1 / rate_hz
        self._counter_step = counter_step
        self._position = 0
        self._counter: int | None = None
        self._arrival_s = -float("inf")
        self._held: list[_Row] = []
        self._begin()

    def _begin(self) -> None:
        spread = _BOARD_RATE_SPREAD if self._counter_step else _UNKNOWN_RATE_SPREAD
        self.clock = Clock(self._nominal_s, spread)
        self._fresh, self._interrupted = True, False
        self._interval_s = -float("inf")
        self._anchor: tuple[float, int, float] | None = None
        self._burst_ends: list[tuple[int, float]] = []
        self._peak_s = 0.0
        self._peaks_s = deque([0.0], maxlen=9)
        self._evaluated, self._last_floor_s, self._plain_delay = 0, float("inf"), True
        self._reached: int | None = None
        self._stamp_s = -float("inf")
        self._slew_s = 0.0
        self._pending_lost = 0
        self._set_limits()

    def _set_limits(self) -> None:
        least_s = 0.02 if self._counter_step else max(0.002, 0.6 * self._nominal_s)
        self._tolerance_s = max(least_s, 5 * self.clock.scatter_s)
        # Without a counter, any unusual delay may be a loss.
        unusual_s = min(max(self._peaks_s), _SUSPECT_LATE_S) + self._tolerance_s
        self._suspect_s = _SUSPECT_LATE_S if self._counter_step else unusual_s

    @property
    def burst_s(self) -> float:
        """How long the first row of a burst typically waits."""
        return sorted(self._peaks_s)[len(self._peaks_s) // 2]

    def report(self) -> dict[str, float | str | None]:
        """What has been measured so far."""
        burst_s, period_s = self.burst_s, self.clock.period_s
        bursty = burst_s > max(0.02, 3 * period_s)
        return {
            "measured_rate_hz": round(1 / period_s, 4),
            "rate_error_ppm": round(1e6 * (self._nominal_s / period_s - 1)),
            "arrival": f"bursts of {round(1000 * burst_s, -1):.0f} ms" if bursty else "steady",
            "uncertainty_ms": round(1000 * self.clock.uncertainty_s, 3),
        }

    def interrupt(self) -> None:
        """The source has restarted, so its counter says nothing about the next gap."""
        self.flush()
        self._counter, self._interrupted = None, not self._fresh

    def wake(self, arrival_s: float) -> None:
        """The computer has slept. Rows from before may come first, and then the counter jumps."""
        self._woken_s = arrival_s

    def push(self, arrival_s: float, counter: int | None) -> None:
        """Take one row."""
        if arrival_s < self._arrival_s - _BACKWARDS_S:
            self.flush()
            self._begin()
            self._counter, self._pending_lost = None, 1
            self.clock_jumps.append(arrival_s)
        step = 1 if counter is None else self._step(counter)
        pause_s = arrival_s - self._arrival_s
        if pause_s > _PAUSE_S and not self._held:
            self._burst_ends.append((self._position, self._arrival_s))
        if pause_s > self._nominal_s / 2 and arrival_s - self._interval_s >= _INTERVAL_S:
            self._close_interval()
            self._interval_s = arrival_s
        self._arrival_s = arrival_s
        self._position += step

        late_s = arrival_s - self.clock.time_s(self._position)
        jumps = (step - 1) * self._nominal_s > _SUSPECT_JUMP_S
        unsure = self._fresh or self._interrupted
        if not (self._held or unsure or jumps) and -self._tolerance_s < late_s < self._suspect_s:
            self._release(self._position, arrival_s, late_s)
            return
        restarts = step != 1 and counter is not None and counter < 2 * (self._counter_step or 1)
        # The clock stood still during that jump, so it must not move the stamps.
        restarts |= step > _REORDER_ROWS and arrival_s - self._woken_s < _BUFFERED_S
        self._held.append(
            _Row(self._position, arrival_s, step, jumps or restarts, restarts, pause_s)
        )
        self._plain_delay &= not jumps
        if self._plain_delay and not unsure and abs(late_s) < self._tolerance_s:
            self._release_held(len(self._held))

    def flush(self) -> None:
        """Release what is held, on the evidence so far."""
        if self._held:
            self._resolve(self._floor_s(self._held[self._evaluated :] or self._held))

    def _step(self, counter: int) -> int:
        """How many positions the counter has advanced; negative for a reordered row."""
        last, self._counter = self._counter, counter
        if last is None or not self._counter_step:
            return 1
        behind = _REORDER_ROWS * self._counter_step
        return -(-((counter - last + behind) % COUNTER_VALUES - behind) // self._counter_step)

    def _close_interval(self) -> None:
        if self._held[self._evaluated :]:
            self._evaluate_held()
        if self._anchor and not self._held:
            ends = self._burst_ends
            # Short bursts beat against the sampling, so the delay of a burst's last row varies over
            # seconds. The mean delay is steady, at half a sampling period.
            if len(ends) > 1 and _PAUSE_S < self.burst_s < _INTERVAL_S:
                position, arrival_s = map(fmean, zip(*ends, strict=True))
                self._move_clock(position, arrival_s - self._nominal_s / 2)
            else:
                self._move_clock(*self._anchor[1:])
            self._peaks_s.append(self._peak_s)
            self._anchor, self._peak_s = None, 0.0
            self._set_limits()
        self._burst_ends = []

    def _move_clock(self, position: float, arrival_s: float) -> None:
        """Add an anchor. Stamps slew to the new line row by row, and never jump."""
        here = self._reached or 0
        before_s = self.clock.time_s(here)
        self.clock.add(position, arrival_s)
        steps, self.clock.stepped_at = self.clock.stepped_at, []
        if trace := self._trace:
            trace.anchors.extend((self._row_of(position, trace), position, arrival_s))
            trace.breaks += [self._row_of(each, trace) for each in steps]
        self._slew_s += before_s - self.clock.time_s(here)

    def _row_of(self, position: float, trace: Trace) -> int:
        return bisect_left(trace.positions, position, max(trace.breaks, default=0))

    def _new_line(self, position: int, time_s: float) -> None:
        self._anchor, self._slew_s = None, 0.0
        self.clock.restart(position, time_s)
        if self._trace:
            self._trace.breaks.append(len(self._trace.positions))

    def _floor_s(self, rows: list[_Row]) -> float:
        """The minimum lateness of the rows after the counter's last jump."""
        jumps = [i for i, row in enumerate(rows) if row.jumps]
        rows = rows[jumps[-1] :] if jumps else rows
        return min(row.arrival_s - self.clock.time_s(row.position) for row in rows)

    def _evaluate_held(self) -> None:
        floor_s = self._floor_s(self._held[self._evaluated :])
        fall_s = self._last_floor_s - floor_s
        held_s = self._arrival_s - self._held[0].arrival_s
        in_time = abs(floor_s) < self._tolerance_s and not self._fresh
        steady = abs(fall_s) < max(self._tolerance_s, 0.01)
        # While the lateness keeps falling, a backlog is still being read.
        overdue = held_s > _LONGEST_HOLD_S * (4 if fall_s > 0 else 1)
        if in_time or steady or overdue:
            self._resolve(min(floor_s, self._last_floor_s) if steady else floor_s)
        else:
            self._evaluated, self._last_floor_s = len(self._held), floor_s

    def _resolve(self, floor_s: float) -> None:
        """Shift the held rows so that their minimum lateness is zero, and release them."""
        held = self._held
        settled_s = self.clock.time_s(held[-1].position) + floor_s
        if self._fresh:
            # Rows that a driver had kept from an earlier start are followed by counter 0.
            for i, row in enumerate(held):
                if row.restarts:
                    self._shift(i, 1 - row.step)
                    self.restarts += 1
            self._new_line(held[-1].position, settled_s)
        elif self._interrupted or self._is_broken(floor_s):
            self._repair_gap(floor_s, settled_s)
        self._fresh = self._interrupted = False
        self._release_held(len(self._held))

    def _is_broken(self, floor_s: float) -> bool:
        """Whether the positions are wrong (rows lost, or a false jump), rather than the clock."""
        if abs(floor_s) < self._tolerance_s:
            return False
        if not self._counter_step:
            paused = max(row.pause_s for row in self._held) - self._nominal_s > 0.75 * floor_s
            return paused and floor_s > min(self.burst_s, 2 * self._tolerance_s + _PAUSE_S)
        # A counter that has not restarted is wrong by a large amount or not at all.
        plausible = abs(floor_s) < _COUNTER_ERROR_S and not any(row.restarts for row in self._held)
        return not plausible and (floor_s > 0 or any(row.step > 1 for row in self._held))

    def _repair_gap(self, floor_s: float, settled_s: float) -> None:
        period_s = self.clock.period_s
        rows = round(floor_s / period_s)
        restarted = self._interrupted or any(row.restarts and row.jumps for row in self._held)
        same_line = False
        if self._counter_step and not restarted:
            # A counter hides only whole wrap-arounds. If those explain the gap, keep the line.
            turn = COUNTER_VALUES // self._counter_step
            turns = turn * round(rows / turn)
            same_line = abs(floor_s - turns * period_s) < self._tolerance_s
            rows = turns if same_line else rows
        at = self._insert_gap(rows, floor_s) if rows >= 0 else self._shorten_gaps(-rows)
        if not same_line:
            self._pending_lost = max(self._pending_lost, self._interrupted)
            last_position = self._held[-1].position
            self._release_held(at)
            self._new_line(last_position, settled_s)
            if restarted:
                self.restarts += 1
                self.paused_rows += max(
                    self._pending_lost, self._held[0].position - (self._reached or 0) - 1
                )

    def _insert_gap(self, rows: int, floor_s: float) -> int:
        """Insert a gap, and return its index among the held rows.

        After a stall the host first reads its buffered rows, so the gap may follow those.
        """
        earliest = len(self._held) - 1
        while earliest and self._floor_s([self._held[earliest - 1]]) > floor_s - self._tolerance_s:
            earliest -= 1
        candidates = range(earliest, len(self._held))
        at = 0 if self._interrupted else max(candidates, key=lambda i: abs(self._held[i].step - 1))
        self._shift(at, rows)
        return at

    def _shorten_gaps(self, rows: int) -> int:
        """Shrink counter jumps that the elapsed time rules out: a restart, or damage."""
        by_step = sorted(range(len(self._held)), key=lambda i: -self._held[i].step)
        for i in by_step:
            cut = min(rows, self._held[i].step - 1)
            if cut <= 0:
                break
            self._shift(i, -cut)
            rows -= cut
        return by_step[0]

    def _shift(self, start: int, rows: int) -> None:
        for row in self._held[start:]:
            row.position += rows
        self._position += rows

    def _release_held(self, count: int) -> None:
        for row in self._held[:count]:
            self._release(
                row.position, row.arrival_s, row.arrival_s - self.clock.time_s(row.position)
            )
        del self._held[:count]
        self._evaluated, self._last_floor_s, self._plain_delay = 0, float("inf"), True

    def _release(self, position: int, arrival_s: float, late_s: float) -> None:
        ahead = 1 if self._reached is None else position - self._reached
        period_s = self.clock.period_s
        if ahead > 0:
            # A repeated counter followed by a double step is a mislabelled row, not a loss.
            lost = max(ahead - 1 + min(self._pending_lost, 0), self._pending_lost, 0)
            self._reached, self._pending_lost = position, 0
            stamp_s = arrival_s - late_s
            if self._anchor is None or late_s < self._anchor[0]:
                self._anchor = (late_s, position, arrival_s)
        else:
            lost = 0
            self._pending_lost -= 1
            position += (0.5 if ahead else 1) - ahead  # type: ignore[assignment]
            stamp_s = self.clock.time_s(position)
        if late_s > self._peak_s:
            self._peak_s = late_s
        if self._slew_s:
            limit_s = period_s * min(0.5, max(_MAX_SLEW, abs(self._slew_s)))
            self._slew_s -= max(-limit_s, min(limit_s, self._slew_s * period_s / _SLEW_S))
        self._stamp_s = max(stamp_s + self._slew_s, self._stamp_s + period_s / 4)
        self.time_s.append(self._stamp_s)
        self.lost.append(lost)
        if self._trace:
            self._trace.positions.append(position)
            self._trace.time_s.append(self._stamp_s)
