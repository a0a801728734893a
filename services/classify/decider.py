"""What the `classify` stage asks of a decider."""

from collections.abc import Callable
from typing import Any

from earstream.schemas.chunks import Chunk, Floats
from earstream.schemas.configs.classify import MUSCLE_BAND, ClassifySettings
from earstream.schemas.streams import StreamInfo
from earstream.services.classify.levels import MuscleLevel, Settling, decibels

RELEASE_DB = 4.0
"""A clench is over only when the muscle is this far below the level at which it starts."""


class Decider:
    """Both built-in deciders watch the jaw: one to report it, the other to keep quiet meanwhile."""

    def __init__(
        self, config: ClassifySettings, source: StreamInfo, event: Callable[[str, float], None]
    ) -> None:
        self.config = config
        self.rate_hz = source.rate_hz
        self.event = event
        self._muscle_columns = config.columns(source, MUSCLE_BAND)
        self._settling = Settling(len(self._muscle_columns), source.rate_hz)
        self._muscle = MuscleLevel(len(self._muscle_columns), source.rate_hz, config.min_channels)

    def muscle(self, chunk: Chunk) -> tuple[Floats, Floats]:
        """In dB: each channel's level, NaN until it has settled; each row's excess over rest."""
        level_db = self._settling.apply(decibels(chunk, self._muscle_columns), chunk.lost > 0)
        return level_db, self._muscle.excess_db(level_db)

    def decide(self, chunk: Chunk) -> Floats:
        """Per row: the probability, the decision as 0 or 1, and the evidence. NaN is `unknown`."""
        raise NotImplementedError

    def finish(self) -> None:
        """The input has ended."""

    def status(self) -> dict[str, Any]:
        """Figures for `earstream status`."""
        return {}
