"""Welch's spectrum and its measures, in numpy alone because importing scipy costs 80 MB."""

import numpy as np

from earstream.schemas.chunks import Floats
from earstream.schemas.configs.features import FeaturesSettings
from earstream.services.features.dft import dft, hann, pieces, quickest


class Spectrum:
    """Welch's method with half-overlapping Hann segments, each with its mean removed."""

    def __init__(self, config: FeaturesSettings, rate_hz: float) -> None:
        self._measures = config.measures
        self._rows = config.segment_rows(rate_hz)
        taper, bins = hann(self._rows), config.bins(rate_hz)
        used = np.flatnonzero(bins.any(axis=0))
        self._hz = used * rate_hz / self._rows
        # A one-sided spectrum doubles every bin but those at 0 Hz and the Nyquist frequency.
        sides = np.where((used == 0) | (2 * used == self._rows), 1, 2)
        self._scale = sides / (self._rows * np.sum(taper**2))
        self._bands = np.tile(bins[:, used] * self._scale, 2)
        self._transform = quickest(lambda x: dft(x, taper, used), self._rows, 2 * len(used))

    def measure(self, windows_uv: Floats) -> dict[str, Floats]:
        """Map (windows, channels, samples) to each measure's (windows, channels, features)."""
        hop = self._rows - self._rows // 2
        segments = pieces(windows_uv, self._rows, hop).transpose(2, 0, 1, 3)
        shape = segments.shape[:3]
        squares = self._transform(segments.reshape(-1, self._rows))
        squares *= squares
        each_uv2 = self._bands.dot(squares).reshape(-1, *shape).transpose(1, 2, 3, 0)
        bands_uv2 = np.add.reduce(each_uv2) / shape[0]
        measures = {"power": bands_uv2}
        if "relative" in self._measures or "dominant" in self._measures:
            power_uv2 = squares.reshape(2, -1, *shape).sum(axis=(0, 2)).transpose(1, 2, 0)
            power_uv2 = power_uv2 * (self._scale / shape[0])
            measures["relative"] = bands_uv2 / power_uv2.sum(axis=-1, keepdims=True)
            measures["dominant"] = self._hz[power_uv2.argmax(axis=-1)][..., np.newaxis]
        if "modulation" in self._measures:
            # The segments' arithmetic over their geometric mean: 0 dB if they are all alike.
            measures["modulation"] = 10 * (np.log10(bands_uv2) - np.log10(each_uv2).mean(axis=0))
        return measures
