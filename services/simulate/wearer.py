"""A synthetic wearer. Plausible enough to exercise the chain; no model of physiology."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from earstream.schemas.chunks import Floats
from earstream.schemas.configs.simulate import Activity, ActivityName, SimulateSettings
from earstream.schemas.cyton import FRAME_RATE_HZ as RATE_HZ

_BLOCK = 4 * RATE_HZ
_CYCLE_S = 90
_CYCLE: list[tuple[ActivityName, float, float]] = [
    ("blink", 3, 0.3),
    ("clench", 6, 2),
    ("blink", 10, 0.3),
    ("mains", 12, 3),
    ("clench", 17, 1),
    ("blink", 21, 0.3),
    ("clench", 24, 3),
    ("eyes_closed", 30, 10),
    ("blink", 42, 0.3),
    ("movement", 44, 3),
    ("chew", 50, 4),
    ("mains", 56, 2),
    ("workload", 64, 20),
    ("blink", 70, 0.3),
]
_RAMPS_S = {"clench": 0.05, "chew": 0.05, "mains": 0.1, "blink": 0.15}
_HEART_HZ = 1.1

_SPECTRA: dict[str, Callable[[Floats], Floats]] = {
    "background": lambda hz: 1 / np.sqrt(np.maximum(hz, 0.5)) * (hz > 0),
    "theta": lambda hz: np.exp(-(((hz - 6) / 1.2) ** 2)),
    "alpha": lambda hz: np.exp(-(((hz - 10) / 1.0) ** 2)),
    "muscle": lambda hz: (hz / 45) ** 2 / (1 + (hz / 45) ** 3),
    "sway": lambda hz: np.exp(-(((hz - 2) / 1.5) ** 2)) * (hz > 0),
}


class Wearer:
    """Generates EEG and acceleration. A seed gives the same signal whatever the read sizes."""

    length: int | None = None

    def __init__(self, config: SimulateSettings) -> None:
        self.channels: int = config.channels or 8
        self._config = config
        self._script = config.script
        self._added: list[Activity] = []
        rng = np.random.default_rng([config.seed, 0])
        self._offset_uv = rng.uniform(-40_000, 40_000, self.channels)
        self._gains = {
            name: rng.uniform(0.5, 1.5, self.channels)
            for name in ("alpha", "muscle", "blink", "heart", "mains")
        }
        self._mains_phase = rng.uniform(0, 1, self.channels)
        self._uv_per_g = rng.normal(0, 600, (3, self.channels))
        # `act` comes from another thread. Clearing the cache would miss a block being made then.
        self._acts = 0
        self._block = lru_cache(maxsize=2)(lambda number, acts: self._make_block(number))

    def read(self, start: int, count: int) -> tuple[Floats, Floats]:
        first, last = start // _BLOCK, (start + count - 1) // _BLOCK
        blocks = [self._block(number, self._acts) for number in range(first, last + 1)]
        rows = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
        rows = rows[start - first * _BLOCK :][:count]
        return rows[:, : self.channels], rows[:, self.channels :]

    def act(self, activity: Activity) -> None:
        """Add an activity to the script."""
        self._added = [*self._added[-100:], activity]
        self._acts += 1

    def truth(self, start: int, count: int) -> list[tuple[str, int]]:
        edges = [
            (f"{each.type}/{edge}", round(time_s * RATE_HZ))
            for each in self._activities(start / RATE_HZ, (start + count) / RATE_HZ)
            for edge, time_s in (("start", each.start_s), ("end", each.start_s + each.seconds))
        ]
        return sorted((e for e in edges if start <= e[1] < start + count), key=lambda e: e[1])

    def _activities(self, from_s: float, to_s: float) -> list[Activity]:
        """The activities that overlap this span. Without a script, one cycle repeats for ever."""
        planned = self._script
        if planned is None:
            shift_s = self._config.cycle_from_s
            first, last = (int((each + shift_s) // _CYCLE_S) for each in (from_s, to_s))
            planned = [
                Activity(type=name, start_s=start_s, seconds=seconds)
                for cycle in range(first, last + 1)
                for name, at_s, seconds in _CYCLE
                if (start_s := cycle * _CYCLE_S + at_s - shift_s) >= 0
                and from_s - seconds - 1 <= start_s <= to_s + 1
            ]
        return [
            each
            for each in (*planned, *self._added)
            if each.start_s <= to_s + 0.01 and each.start_s + each.seconds >= from_s - 0.01
        ]

    def _envelope(self, name: ActivityName, time_s: Floats) -> Floats:
        """Shaped (rows, channels or 1): rises smoothly to 1 within each such activity."""
        level = np.zeros((len(time_s), 1))
        for each in self._activities(time_s[0], time_s[-1]):
            if each.type == name:
                inside_s = np.minimum(time_s - each.start_s, each.start_s + each.seconds - time_s)
                ramp = np.clip(inside_s / _RAMPS_S.get(name, 0.5), 0, 1)
                where = np.arange(self.channels) == each.channel - 1 if name == "loose" else [1]
                level = np.maximum(level, np.outer(np.sin(np.pi / 2 * ramp) ** 2, where))
        return level

    def _noise(self, name: str, block: int, channels: int) -> Floats:
        """Coloured noise of unit power, cross-faded between blocks so that it has no seams."""
        gain = _SPECTRA[name](np.fft.rfftfreq(2 * _BLOCK, 1 / RATE_HZ).astype(np.float64))
        gain = (gain / np.sqrt(np.mean(gain**2)))[:, np.newaxis]
        halves = []
        for piece, half in ((block, slice(_BLOCK, None)), (block + 1, slice(_BLOCK))):
            rng = np.random.default_rng([self._config.seed, 1 + list(_SPECTRA).index(name), piece])
            white = rng.standard_normal((2 * _BLOCK, channels))
            halves.append(np.fft.irfft(np.fft.rfft(white, axis=0) * gain, axis=0)[half])
        angle = np.pi / 2 * np.arange(_BLOCK)[:, np.newaxis] / _BLOCK
        return np.asarray(halves[0] * np.cos(angle) + halves[1] * np.sin(angle))

    def _make_block(self, block: int) -> Floats:
        time_s = (block * _BLOCK + np.arange(_BLOCK, dtype=np.float64)) / RATE_HZ
        column_s = time_s[:, np.newaxis]
        load, closed = self._envelope("workload", time_s), self._envelope("eyes_closed", time_s)
        body_uv = 8 * self._noise("background", block, self.channels)
        body_uv += (2 + 4 * load) * self._noise("theta", block, self.channels)
        alpha_uv = (4 - 2 * load + 12 * closed) * self._gains["alpha"]
        body_uv += alpha_uv * self._noise("alpha", block, self.channels)

        bites = np.maximum(0, np.sin(2 * np.pi * 1.5 * column_s)) ** 2
        effort = self._envelope("clench", time_s) + self._envelope("chew", time_s) * bites
        if effort.any():
            muscle_uv = 60 * effort * self._gains["muscle"]
            body_uv += muscle_uv * self._noise("muscle", block, self.channels)
        body_uv += 60 * self._envelope("blink", time_s) * self._gains["blink"]
        beats = _HEART_HZ * column_s + 0.04 * np.sin(2 * np.pi * 0.25 * column_s)
        from_beat_s = (beats % 1 - 0.5) / _HEART_HZ
        body_uv += 8 * np.exp(-((from_beat_s / 0.012) ** 2)) * self._gains["heart"]

        sway_g = 0.1 * self._envelope("movement", time_s) * self._noise("sway", block, 3)
        body_uv += sway_g @ self._uv_per_g

        # The grid's frequency wanders by a few hundredths of a hertz.
        turns = self._config.mains_hz * column_s + 0.2 * np.sin(2 * np.pi * column_s / 40)
        angle = 2 * np.pi * (turns + self._mains_phase)
        hum_uv = (10 + 90 * self._envelope("mains", time_s)) * self._gains["mains"]
        hum_uv = hum_uv * (np.sin(angle) + 0.1 * np.sin(2 * angle))
        if (loose := self._envelope("loose", time_s)).any():
            body_uv += 600 * loose * self._noise("background", block, 1)
            hum_uv = hum_uv * (1 + 40 * loose)
        if (open_channel := self._config.open_channel) and open_channel <= self.channels:
            body_uv[:, open_channel - 1] = self._noise("muscle", block, 1)[:, 0]
            hum_uv[:, open_channel - 1] *= 10
        return np.hstack((self._offset_uv + body_uv + hum_uv, sway_g + np.array([0.05, 0.2, 0.98])))
