"""The built-in `bruxism` decider."""

from collections.abc import Callable
from math import isnan

import numpy as np

from earstream.schemas.chunks import Chunk, Floats
from earstream.schemas.configs.classify import ClassifySettings
from earstream.schemas.streams import StreamInfo
from earstream.services.classify.decider import RELEASE_DB, Decider
from earstream.services.classify.levels import logistic

_DB_PER_LOG_ODDS = 1.5
_START_S = 0.25
_END_S = 0.375


class Episodes:
    """Turns flickering evidence into `NAME/start` and `NAME/end` events, which always alternate."""

    def __init__(self, name: str, rate_hz: float, event: Callable[[str, float], None]) -> None:
        self.active = False
        self._name = name
        self._event = event
        self._rows_to_change = [max(1, round(s * rate_hz)) for s in (_START_S, _END_S)]
        self._against = 0
        self._since_s = self._last_s = 0.0

    def update(self, strong: bool, weak: bool, time_s: float) -> bool:
        """Take one row's evidence, and say whether an episode is under way."""
        self._last_s = time_s
        if not (weak if self.active else strong):
            self._against = 0
            return self.active
        if not self._against:
            self._since_s = time_s
        self._against += 1
        if self._against >= self._rows_to_change[self.active]:
            self._change(self._since_s)
        return self.active

    def interrupt(self) -> None:
        """Nobody knows what happens next, so an episode ends where it was last seen."""
        if self.active:
            self._change(self._last_s)
        self._against = 0

    def _change(self, time_s: float) -> None:
        self.active, self._against = not self.active, 0
        self._event(f"{self._name}/{'start' if self.active else 'end'}", time_s)


class Bruxism(Decider):
    """A clench is muscle-band power well above the wearer's own running rest level."""

    def __init__(
        self, config: ClassifySettings, source: StreamInfo, event: Callable[[str, float], None]
    ) -> None:
        super().__init__(config, source, event)
        self._episodes = Episodes("clench", source.rate_hz, event)

    def decide(self, chunk: Chunk) -> Floats:
        _, excess_db = self.muscle(chunk)
        margin_db = excess_db - self.config.threshold_db
        clenching = []
        for margin, time_s in zip(margin_db.tolist(), chunk.time_s.tolist(), strict=True):
            if isnan(margin):
                self._episodes.interrupt()
                clenching.append(np.nan)
            else:
                clenching.append(self._episodes.update(margin > 0, margin < -RELEASE_DB, time_s))
        return np.column_stack((logistic(margin_db / _DB_PER_LOG_ODDS), clenching, excess_db))

    def finish(self) -> None:
        self._episodes.interrupt()
