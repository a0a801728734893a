"""What the simulated electrodes pick up, at the converters' 250 Hz."""

from typing import Protocol

from earstream.schemas.chunks import Floats


class Signal(Protocol):
    """Can be read anywhere, so that time goes on while the board is stopped or out of reach."""

    channels: int
    length: int | None
    """How many conversions there are; None if it never ends."""

    def read(self, start: int, count: int) -> tuple[Floats, Floats]:
        """Microvolts shaped (count, channels), and acceleration in g shaped (count, 3)."""

    def truth(self, start: int, count: int) -> list[tuple[str, int]]:
        """What begins or ends within these conversions, and at which."""
