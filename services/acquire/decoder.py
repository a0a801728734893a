"""Decodes a Cyton's serial bytes into rows of microvolts."""

import numpy as np
from numpy.typing import NDArray

from earstream.formats.cyton import (
    AuxDecoder,
    Frame,
    FrameParser,
    microvolts_per_count,
    unpack_counts,
)

RawRow = tuple[bytes, tuple[float, ...]]
"""The electrodes' bytes, and the other values."""


class RowDecoder:
    """Decodes the bytes from one start of streaming.

    A row holds the electrodes, then the aux values, then the sample counter.
    """

    def __init__(self, gains: list[int], aux: str, sign: int = 1) -> None:
        """A `sign` of -1 inverts the electrodes."""
        self.parser = FrameParser()
        self._aux = AuxDecoder(aux)
        self._scale_uv = np.array([sign * microvolts_per_count(gain) for gain in gains])
        self._daisy = len(gains) == 16
        self._upper_half: Frame | None = None
        self._counter: int | None = None

    def feed(self, data: bytes) -> NDArray[np.float32]:
        """Return the rows that `data` completes, which may be none."""
        return self.decode(self.parse(data))

    def parse(self, data: bytes) -> list[RawRow]:
        """The first half of `feed`, which is quick."""
        rows = []
        for frame in self.parser.feed(data):
            self._aux.update(frame)
            if self._is_placeholder(frame):
                self._upper_half = None
            elif not self._daisy:
                rows.append((frame.samples, (*self._aux.values, frame.counter)))
            elif upper := self._pair(frame):
                rows.append((frame.samples + upper.samples, (*self._aux.values, upper.counter)))
        return rows

    def decode(self, raw: list[RawRow]) -> NDArray[np.float32]:
        """The second half of `feed`, which takes as long for one row as for many."""
        channels = len(self._scale_uv)
        rows = np.empty((len(raw), channels + len(self._aux.values) + 1), dtype=np.float32)
        if raw:
            samples, extras = zip(*raw, strict=True)
            counts = unpack_counts(b"".join(samples)).reshape(-1, channels)
            rows[:, :channels], rows[:, channels:] = counts * self._scale_uv, extras
        return rows

    def _is_placeholder(self, frame: Frame) -> bool:
        """Whether this is the first frame after a start, which is all zeros and no sample."""
        previous, self._counter = self._counter, frame.counter
        if frame.counter != 0 or previous == 255:
            return False
        # With a Daisy it is the mean of two conversions, one of which has not taken place.
        return not any(frame.samples) or (self._daisy and previous is None)

    def _pair(self, frame: Frame) -> Frame | None:
        """Return the even frame (channels 9-16) directly before this odd one (1-8), if any."""
        upper, self._upper_half = self._upper_half, None
        if frame.counter % 2 == 0:
            self._upper_half = frame
            return None
        return upper if upper and frame.counter == upper.counter + 1 else None
