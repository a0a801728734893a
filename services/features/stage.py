"""The `features` stage."""

import logging

import numpy as np

from earstream.runtime.contract.stage import Stage
from earstream.schemas.chunks import Chunk, Floats, compact
from earstream.schemas.configs.features import FeaturesSettings
from earstream.schemas.streams import StreamInfo
from earstream.services.features.dft import pieces
from earstream.services.features.emg import Emg
from earstream.services.features.spectrum import Spectrum
from earstream.services.features.waveform import waveform_features

log = logging.getLogger(__name__)

_VALUES_AT_ONCE = 2**16


class Features(Stage):
    """Gives a row per hop, from the first full window on.

    Windows end where the input's index is a multiple of the hop, so a restarted stage cuts the same
    windows and numbers them alike. A channel's features are NaN while its window holds an unusable
    value, and all are NaN while it spans a gap longer than `max_gap_s`.
    """

    config: FeaturesSettings

    def __init__(self, config: FeaturesSettings, source: StreamInfo) -> None:
        super().__init__(config, source)
        for caution in config.cautions(source):
            log.warning("features: %s", caution)
        self._columns = np.array(source.signal_columns)
        self._window = config.window_rows(source.rate_hz)
        self._hop = config.hop_rows(source.rate_hz)
        self._spectrum = Spectrum(config, source.rate_hz) if config.uses_bands else None
        self._emg = Emg(self._window, source.rate_hz) if "emg" in config.measures else None
        self._nan_padding = np.full(
            (self._window - 1, len(source.channels)), np.nan, dtype=np.float32
        )
        self._pieces = [self._nan_padding]
        self._seen = 0
        self._run: str | None = None
        self._lost = 0

    def process(self, chunk: Chunk) -> Chunk | None:
        restarted, self._run = self._run not in (None, chunk.run), chunk.run
        if restarted or chunk.lost > self.config.max_gap_s * self.source.rate_hz:
            self._pieces = [self._nan_padding]
            self._lost += max(1, round(chunk.lost / self._hop))
        usable = chunk.usable
        self._pieces.append(chunk.data if usable is None else np.where(usable, chunk.data, np.nan))
        first_end = max(0, self._window - 1 - self._seen)
        first_end += -(chunk.index + first_end + 1) % self._hop
        self._seen += len(chunk)
        if first_end >= len(chunk):
            return None

        samples = np.concatenate(self._pieces)[-(self._window - 1 + len(chunk)) :]
        self._pieces = [samples[len(chunk) :]]
        by_channel = samples.T[self._columns].astype(np.float64, order="C")
        windows = pieces(by_channel[:, first_end:], self._window, self._hop).swapaxes(0, 1)
        batch = max(1, _VALUES_AT_ONCE // windows[0].size)
        rows = [self._measure(windows[at : at + batch]) for at in range(0, len(windows), batch)]
        data = np.concatenate(rows).astype(np.float32)
        lost, self._lost = self._lost, 0
        index = (chunk.index + first_end) // self._hop
        time_s = chunk.time_s[first_end :: self._hop]
        return Chunk(data, time_s, chunk.run, index, lost, compact(np.isfinite(data)))

    def _measure(self, windows_uv: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            measures = self._spectrum.measure(windows_uv) if self._spectrum else {}
            if "waveform" in self.config.measures:
                measures["waveform"] = waveform_features(windows_uv)
            if self._emg:
                measures["emg"] = self._emg.measure(windows_uv)
            values = np.concatenate([measures[name] for name in self.config.measures], axis=-1)
            values[~np.isfinite(np.add.reduce(windows_uv, axis=-1))] = np.nan
        return values.reshape(len(windows_uv), -1)
