"""The `nlms` step: adaptive noise cancellation (Knierim, Schemmer and Bauer 2022)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from earstream.schemas.chunks import Chunk, Floats
from earstream.schemas.configs.filter import NlmsSettings, mains_candidates
from earstream.schemas.streams import StreamInfo
from earstream.services.filter.design import butterworth
from earstream.services.filter.recursive import Recursive
from earstream.services.filter.step import Block, Step


class Reference:
    """Gives the noise that the channels are predicted from."""

    signals = 1
    low_hz = 20.0
    """What lies below this is neither learnt from nor removed."""
    floor = 1.0
    """A reference weaker than this holds nothing to learn from."""

    def read(self, block: Block) -> Floats:
        """Shaped (rows, signals); NaN where there is none."""
        raise NotImplementedError

    def skip(self, rows: int) -> None:
        """These many rows are missing."""


class Electrode(Reference):
    """An electrode that is left open, and picks up only the mains."""

    def __init__(self, column: int) -> None:
        self.column = column

    def read(self, block: Block) -> Floats:
        return np.where(block.usable[:, [self.column]], block.data_uv[:, [self.column]], np.nan)


class MainsWave(Reference):
    """A synthetic wave at each frequency that the mains may have."""

    floor = 0.01

    def __init__(self, frequencies_hz: list[float], rate_hz: float) -> None:
        self._turns_per_row = np.array(frequencies_hz) / rate_hz
        self._row = 0

    def read(self, block: Block) -> Floats:
        rows = self._row + np.arange(len(block.time_s))
        self._row += len(rows)
        waves = np.sin(2 * np.pi * (np.outer(rows, self._turns_per_row) % 1))
        return np.asarray(waves.sum(axis=1, keepdims=True))

    def skip(self, rows: int) -> None:
        self._row += rows


class Accelerometer(Reference):
    """The board's movement. Each value holds until the next."""

    signals = 3
    low_hz = 0.3
    floor = 0.01

    def __init__(self) -> None:
        self._time_s = np.array([-np.inf])
        self._accel_g = np.full((1, 3), np.nan)

    def add(self, chunk: Chunk, columns: list[int]) -> None:
        """Take rows of the side input."""
        self._time_s = np.append(self._time_s, chunk.time_s)
        self._accel_g = np.vstack((self._accel_g, chunk.data[:, columns]))

    def read(self, block: Block) -> Floats:
        rows = (np.searchsorted(self._time_s, block.time_s, side="right") - 1).clip(0)
        accel_g = self._accel_g[rows]
        self._time_s, self._accel_g = self._time_s[rows[-1] :], self._accel_g[rows[-1] :]
        # The board sends zeros until the sensor's first reading, and gravity is never zero.
        return np.where(accel_g.any(axis=1, keepdims=True), accel_g, np.nan)


class Nlms(Step):
    """Predicts each channel from the reference's recent past, and subtracts the prediction.

    With `x` that past and `d` a channel: `e = d - w.x`, then `w += mu e x / (floor + x.x)`. The
    weights learn from high-passed copies of `x` and `d`, because offsets and slow EEG are far
    larger than the noise and would shake them.
    """

    def __init__(self, settings: NlmsSettings, source: StreamInfo) -> None:
        rate_hz, channels = source.rate_hz, len(source.channels)
        self.reference: Reference
        if settings.reference in source.labels:
            self.reference = Electrode(source.labels.index(settings.reference))
        elif settings.reference == "mains":
            self.reference = MainsWave(mains_candidates(settings.hz, rate_hz), rate_hz)
        else:
            self.reference = Accelerometer()
        signals, low_hz = self.reference.signals, min(self.reference.low_hz, rate_hz / 4)
        self._highpasses = [
            Recursive(butterworth(low_hz, None, 2, rate_hz), count)
            for count in (signals, signals, channels)
        ]
        self._mu = settings.mu
        self._taps = max(2, round(settings.window_s * rate_hz))
        self._floor = self._taps * self.reference.floor**2
        self._weights = np.zeros((signals * self._taps, channels))
        self._past = np.zeros((self._taps - 1, 2, signals))

    def apply(self, block: Block) -> None:
        raw = self.reference.read(block)
        present = np.isfinite(raw)
        noise = self._highpasses[0].filter(raw, present)
        teacher = self._highpasses[1].filter(noise, present)
        wanted = self._highpasses[2].filter(block.data_uv, block.usable)
        line = np.concatenate((self._past, np.nan_to_num(np.stack((noise, teacher), axis=1))))
        self._past = line[len(raw) :]

        learns = block.usable & present.all(axis=1, keepdims=True)
        predicted = np.empty_like(wanted)
        for row, window in enumerate(sliding_window_view(line, self._taps, axis=0)):
            both = window.reshape(2, -1)
            predicted[row], taught = both @ self._weights
            error = np.where(learns[row], wanted[row] - taught, 0.0)
            gain = self._mu / (self._floor + both[1] @ both[1])
            self._weights += np.outer(gain * both[1], error)

        usable = block.usable.copy()
        if isinstance(self.reference, Electrode):
            usable[:, self.reference.column] = False  # It is no signal, and stays as it is.
        block.data_uv = block.data_uv - np.where(usable, predicted, 0.0)
        block.usable = usable

    def bridge(self, rows: int) -> None:
        self.reference.skip(rows)

    def restart(self) -> None:
        self._past = np.zeros_like(self._past)
        for highpass in self._highpasses:
            highpass.restart()
