"""Band powers in decibels, their rest levels, and how the channels are pooled."""

import numpy as np

from earstream.schemas.chunks import Chunk, Floats, Ints, all_true
from earstream.schemas.numerics import decibels

RELEASE_DB = 4.0
"""A clench is over only when the muscle is this far below the level at which it starts."""
_SETTLE_S = 0.75
_READY_S = 2.5
_MEMORY_S = 60.0
_RENEW_S = 3
_REST_QUANTILE = 0.3
_MAX_RISE_DB_PER_S = 0.3


def levels_db(chunk: Chunk, columns: Ints) -> Floats:
    """The powers in `columns`, in dB; NaN where they are unusable."""
    power = chunk.data.take(columns, axis=1).astype(np.float64)
    known = np.isfinite(power)
    if chunk.usable is not None:
        known &= chunk.usable.take(columns, axis=1)
    return decibels(np.where(known, power, np.nan))


def by_name(values: Floats, names: int) -> Floats:
    """Map columns that are ordered by feature and then by channel to (features, rows, channels)."""
    return values.reshape(len(values), names, -1).swapaxes(0, 1)


def logistic(x: Floats) -> Floats:
    """Convert log odds to a probability."""
    return 0.5 + 0.5 * np.tanh(x / 2)


def sorted_quantile(values: Floats, share: float, least: int) -> Floats:
    """Each column's quantile, leaving out NaN; NaN for a column with fewer than `least` values."""
    count = np.isfinite(values).sum(axis=0)
    picked = np.sort(values, axis=0)[(share * count).astype(int), np.arange(values.shape[1])]
    return np.where(count >= least, picked, np.nan)


class Settling:
    """Blanks a channel for a moment after it starts or recovers, while the filter still rings."""

    def __init__(self, channels: int, rate_hz: float) -> None:
        self._rows = round(_SETTLE_S * rate_hz)
        self._good_for = np.zeros(channels, dtype=np.int64)
        self._settled = False

    def apply(self, level_db: Floats, after_gap: bool) -> Floats:
        """`level_db`, with NaN where it has not settled."""
        if after_gap:
            self._good_for, self._settled = np.zeros_like(self._good_for), False
        if self._settled and all_true(np.isfinite(level_db)):
            return level_db
        rows = np.arange(len(level_db))[:, np.newaxis]
        last_bad = np.maximum.accumulate(np.where(np.isnan(level_db), rows, -1 - self._good_for))
        good_for = rows - last_bad
        self._good_for = good_for[-1]
        self._settled = all_true(self._good_for > self._rows)
        return np.where(good_for > self._rows, level_db, np.nan)


class RestLevel:
    """Follows each column's rest level, a low quantile of its last minute."""

    def __init__(self, columns: int, rate_hz: float) -> None:
        self._block = max(1, round(rate_hz))
        self._least = round(_READY_S * rate_hz)
        self._max_rise_db = _MAX_RISE_DB_PER_S * self._block / rate_hz
        blocks = round(_MEMORY_S * rate_hz / self._block)
        # By column, which sorts several times faster.
        self._history_db = np.full((blocks * self._block, columns), np.nan, np.float32, order="F")
        self._row = 0
        self._renew_s = 1
        self._rest_db: Floats = np.full(columns, np.nan)

    def follow(self, level_db: Floats) -> Floats:
        """The rest level at each row, from earlier rows only. NaN until there are enough."""
        rests_db = np.empty_like(level_db)
        done = 0
        while done < len(level_db):
            # Rest changes slowly, so once it is known it is renewed less often.
            seconds = self._renew_s
            rows = seconds * self._block
            piece = level_db[done:][
                : min(rows - self._row % rows, len(self._history_db) - self._row)
            ]
            rests_db[done : done + len(piece)] = self._rest_db
            self._history_db[self._row : self._row + len(piece)] = piece
            self._row = (self._row + len(piece)) % len(self._history_db)
            done += len(piece)
            if self._row % rows == 0:
                rest_db = sorted_quantile(self._history_db, _REST_QUANTILE, self._least)  # type: ignore[arg-type]
                # It may rise only slowly, or a long clench would soon pass for rest.
                capped_db = np.fmin(rest_db, self._rest_db + seconds * self._max_rise_db)
                self._rest_db = np.where(np.isnan(rest_db), np.nan, capped_db)
                self._renew_s = 1 if all_true(np.isnan(self._rest_db)) else _RENEW_S
        return rests_db


def loudest(excess_db: Floats, min_channels: int = 1) -> Floats:
    """Over the last axis, the mean of the loudest quarter of channels; NaN if too few are known.

    A quarter, because a clench on one side reaches only some electrodes. Of more than four, the
    very loudest is left out, because that may be one that has come loose.
    """
    known, channels = np.isfinite(excess_db), excess_db.shape[-1]
    if all_true(known) and channels >= min_channels:
        loud_db = np.sort(excess_db)[..., -max(1, -(-channels // 4)) : channels - (channels > 4)]
        return np.asarray(np.add.reduce(loud_db, axis=-1) / loud_db.shape[-1])
    count = known.sum(axis=-1, keepdims=True)
    first, end = (count > 4).astype(int), np.maximum(1, -(-count // 4))
    ranks = np.arange(channels)
    ordered_db = -np.sort(-excess_db, axis=-1)
    mean_db = np.where((first <= ranks) & (ranks < end), ordered_db / (end - first), 0).sum(axis=-1)
    return np.where(count[..., 0] >= min_channels, mean_db, np.nan)


def known_mean(values: Floats, least: int = 1) -> Floats:
    """The mean over the last axis, leaving out NaN; NaN with fewer than `least` values."""
    known = np.isfinite(values)
    if all_true(known) and values.shape[-1] >= least:
        return np.asarray(np.add.reduce(values, axis=-1) / values.shape[-1])
    count = known.sum(axis=-1)
    return np.asarray(np.nansum(values, axis=-1) / np.where(count >= least, count, np.nan))
