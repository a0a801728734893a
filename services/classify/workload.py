"""The built-in `workload` decider."""

from collections import deque
from collections.abc import Callable
from math import isnan

import numpy as np

from earstream.schemas.chunks import Chunk, Flags, Floats
from earstream.schemas.configs.classify import WORKLOAD_INPUTS, ClassifySettings
from earstream.schemas.numerics import SD_PER_MAD
from earstream.schemas.streams import StreamInfo
from earstream.services.classify.baseline import DEFAULT_S, Baseline
from earstream.services.classify.decider import Decider
from earstream.services.classify.muscle import (
    RestLevel,
    Settling,
    by_name,
    known_mean,
    levels_db,
    logistic,
    loudest,
)

_SMOOTH_S = 10.0
_LEAST_SPREAD_DB = 1.0
"""A very steady baseline must not make every small drift `high`."""
_CLENCH_MARGIN_DB = 2.0
"""A short clench fills only part of a window, so the index is withheld below the threshold too."""
LOG_ODDS_PER_SD = 2.0


class Workload(Decider):
    """The index is the mean of theta, beta and gamma over lower alpha, all in dB.

    Around the ear the first three rise with load (Knierim, Berger and Reali 2021), and alpha falls.
    As a ratio, the index does not depend on an electrode's gain. It is measured from the wearer's
    baseline, in standard deviations of that baseline.
    """

    baseline: Baseline

    def __init__(
        self, config: ClassifySettings, source: StreamInfo, event: Callable[[str, float], None]
    ) -> None:
        super().__init__(config)
        self._columns = np.concatenate([config.columns(source, x) for x in WORKLOAD_INPUTS])
        electrodes = config.electrodes(source)
        self._settling = Settling(len(self._columns), source.rate_hz)
        self._rest = RestLevel(len(electrodes), source.rate_hz)
        labels = [f"{label}_{name}" for name in ("index", "theta_alpha") for label in electrodes]
        seconds, least = config.baseline_s or DEFAULT_S, 2 * config.min_channels
        self.baseline = Baseline(labels, source, seconds, event, least, robust=True, units=_units)
        self._recent: deque[list[float]] = deque(maxlen=max(1, round(_SMOOTH_S * source.rate_hz)))

    def decide(self, chunk: Chunk) -> Floats:
        level_db = self._settling.apply(levels_db(chunk, self._columns), chunk.lost > 0)
        theta, lower_alpha, alpha, beta, gamma = by_name(level_db, len(WORKLOAD_INPUTS))
        values_db = np.concatenate(((theta + beta + gamma) / 3 - lower_alpha, theta - alpha), 1)
        muscle_db = loudest(gamma - self._rest.follow(gamma), self.config.min_channels)
        values_db[~(muscle_db < self.config.threshold_db - _CLENCH_MARGIN_DB)] = np.nan
        if chunk.lost:
            self._recent.clear()
        change, in_baseline = self.baseline.subtract(values_db, chunk.time_s)
        means = known_mean(change.reshape(len(chunk), 2, -1), self.config.min_channels)
        index_sd, theta_alpha_db = self._smoothed(means, in_baseline).T
        margin_sd = index_sd - self.config.threshold_sd
        high = np.where(np.isnan(margin_sd), np.nan, margin_sd > 0)
        return np.array((logistic(LOG_ODDS_PER_SD * margin_sd), high, theta_alpha_db)).T

    def _smoothed(self, means: Floats, in_baseline: Flags) -> Floats:
        for row, values in enumerate(means.tolist()):
            if in_baseline[row]:
                self._recent.clear()
            elif not isnan(values[0]):
                self._recent.append(values)
                means[row] = [_trimmed_mean(sorted(x)) for x in zip(*self._recent, strict=True)]
        return means


def _trimmed_mean(ordered: list[float]) -> float:
    """Without the outer quarters, because every blink is a burst of theta."""
    middle = ordered[len(ordered) // 4 : len(ordered) - len(ordered) // 4]
    return sum(middle) / len(middle)


def _units(change_db: Floats) -> Floats:
    """The index is given in robust standard deviations of the baseline; theta over alpha in dB."""
    channels = change_db.shape[1] // 2
    index_db = known_mean(change_db[:, :channels])
    spread_db = SD_PER_MAD * np.nanmedian(np.abs(index_db - np.nanmedian(index_db)))
    return np.repeat([max(_LEAST_SPREAD_DB, spread_db), 1.0], channels)
