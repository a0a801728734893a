"""Which values can be trusted, judged on raw samples because a filter would hide the signs."""

import numpy as np

from earstream.schemas.chunks import Chunk, Floats, compact
from earstream.schemas.streams import StreamInfo

RAIL_SHARE = 0.99
FLAT_S = 0.1
MIN_FLAT_ROWS = 10


class Usability:
    """Marks values that are not finite, and electrodes while they are railed or flat."""

    def __init__(self, info: StreamInfo) -> None:
        self._rail: Floats = RAIL_SHARE * np.array([c.full_scale or np.inf for c in info.channels])
        # Decisions, features and markers may well stay the same for a while.
        sampled = info.rate_hz > 0 and info.type not in ("Features", "Decision")
        self._electrodes = np.array([sampled and c.is_signal for c in info.channels])
        self._flat_rows = max(MIN_FLAT_ROWS, round(FLAT_S * info.rate_hz))
        self._last = np.full((1, len(info.channels)), np.nan, dtype=np.float32)
        self._repeats = np.zeros(len(info.channels), dtype=np.int64)

    def mark(self, chunk: Chunk) -> Chunk:
        """Set `chunk.usable`, and return the chunk."""
        data = chunk.data
        usable = np.abs(data) < self._rail
        changed = (data != np.concatenate((self._last, data[:-1]))) | ~self._electrodes
        self._last = data[-1:]
        if self._electrodes.sum() > 1 and not data[:, self._electrodes.argmax()].all():
            # A Cyton's first row is all zeros, and a filter would ring on the step from there.
            silent = ~data[:, self._electrodes].any(axis=1, keepdims=True)
            usable &= ~(silent & self._electrodes)
        if changed.all():
            self._repeats[:] = 0
        else:
            rows = np.arange(len(data))[:, np.newaxis]
            repeats = rows - np.maximum.accumulate(np.where(changed, rows, -1 - self._repeats))
            self._repeats = repeats[-1]
            usable &= repeats < self._flat_rows
        chunk.usable = compact(usable)
        return chunk
