"""From each electrode's `emg` features to the level of the jaw muscles over the wearer's rest."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from earstream.schemas.chunks import Chunk, Floats
from earstream.schemas.configs.classify import ClassifySettings
from earstream.schemas.streams import StreamInfo
from earstream.services.classify.muscle import (
    RestLevel,
    Settling,
    by_name,
    known_mean,
    levels_db,
    loudest,
)

_POWERS = ("emg", "emg_upper", "emg_sustained", "emg_latest", "variance")
_POP_DB = 20.0
"""A pop stands this far above the signal on both sides of it. Muscle bursts hardly ever do."""
_POP_S = 0.375
"""The time that a pop takes to leave the window, once it is recognised."""
_MOVEMENT_S = 1.0
"""A movement's muscle activity can outlast its slow wave by about this long."""
_BROADBAND_DB = 6.0
"""The upper half of the band holds half of a muscle's power. With far less, it is a tone."""


class Constants(NamedTuple):
    """The detector's fitted constants. `benchmarks/clenches.py` fits them, and credits the data."""

    movement_db: float = -13.0
    """The share of a movement's total power that counts as its own part of the EMG band."""
    sustained_db: float = 7.0
    """How far a burst's power may exceed that of the window's quieter half."""
    agreement: float = 0.4
    """The weight of all channels' mean, against that of the loudest quarter."""


FITTED = Constants()


class Reading(NamedTuple):
    """Each channel's levels in dB over rest, shaped (rows, channels). NaN where it is unusable."""

    rest_db: Floats
    """The rest level itself, in dB over 1 µV²."""
    power_db: Floats
    upper_db: Floats
    sustained_db: Floats
    latest_db: Floats
    movement_db: Floats
    """The recent rise in total power, on the same scale."""

    def burst_db(self, constants: Constants = FITTED) -> Floats:
        """The EMG power, as far as it is sustained and broadband: clicks and hum are neither."""
        limit_db = np.minimum(
            self.sustained_db + constants.sustained_db, self.upper_db + _BROADBAND_DB
        )
        return np.asarray(np.minimum(self.power_db, limit_db))

    def clench_db(self, constants: Constants = FITTED) -> Floats:
        """`burst_db` without the part that movement explains, and at least 0.

        The brows and the head move skin and electrodes, which makes large slow waves. A clench is
        isometric, and makes hardly any.
        """
        explained = 10 ** ((self.movement_db + constants.movement_db) / 10)
        return np.asarray(
            10 * np.log10(np.maximum(10 ** (self.burst_db(constants) / 10) - explained, 1))
        )


def pooled(clench_db: Floats, min_channels: int = 1, constants: Constants = FITTED) -> Floats:
    """One level for all channels. The jaw muscles reach many, so one channel alone counts less."""
    weight = constants.agreement
    return (1 - weight) * loudest(clench_db, min_channels) + weight * known_mean(clench_db)


class Jaw:
    """Compares each electrode with its own rest level, and blanks it during a pop."""

    def __init__(self, config: ClassifySettings, source: StreamInfo) -> None:
        self._spikes = np.array(config.columns(source, "emg_spike"))
        self._powers = np.concatenate([config.columns(source, name) for name in _POWERS])
        self.labels = config.electrodes(source)
        channels, rate_hz = len(self.labels), source.rate_hz
        self._settling = Settling(len(self._powers), rate_hz)
        self._rest = RestLevel(2 * channels, rate_hz)
        self._recent_spike = _RecentMaximum(round(_POP_S * rate_hz), channels)
        self._recent_total = _RecentMaximum(round(_MOVEMENT_S * rate_hz), channels)

    def measure(self, chunk: Chunk) -> Reading:
        """Take the next rows of features."""
        level_db = self._settling.apply(levels_db(chunk, self._powers), chunk.lost > 0)
        power_db, *others_db, total_db = by_name(level_db, len(_POWERS))
        rests_db = self._rest.follow(np.concatenate((power_db, total_db), axis=1))
        rest_db, total_rest_db = by_name(rests_db, 2)
        popped = self._recent_spike.follow(chunk.data.take(self._spikes, axis=1)) > _POP_DB
        rest_db = np.where(popped | np.isnan(power_db), np.nan, rest_db)
        rise_uv2 = 10 ** (self._recent_total.follow(total_db) / 10) - 10 ** (total_rest_db / 10)
        movement_db = 10 * np.log10(np.maximum(rise_uv2, 1e-30))
        return Reading(rest_db, *(each - rest_db for each in (power_db, *others_db, movement_db)))


class _RecentMaximum:
    """Each column's maximum over its last `rows` rows, leaving out NaN."""

    def __init__(self, rows: int, columns: int) -> None:
        self._held = np.full((max(0, rows - 1), columns), np.nan)

    def follow(self, values: Floats) -> Floats:
        joined = np.concatenate((self._held, values))
        self._held = joined[len(values) :]
        if len(values) == 1:
            return np.asarray(np.fmax.reduce(joined, keepdims=True))
        shifted = [joined[lag : lag + len(values)] for lag in range(len(self._held) + 1)]
        return np.asarray(reduce(np.fmax, shifted))
