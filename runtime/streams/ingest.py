"""Turns rows from an LSL inlet or a file into chunks like those of our own sources."""

import secrets
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from earstream.runtime.streams.usability import Usability
from earstream.schemas.chunks import Chunk, Floats, split_at_gaps
from earstream.schemas.reading import Unit
from earstream.schemas.streams import StreamInfo
from earstream.schemas.units import in_microvolts

_LONGEST_BURST_S = 1.0
_FEW_ROWS = 32


class Ingest:
    """Converts to microvolts, numbers the rows, marks what is usable, and finds the gaps."""

    def __init__(self, info: StreamInfo, unit: Unit | None = None, find_gaps: bool = True) -> None:
        self.info, scales = in_microvolts(info, unit)
        self._scales = scales if (scales != 1).any() else None
        self._usability = Usability(self.info)
        self._run = secrets.token_hex(4)
        self._index = 0
        self._last_s: float | None = None
        # Arrival stamps are uneven anyway: in them, only a long pause is sure to be a gap.
        exact = info.stamps == "sampled"
        self._finds_gaps = bool(info.rate_hz) and (find_gaps or exact)
        self._slack_rows = 0.5 if exact else 0.5 + _LONGEST_BURST_S * info.rate_hz

    def take(self, data: NDArray[Any], time_s: Floats) -> list[Chunk]:
        """Convert one or more rows into chunks, split at the gaps."""
        chunk = Chunk(data, time_s, self._run, self._index)
        self._index += len(chunk)
        if self.info.format != "string":
            if self._scales is not None or data.dtype != np.float32:
                with np.errstate(over="ignore"):
                    scaled = data if self._scales is None else data * self._scales
                    chunk.data = scaled.astype(np.float32)
            self._usability.mark(chunk)
        if not self._finds_gaps:
            return [chunk]
        before_s = time_s[0] - 1 / self.info.rate_hz if self._last_s is None else self._last_s
        self._last_s = time_s.item(-1)
        if self._is_even(before_s, time_s):
            return [chunk]
        extra_rows = (time_s - np.append(before_s, time_s[:-1])) * self.info.rate_hz - 1
        broken = np.abs(extra_rows) > self._slack_rows
        if not broken.any():
            return [chunk]
        # A clock that jumps back breaks the signal too, by an unknown length.
        jumped_back = extra_rows < -1 - _LONGEST_BURST_S * self.info.rate_hz
        lost = np.where(broken, np.rint(extra_rows).clip(0, 2**52), 0) + jumped_back
        return split_at_gaps(chunk, lost.astype(np.int64))

    def _is_even(self, before_s: float, time_s: Floats) -> bool:
        """For a live chunk's few rows, plain Python is far quicker than numpy."""
        rate_hz, slack = self.info.rate_hz, self._slack_rows
        return len(time_s) <= _FEW_ROWS and all(
            abs((b - a) * rate_hz - 1) <= slack for a, b in pairwise([before_s, *time_s.tolist()])
        )
