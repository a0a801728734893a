"""Recursive filters that neither ring on an offset nor keep a NaN."""

from itertools import pairwise

import numpy as np
from scipy import signal

from earstream.schemas.chunks import Flags, Floats
from earstream.schemas.configs.filter import BandpassSettings
from earstream.schemas.streams import StreamInfo
from earstream.services.filter.step import Block, Step

_UNSEEN, _USABLE = -1, 2


class Recursive(Step):
    """Second-order sections, with a state per channel.

    Electrode offsets reach 100 mV, so a channel starts as if its first value had always been there.
    It starts so again whenever it turns NaN, railed or flat, and when it recovers.
    """

    def __init__(self, sos: Floats, channels: int) -> None:
        self._sos = sos
        self._unit_state = signal.sosfilt_zi(sos)[:, :, np.newaxis]
        self._state = np.zeros((len(sos), 2, channels))
        self._health = np.full(channels, _UNSEEN)
        self._all_well = False
        self._last_in = self._last_out = np.zeros(channels)

    def apply(self, block: Block) -> None:
        block.data_uv = self.filter(block.data_uv, block.usable)

    def filter(self, data: Floats, usable: Flags) -> Floats:
        """One or more rows, filtered. NaN stays where it is."""
        if self._all_well and usable.all():
            return self._run(data)
        finite = np.isfinite(data)
        health = finite.astype(int) + usable
        data = np.where(finite, data, 0.0)
        changes = np.flatnonzero((health[1:] != health[:-1]).any(axis=1)) + 1
        filtered = np.empty_like(data)
        for start, end in pairwise([0, *changes, len(data)]):
            anew = health[start] != self._health
            self._state[:, :, anew] = self._unit_state * data[start, anew]
            self._health = health[start]
            filtered[start:end] = self._run(data[start:end])
        self._all_well = bool((self._health == _USABLE).all())
        return np.where(finite, filtered, np.nan)

    def bridge(self, rows: int) -> None:
        self._run(np.tile(self._last_in, (rows, 1)))

    def restart(self) -> None:
        self._health = np.full_like(self._health, _UNSEEN)
        self._all_well = False

    def _run(self, data: Floats) -> Floats:
        filtered, self._state = signal.sosfilt(self._sos, data, axis=0, zi=self._state)
        self._last_in, self._last_out = data[-1], filtered[-1]
        return filtered


class Notch(Recursive):
    """Removes one frequency."""

    def __init__(self, hz: float, width_hz: float, source: StreamInfo) -> None:
        sos = np.concatenate(signal.iirnotch(hz, hz / width_hz, fs=source.rate_hz))[np.newaxis]
        super().__init__(sos, len(source.channels))

    def bridge(self, rows: int) -> None:
        # Holding the input would put a click the size of the hum into the signal. Holding the
        # output makes the notch go on with the hum by itself, so that it meets it again in phase.
        held = self._last_out
        for _ in range(rows):
            self._run(((held - self._state[0, 0]) / self._sos[0, 0])[np.newaxis])


def butterworth(
    low_hz: float | None, high_hz: float | None, order: int, rate_hz: float, channels: int
) -> Recursive:
    """A band-pass; with one edge, a high-pass or a low-pass."""
    if low_hz and high_hz:
        sos = signal.butter(order, (low_hz, high_hz), "bandpass", fs=rate_hz, output="sos")
    elif low_hz:
        sos = signal.butter(order, low_hz, "highpass", fs=rate_hz, output="sos")
    else:
        sos = signal.butter(order, high_hz or 0, "lowpass", fs=rate_hz, output="sos")
    return Recursive(sos, channels)


def bandpass(settings: BandpassSettings, source: StreamInfo) -> Step:
    """The `bandpass` step."""
    edges = (settings.low_hz, settings.high_hz)
    return butterworth(*edges, settings.order, source.rate_hz, len(source.channels))
