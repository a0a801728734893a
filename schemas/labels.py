"""Labels of a recording."""

from typing import NamedTuple


class Marker(NamedTuple):
    """Something that happened during a recording."""

    time_s: float
    """On the same clock as the recording's stamps."""
    duration_s: float
    label: str
