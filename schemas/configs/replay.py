"""Settings of `replay`."""

from typing import ClassVar

from pydantic import Field

from earstream.schemas.reading import ReadOptions
from earstream.schemas.settings import SourceSettings


class ReplaySettings(SourceSettings):
    """A recording in the place of a board."""

    extra_outputs: ClassVar[tuple[str, ...]] = ("markers",)

    file: str = Field(min_length=1)
    """In any format. Its markers are the output `markers`."""
    read: ReadOptions = ReadOptions()
    """How to read it."""
    speed: float = Field(1.0, gt=0, le=1000)
    """Times real time."""
    loop: bool = False
    """Start again at the end, after a marked gap."""
