"""Flags railed, flat and NaN values. It needs raw samples, since a filter hides these faults."""

from itertools import compress
from operator import eq, lt

import numpy as np
from numpy.typing import NDArray

from earstream.schemas.chunks import Chunk, Flags, all_true, compact
from earstream.schemas.streams import StreamInfo

RAIL_SHARE = 0.99
FLAT_S = 0.1
MIN_FLAT_ROWS = 10
FILL_JUMP_UV = 50.0
"""Exact zeros after a jump this large are a lost packet that the recorder filled in."""
_FEW_CHANNELS = 40


class Usability:
    """Marks values that are not finite, and electrodes while they are railed or flat."""

    def __init__(self, info: StreamInfo) -> None:
        scales = [min(c.full_scale or np.inf, 1e38) for c in info.channels]
        self._rail = np.array(scales, dtype=np.float32) * np.float32(RAIL_SHARE)
        # Decisions, features and markers may well stay the same for a while.
        sampled = info.rate_hz > 0 and info.type not in ("Features", "Decision")
        self._electrodes = np.array([sampled and c.is_signal for c in info.channels])
        self._flat_rows = max(MIN_FLAT_ROWS, round(FLAT_S * info.rate_hz))
        self._last = np.full((1, len(info.channels)), np.nan, dtype=np.float32)
        self._repeats = np.zeros(len(info.channels), dtype=np.int64)
        self._repeating = False
        self._before_zeros = np.zeros(len(info.channels), dtype=np.float32)
        self._others = ~self._electrodes
        self._few_channels = len(info.channels) <= _FEW_CHANNELS
        self._rails, self._is_electrode = self._rail.tolist(), self._electrodes.tolist()
        self._first = int(self._electrodes.argmax()) if self._electrodes.sum() > 1 else None

    def mark(self, chunk: Chunk) -> Chunk:
        """Set `chunk.usable`, and return the chunk."""
        data = chunk.data
        if len(data) == 1 and self._is_plain(data):
            self._last, self._repeating, chunk.usable = data, False, None
            return chunk
        usable = np.abs(data) < self._rail
        before = self._last if len(data) == 1 else np.concatenate((self._last, data[:-1]))
        changed = (data != before) | self._others
        self._last = data[-1:]
        if np.count_nonzero(data) < data.size:
            usable &= ~(self._filled(data, before) & self._electrodes)
        if self._first is not None and np.count_nonzero(data[:, self._first]) < len(data):
            # A Cyton's first row is all zeros, and a filter would ring on the step from there.
            silent = ~data[:, self._electrodes].any(axis=1, keepdims=True)
            usable &= ~(silent & self._electrodes)
        repeating = not all_true(changed)
        if repeating:
            rows = np.arange(len(data))[:, np.newaxis]
            earlier = self._repeats * self._repeating
            repeats = rows - np.maximum.accumulate(np.where(changed, rows, -1 - earlier))
            self._repeats = repeats[-1]
            usable &= repeats < self._flat_rows
        self._repeating = repeating
        chunk.usable = compact(usable)
        return chunk

    def _is_plain(self, row: NDArray[np.float32]) -> bool:
        """Whether all is well with a single row. For so few values, numpy takes far longer."""
        if not self._few_channels:
            return False
        values, before = row.tolist()[0], self._last.tolist()[0]
        # Comparing with NaN is false, so this rules it out too.
        if not all(map(lt, map(abs, values), self._rails)):
            return False
        electrodes = list(compress(values, self._is_electrode))
        repeated = any(map(eq, electrodes, compress(before, self._is_electrode)))
        return not repeated and 0 not in electrodes

    def _filled(self, data: NDArray[np.float32], before: NDArray[np.float32]) -> Flags:
        """Flags each run of zeros that begins with a jump, from its second value on."""
        candidates = np.vstack((self._before_zeros, before))
        rows = np.arange(len(candidates))[:, np.newaxis]
        latest = np.maximum.accumulate(np.where(candidates != 0, rows, 0))
        nonzero = np.take_along_axis(candidates, latest, axis=0)[1:]
        self._before_zeros = nonzero[-1]
        return np.asarray((data == 0) & (before == 0) & (np.abs(nonzero) > FILL_JUMP_UV))
