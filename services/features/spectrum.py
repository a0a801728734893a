"""Welch's spectrum and what is read off it. Written out, because importing scipy costs 80 MB."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from earstream.schemas.chunks import Floats
from earstream.schemas.configs.features import FeaturesSettings

_DIRECT_SIZE = 6000


class Spectrum:
    """Half-overlapping Hann segments, each without its mean."""

    def __init__(self, config: FeaturesSettings, rate_hz: float) -> None:
        self._measures = config.measures
        self._rows = config.segment_rows(rate_hz)
        self._taper = np.hanning(self._rows + 1)[:-1]
        bins = config.bins(rate_hz)
        self._used = np.flatnonzero(bins.any(axis=0))
        self._bands = bins[:, self._used].T.astype(float)
        self._hz = self._used * rate_hz / self._rows
        # Each frequency also stands for its negative twin, unless it has none.
        twins = np.where((self._used == 0) | (2 * self._used == self._rows), 1, 2)
        self._scale = twins / (self._rows * np.sum(self._taper**2))
        # For short segments one product is quicker than a transform, and takes the mean off too.
        few = self._rows * len(self._used) <= _DIRECT_SIZE
        self._matrix = self._transform(np.eye(self._rows)) if few else None

    def measure(self, windows_uv: Floats) -> dict[str, Floats]:
        """From (windows, channels, samples) to each measure's (windows, channels, features)."""
        hop = self._rows - self._rows // 2
        segments = sliding_window_view(windows_uv, self._rows, axis=-1)[..., ::hop, :]
        if self._matrix is None:
            parts = self._transform(segments)
        else:
            parts = (segments.reshape(-1, self._rows) @ self._matrix).reshape(
                *segments.shape[:3], -1
            )
        parts *= parts
        each_uv2 = parts[..., : len(self._used)] + parts[..., len(self._used) :]
        power_uv2 = np.einsum("wcsf->wcf", each_uv2) * (self._scale / segments.shape[2])
        bands_uv2 = power_uv2 @ self._bands
        measures = {"power": bands_uv2}
        if "relative" in self._measures:
            measures["relative"] = bands_uv2 / power_uv2.sum(axis=-1, keepdims=True)
        if "dominant" in self._measures:
            measures["dominant"] = self._hz[power_uv2.argmax(axis=-1)][..., np.newaxis]
        if "modulation" in self._measures:
            # The segments' arithmetic over their geometric mean: 0 dB if they are all alike.
            typical = np.log10(each_uv2 * self._scale @ self._bands).mean(axis=-2)
            measures["modulation"] = 10 * (np.log10(bands_uv2) - typical)
        return measures

    def _transform(self, segments: Floats) -> Floats:
        """The real parts of the frequencies in use, and then their imaginary parts."""
        tapered = (segments - segments.mean(axis=-1, keepdims=True)) * self._taper
        amplitudes = np.fft.rfft(tapered)[..., self._used]
        return np.concatenate((amplitudes.real, amplitudes.imag), axis=-1)
