"""Features that tell muscle activity (EMG) from movement, hum and electrode pops."""

import numpy as np

from earstream.schemas.bands import EMG_BAND
from earstream.schemas.chunks import Floats
from earstream.schemas.configs.features import EMG_SEGMENT_S
from earstream.services.features.dft import dft, hann, quickest

_UPPER_FROM_HZ = 31.0
"""Clear of 25 Hz, where a Daisy's rate folds the harmonics of 50 Hz mains."""


class Emg:
    """Measures the EMG band over a whole window, and over its short half-overlapping segments."""

    def __init__(self, window_rows: int, rate_hz: float) -> None:
        rows = round(EMG_SEGMENT_S * rate_hz)
        starts = np.linspace(0, window_rows - rows, round(2 * window_rows / rows) - 1)
        self._segments = starts.round().astype(int)[:, np.newaxis] + np.arange(rows)
        self._whole, self._short = _Band(window_rows, rate_hz), _Band(rows, rate_hz)
        upper = np.tile(self._whole.hz >= _UPPER_FROM_HZ, 2)
        self._weights = self._whole.scale * np.array([np.ones(len(upper)), upper])
        outputs = 1 + len(upper) + 2 * len(self._short.hz) * len(starts)
        self._transform = quickest(self._parts, window_rows, outputs)

    def measure(self, windows_uv: Floats) -> Floats:
        """Map (..., samples) to (..., 6), in the order of `EMG_UNITS`."""
        *shape, rows = windows_uv.shape
        # Without the offset, the variance loses no digits.
        flat_uv = np.subtract(windows_uv, windows_uv[..., :1], order="C").reshape(-1, rows)
        squares_uv2 = self._transform(flat_uv)
        squares_uv2 *= squares_uv2
        first_short = 1 + self._weights.shape[1]
        by_segment = squares_uv2[first_short:].reshape(len(self._segments), -1, len(flat_uv))
        course_uv2 = np.add.reduce(by_segment, axis=1) * self._short.scale
        quieter = len(course_uv2) // 2 + 1
        # Segments two apart do not overlap. A pop towers over both; a burst's edge over only one.
        beside_uv2 = np.maximum(course_uv2[:-4], course_uv2[4:])
        values = np.empty((6, len(flat_uv)))
        values[:2] = self._weights.dot(squares_uv2[1:first_short])
        values[2] = np.add.reduce(np.sort(course_uv2, axis=0)[:quieter]) / quieter
        values[3] = (course_uv2[-2] + course_uv2[-1]) / 2
        values[4] = 10 * np.log10(np.maximum.reduce(course_uv2[2:-2] / beside_uv2))
        values[5] = np.einsum("ps,ps->p", flat_uv, flat_uv) / rows - squares_uv2[0]
        return values.T.reshape(*shape, 6)

    def _parts(self, windows_uv: Floats) -> Floats:
        """The mean, the band's DFT over the whole window, and that over each segment."""
        short = self._short.dft(windows_uv[:, self._segments]).reshape(len(windows_uv), -1)
        return np.column_stack((windows_uv.mean(axis=1), self._whole.dft(windows_uv), short))


class _Band:
    """The EMG band's part of the spectrum of a piece of signal."""

    def __init__(self, rows: int, rate_hz: float) -> None:
        hz = np.fft.rfftfreq(rows, 1 / rate_hz)
        self._bins = np.flatnonzero((EMG_BAND[0] <= hz) & (hz < EMG_BAND[1]))
        self._taper = hann(rows)
        self.hz = hz[self._bins]
        self.scale = 2 / (rows * np.sum(self._taper**2))
        """From squared amplitudes to µV²."""

    def dft(self, pieces_uv: Floats) -> Floats:
        return dft(pieces_uv, self._taper, self._bins)
