"""The built-in `workload` decider."""

from collections import deque
from collections.abc import Callable
from math import isnan
from statistics import median
from typing import Any

import numpy as np

from earstream.schemas.chunks import Chunk, Floats
from earstream.schemas.configs.classify import ClassifySettings
from earstream.schemas.streams import StreamInfo
from earstream.services.classify.decider import RELEASE_DB, Decider
from earstream.services.classify.levels import decibels, logistic, sorted_quantile

_SMOOTH_S = 8.0
_HIGH_DB = 1.0
"""Where the probability is one half. Being just as in the baseline counts as low."""
_LEAST_BASELINE_S = 2.0
_LONGEST_BASELINE_S = 3600.0


class Workload(Decider):
    """Workload is theta over alpha above the same wearer's baseline.

    Medians are used throughout, because every blink is a burst of theta.
    """

    def __init__(
        self, config: ClassifySettings, source: StreamInfo, event: Callable[[str, float], None]
    ) -> None:
        super().__init__(config, source, event)
        self._theta, self._alpha = (config.columns(source, band) for band in ("theta", "alpha"))
        self._labels = [source.labels[column] for column in self._theta]
        self._window_s = config.needs().features.window_s
        self._baseline_db: Floats | None = None
        self._collected: deque[Floats] = deque(maxlen=round(_LONGEST_BASELINE_S * self.rate_hz))
        self._until_s: float | None = None
        self._marks: deque[tuple[float, bool]] = deque()
        self._recent_db: deque[float] = deque(maxlen=max(1, round(_SMOOTH_S * self.rate_hz)))

    def mark(self, text: str, time_s: float) -> None:
        """Take a marker, which may start or end a baseline."""
        if text in (self.config.baseline_start, self.config.baseline_end):
            self._marks.append((time_s, text == self.config.baseline_start))

    def take_baseline(self) -> None:
        """Make the next `baseline_s` seconds the baseline."""
        self._baseline_db, self._until_s = None, None
        self._collected.clear()
        self._recent_db.clear()

    def decide(self, chunk: Chunk) -> Floats:
        level_db, excess_db = self.muscle(chunk)
        calm = excess_db < self.config.threshold_db - RELEASE_DB
        ratio_db = decibels(chunk, self._theta) - decibels(chunk, self._alpha)
        ratio_db[np.isnan(level_db) | ~calm[:, np.newaxis]] = np.nan
        if chunk.lost:
            self._recent_db.clear()

        change_db = np.full(len(chunk), np.nan)
        row = 0
        while row < len(chunk):
            self._obey_marks(chunk.time_s[row])
            if self._baseline_db is None:
                self._collect(ratio_db[row], chunk.time_s[row])
                row += 1
            else:
                next_mark_s = self._marks[0][0] if self._marks else np.inf
                end = max(row + 1, int(np.searchsorted(chunk.time_s, next_mark_s)))
                change_db[row:end] = self._smoothed(ratio_db[row:end] - self._baseline_db)
                row = end
        high = np.where(np.isnan(change_db), np.nan, change_db > _HIGH_DB)
        return np.column_stack((logistic(change_db - _HIGH_DB), high, change_db))

    def status(self) -> dict[str, Any]:
        return {"baseline": "being taken" if self._baseline_db is None else "taken"}

    def save(self) -> dict[str, float | None]:
        """The baseline by channel. A restart must not quietly measure against a new one."""
        values = [] if self._baseline_db is None else self._baseline_db.tolist()
        return {k: None if isnan(v) else v for k, v in zip(self._labels, values, strict=False)}

    def restore(self, saved: dict[str, float | None]) -> None:
        """The reverse of `save`."""
        if list(saved) == self._labels:
            self._baseline_db = np.array(list(saved.values()), dtype=float)

    def _obey_marks(self, now_s: float) -> None:
        while self._marks and self._marks[0][0] <= now_s:
            time_s, starts = self._marks.popleft()
            if starts:
                self.take_baseline()
                self._until_s = np.inf
                self.event("workload/baseline/start", time_s)
            elif self._baseline_db is None:
                self._until_s = time_s

    def _collect(self, ratio_db: Floats, time_s: float) -> None:
        if self._until_s is None:
            self._until_s = time_s - self._window_s + self.config.baseline_s
            self.event("workload/baseline/start", time_s)
        if np.isfinite(ratio_db).any():
            self._collected.append(ratio_db)
        # If too little of it was usable, the baseline goes on until there is enough.
        least = round(_LEAST_BASELINE_S * self.rate_hz)
        if time_s >= self._until_s and len(self._collected) >= least:
            baseline_db = sorted_quantile(np.array(self._collected), 0.5, least)
            if np.isfinite(baseline_db).sum() >= self.config.min_channels:
                self._baseline_db = baseline_db
                self._collected.clear()
                self.event("workload/baseline/end", time_s)

    def _smoothed(self, change_db: Floats) -> list[float]:
        count = np.isfinite(change_db).sum(axis=1)
        enough = np.where(count >= self.config.min_channels, count, np.nan)
        smoothed = []
        for mean_db in (np.nansum(change_db, axis=1) / enough).tolist():
            if not isnan(mean_db):
                self._recent_db.append(mean_db)
            smoothed.append(mean_db if isnan(mean_db) else median(self._recent_db))
        return smoothed
