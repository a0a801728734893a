"""What a user can say about a file that does not say it itself."""

from typing import Literal

from pydantic import Field

from earstream.schemas.configs.acquire import Gain
from earstream.schemas.settings import Table
from earstream.schemas.streams import MAX_RATE_HZ


class ReadOptions(Table):
    """Each overrides what the file says or implies."""

    rate_hz: float | None = Field(None, ge=0.01, le=MAX_RATE_HZ)
    unit: Literal["V", "mV", "uV", "nV"] | None = None
    gain: Gain | None = None
    stream: str | None = None
    decimal: Literal[".", ","] | None = None
