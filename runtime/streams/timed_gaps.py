"""The gaps whose length no counter gives, so that a clock has to: their estimate and its margin."""

from dataclasses import dataclass, field
from math import ceil

LONG_GAP_S = 0.5
"""A board's counter spans shorter gaps. A reset or a suspend takes longer."""
_STEADY = 0.05
_EDGE_ROWS = 2
_BURST_S = 0.5
"""How late a row may arrive, and so how wrong an arrival time is as a sampling time."""
_DRIFT = 2e-4
_NOMINAL_RATE_ERROR = 4e-3
"""Cytons run up to 3,050 ppm fast."""
_SUSPEND_EVENT_S = (0.05, 0.6)
"""A suspend is stamped with the arrival of the burst after it, a little after the gap's end."""


@dataclass
class TimedGaps:
    """Plain data, as part of a `Tally`."""

    count: int = 0
    rows: int = 0
    steady_rows: int = 0
    steady_s: float = 0.0
    """How long the `steady_rows` took, which gives the source's true rate."""
    restarts: list[list[float]] = field(default_factory=list)
    """For each restart of the source: the stamps before and after it, and the rows announced."""

    def measure(self, rows: int, seconds: float, rate_hz: float) -> None:
        """Take a stretch without a gap, unless its stamps are being pulled to a new clock line."""
        if abs(seconds * rate_hz - rows) < _STEADY * rows:
            self.steady_rows += rows
            self.steady_s += seconds

    def speed(self, rate_hz: float) -> float:
        """The true rate as a multiple of the nominal one; 1 until it is known better than that."""
        known = self._rate_error() < _NOMINAL_RATE_ERROR
        return self.steady_rows / self.steady_s / rate_hz if known else 1.0

    def correction(self, true_rate_hz: float, suspends: list[list[float]]) -> int:
        """The rows to add to what was announced at the source's restarts.

        If `dejitter` was restarted too, its readers timed the gap at the nominal rate, and knew of
        no suspend in it. `suspends` holds the stamp and the length of each, in seconds.
        """
        total = 0
        for before_s, after_s, announced in self.restarts:
            start_s, end_s = before_s + _SUSPEND_EVENT_S[0], after_s + _SUSPEND_EVENT_S[1]
            slept_s = sum(seconds for at_s, seconds in suspends if start_s < at_s <= end_s)
            short = (after_s - before_s + slept_s) * true_rate_hz - 1 - announced
            # Far more than the stamps show is a suspend whose event died with the source.
            if (
                abs(short) > 1
                and -short < LONG_GAP_S * true_rate_hz + _NOMINAL_RATE_ERROR * announced
            ):
                total += round(short)
        return total

    def margin(self, rate_hz: float, sampled: bool, clock: "TimedGaps") -> int:
        """By how many rows their sum may be wrong. `clock` is of the stream that gives the rate."""
        edge_rows = _EDGE_ROWS + (0 if sampled else _BURST_S * rate_hz)
        return ceil(self.count * edge_rows + self.rows * clock._rate_error())

    def _rate_error(self) -> float:
        return min(_NOMINAL_RATE_ERROR, _DRIFT + _EDGE_ROWS / max(1, self.steady_rows))
