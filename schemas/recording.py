"""The interface through which writers and offline pipelines read a recording."""

from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple, Protocol

from earstream.schemas.chunks import Chunk
from earstream.schemas.streams import StreamInfo


class Marker(NamedTuple):
    """A labelled moment or period of a recording."""

    time_s: float
    """On the same clock as the recording's stamps."""
    duration_s: float
    """0 for a moment."""
    label: str
    """The marker's text."""


class RecordingSource(Protocol):
    """A recording that can be read from its start any number of times."""

    info: StreamInfo
    start: datetime | None
    markers: list[Marker]
    """Complete once `chunks` has ended; before that, at least those up to the latest chunk."""

    def chunks(self) -> Iterator[Chunk]:
        """Yield all rows, in microvolts and with sampling times, split at the gaps."""
