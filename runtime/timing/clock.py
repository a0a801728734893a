"""The board's clock as a line: from a sample's position to the time at which it was taken."""

from collections import deque

import numpy as np

_MEMORY_S = 120.0
_FADE_S = 60.0
_RATE_PRIOR = 2e-3
"""Cytons run 750 to 3,050 ppm fast."""
_SCATTER_PRIOR_S = 2e-3
_LEAST_SCATTER_S = 2e-5
_STEP_ANCHORS = 8
_EAGER_ANCHORS = 80
_LAZY_EVERY = 8


class Clock:
    """A robust line through anchors: the samples that arrived soonest after they were taken."""

    def __init__(self, nominal_period_s: float) -> None:
        self.period_s = nominal_period_s
        self.scatter_s = _SCATTER_PRIOR_S
        """How far anchors typically lie from the line."""
        self._prior_period_s = nominal_period_s
        self._prior_spread = _RATE_PRIOR
        self._spread = _RATE_PRIOR
        self._position = 0.0
        self._time_s = 0.0
        self._anchors: deque[tuple[float, float]] = deque()
        self._unused = 0

    def time_s(self, position: float) -> float:
        """When the sample at `position` was taken."""
        return self._time_s + (position - self._position) * self.period_s

    def restart(self, position: float, time_s: float) -> None:
        """Draw the line through this point. The crystal is the same, so its rate is kept."""
        self._prior_period_s, self._prior_spread = self.period_s, max(self._spread, 1e-5)
        self._position, self._time_s = position, time_s
        self._anchors.clear()

    def add(self, position: float, arrival_s: float) -> None:
        """Take an anchor into account."""
        self._anchors.append((position, arrival_s))
        while arrival_s - self._anchors[0][1] > _MEMORY_S:
            self._anchors.popleft()
        self._unused += 1
        if len(self._anchors) < _EAGER_ANCHORS or self._unused >= _LAZY_EVERY:
            self._unused = 0
            self._fit()

    def _fit(self) -> None:
        positions, arrivals_s = np.array(self._anchors).T
        late_s = arrivals_s - self._time_s - (positions - self._position) * self.period_s
        newest_s = late_s[-_STEP_ANCHORS:]
        limit_s = 4 * self.scatter_s + 1e-3
        if len(late_s) > 2 * _STEP_ANCHORS and max(newest_s.min(), -newest_s.max()) > limit_s:
            # The delay itself has changed. A robust fit would ignore that for a minute.
            kept = list(self._anchors)[-_STEP_ANCHORS:]
            self.restart(positions[-1], self.time_s(positions[-1]) + float(np.median(newest_s)))
            self._anchors += kept
            return self._fit()

        age_s = (positions - positions[-1]) * self.period_s
        fading = np.exp(age_s / _FADE_S)
        prior_slope = self._prior_period_s / self.period_s - 1
        offset_s, slope = float(np.median(late_s)), 0.0
        for _ in range(3):
            off_s = np.abs(late_s - offset_s - slope * age_s)
            # With few anchors their scatter says little, so it starts from a typical value.
            trust = len(off_s) / (len(off_s) + 4) if len(off_s) < 20 else 1.0
            measured_s = max(1.4826 * float(np.median(off_s)), _LEAST_SCATTER_S)
            self.scatter_s = trust * measured_s + (1 - trust) * _SCATTER_PRIOR_S
            weights = fading / (1 + (off_s / (2.5 * self.scatter_s)) ** 4)
            total = weights.sum()
            mean_age_s, mean_late_s = weights @ age_s / total, weights @ late_s / total
            lever_s = age_s - mean_age_s
            ridge = (self.scatter_s / self._prior_spread) ** 2
            stiffness = weights @ lever_s**2 + ridge
            slope = float((weights @ (lever_s * late_s) + ridge * prior_slope) / stiffness)
            offset_s = float(mean_late_s - slope * mean_age_s)
        self._spread = self.scatter_s / float(np.sqrt(stiffness))
        self._time_s = self.time_s(float(positions[-1])) + offset_s
        self._position = float(positions[-1])
        self.period_s *= 1 + slope
        return None
