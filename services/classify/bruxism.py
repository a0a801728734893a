"""The built-in `bruxism` decider."""

from collections import Counter
from collections.abc import Callable
from math import inf, log10, nan
from typing import Any

import numpy as np

from earstream.schemas.chunks import Chunk, Floats, all_true
from earstream.schemas.configs.classify import ClassifySettings
from earstream.schemas.streams import StreamInfo
from earstream.services.classify.bursts import EPISODE_TYPES, Bursts
from earstream.services.classify.calibration import FLOOR_DB, STARTED, Calibration
from earstream.services.classify.decider import Decider
from earstream.services.classify.episodes import Episodes
from earstream.services.classify.jaw import Jaw, pooled
from earstream.services.classify.muscle import RELEASE_DB, logistic, loudest

_DB_PER_LOG_ODDS = 1.5


class Bruxism(Decider):
    """A clench is sustained muscle activity well above rest, which no movement explains.

    Once it has begun, it lasts as long as the muscle activity does, with movement or without.
    """

    def __init__(
        self, config: ClassifySettings, source: StreamInfo, event: Callable[[str, float], None]
    ) -> None:
        super().__init__(config)
        self._jaw = Jaw(config, source)
        # The level is sustained over half a window, so it needs no further debouncing.
        self._clenches = Episodes("clench", source.rate_hz, event, start_s=0)
        self._bursts = Bursts(config.asleep, event)
        self.calibration = Calibration(self._jaw.labels, config.maximum_uv, event)
        self._row_s = 1 / source.rate_hz
        self._usable_s = 0.0
        self._last_s = -inf
        self._restored: tuple[float, Counter[str], float] | None = None

    def configure(self, config: ClassifySettings) -> None:
        before_uv = self.config.maximum_uv
        super().configure(config)
        if config.maximum_uv != before_uv:
            self.calibration.restore(config.maximum_uv)

    def decide(self, chunk: Chunk) -> Floats:
        reading, least = self._jaw.measure(chunk), self.config.min_channels
        levels_db = np.array((reading.power_db, reading.burst_db(), reading.latest_db))
        muscle_db, held_db, latest_db = loudest(levels_db, least)
        clench_db = pooled(reading.clench_db(), least)
        absolute_db = reading.power_db + reading.rest_db
        threshold_db, maximum_db = self._personal(reading.rest_db)
        states = []
        rows = np.array((clench_db, held_db, latest_db, chunk.time_s)).T.tolist()
        for row, (clench, held, latest, time_s) in enumerate(rows):
            if self.calibration.step(clench, absolute_db[row], time_s):
                threshold_db[row:], maximum_db[row:] = self._personal(reading.rest_db[row:])
            states.append(self._step(clench, held, latest, float(threshold_db[row]), time_s))
        margin_db, clenching, *flags = np.array(states, dtype=float).T
        probability = logistic(margin_db / _DB_PER_LOG_ODDS)
        strength = _percent(muscle_db, maximum_db)
        return np.array((probability, clenching, muscle_db, strength, latest_db, *flags)).T

    def _personal(self, rest_db: Floats) -> tuple[Floats, Floats]:
        """Per row, the threshold and the wearer's maximum (NaN if unknown), in dB over rest."""
        each_db = self.calibration.maximum_db - rest_db
        if all_true(np.isnan(each_db)):
            return np.full(len(rest_db), self.config.threshold_db), np.full(len(rest_db), nan)
        own_db = pooled(each_db.clip(0)) + 20 * log10(self.config.threshold_percent / 100)
        return np.nan_to_num(own_db.clip(FLOOR_DB), nan=self.config.threshold_db), loudest(each_db)

    def _step(
        self, clench_db: float, held_db: float, latest_db: float, threshold_db: float, time_s: float
    ) -> tuple[float, ...]:
        """One row's margin over the threshold and its label, then the flags of the output `jaw`."""
        margin_db = (held_db if self._clenches.active else clench_db) - threshold_db
        clenching = self._clenches.step(margin_db, RELEASE_DB, time_s)
        # The clenches of a calibration were asked for, so they are not scored.
        calibrating = self.calibration.running
        self._bursts.step(nan if calibrating else latest_db, threshold_db, clenching == 1, time_s)
        self._usable_s += self._row_s * (clenching >= 0 and not calibrating)
        self._last_s = time_s
        if self._restored and time_s >= self._restored[0]:
            # A restart has worked through the backlog, which had been counted before.
            _, self._bursts.totals, self._usable_s = self._restored
            self._restored = None
        return margin_db, clenching, self._bursts.in_burst, self._bursts.chewing, calibrating

    def mark(self, text: str, time_s: float) -> None:
        # With our own event, a recording repeats a calibration that a command began.
        if text in (self.config.calibration_marker, STARTED):
            self.calibration.request(time_s)

    def finish(self) -> None:
        self._clenches.interrupt()
        self._bursts.finish()
        self.calibration.finish(self._last_s)

    def status(self) -> dict[str, Any]:
        _, totals, usable_s = self._counts()
        episodes = sum(totals[kind] for kind in EPISODE_TYPES)
        per_hour = 3600 / usable_s if usable_s else 0.0
        return {
            "calibration": self.calibration.state,
            "maximum_uv": self.calibration.save(),
            "chewing": self._bursts.chewing,
            "usable_s": round(usable_s, 1),
            "bursts": totals["bursts"],
            "bursts_per_hour": round(totals["bursts"] * per_hour, 1),
            "burst_s": totals["burst_ms"] / 1000,
            **{f"{kind}_episodes": totals[kind] for kind in EPISODE_TYPES},
            "bruxism_episodes_per_hour": round(episodes * per_hour, 1),
        }

    def save(self) -> Any:
        until_s, totals, usable_s = self._counts()
        counts = [until_s, dict(totals), usable_s] if usable_s else None
        return {"maximum_uv": self.calibration.save(), "counts": counts}

    def restore(self, saved: Any) -> None:
        if saved.get("maximum_uv"):
            self.calibration.restore(saved["maximum_uv"])
        if saved.get("counts"):
            until_s, totals, usable_s = saved["counts"]
            self._restored = (until_s, Counter(totals), usable_s)

    def _counts(self) -> tuple[float, Counter[str], float]:
        """Up to when the run has been scored, its totals, and its usable seconds."""
        return self._restored or (self._last_s, self._bursts.totals, self._usable_s)


def _percent(level_db: Floats, maximum_db: Floats) -> Floats:
    """The RMS amplitude as a share of the maximum's, with the rest level's power taken off both."""
    if all_true(np.isnan(maximum_db)):
        return maximum_db
    power, maximum = (10 ** (each / 10) - 1 for each in (level_db, maximum_db))
    return np.asarray(100 * np.sqrt(power.clip(0) / np.where(maximum > 0, maximum, nan)))
