"""Settings of `simulate`."""

from typing import Literal

from pydantic import Field

from earstream.schemas.reading import ReadOptions
from earstream.schemas.settings import Address, SourceSettings, Table
from earstream.schemas.streams import MARKERS, StreamInfo

ActivityName = Literal[
    "blink", "clench", "chew", "eyes_closed", "workload", "movement", "mains", "loose"
]


class Span(Table):
    """A stretch of time, counted from the board's first sample."""

    start_s: float = Field(ge=0)
    seconds: float = Field(gt=0)


class Activity(Span):
    """Something that the synthetic wearer does, or that befalls them."""

    type: ActivityName
    channel: int = Field(1, ge=1, le=16)
    """Which electrode is `loose`."""


class Pulse(Table):
    """The arguments of the command `pulse`: a square wave on one channel, as in a timing test."""

    channel: int = Field(ge=1, le=16)
    time_s: float
    """On the LSL clock. It must lie ahead."""
    seconds: float = Field(gt=0, le=10)
    microvolts: float = Field(1000.0, ge=-1e5, le=1e5)


class SimulateSettings(SourceSettings):
    """A board, its radio link and what its electrodes pick up."""

    listen: Address | None = None
    link: str | None = None
    channels: Literal[8, 16] | None = None
    file: str | None = None
    read: ReadOptions = ReadOptions()
    loop: bool = True

    seed: int = Field(0, ge=0)
    script: list[Activity] | None = None
    mains_hz: float = Field(50.0, gt=0, lt=125)
    open_channel: int | None = Field(None, ge=1, le=16)
    impedance_kohm: list[float] = Field([10.0], min_length=1, max_length=16)

    burst_ms: float = Field(0.0, ge=0, le=1000)
    delay_ms: float = Field(0.0, ge=0, le=1000)
    clock_ppm: float = Field(0.0, ge=-10_000, le=10_000)
    drift_ppm: float = Field(0.0, ge=0, le=1000)
    loss: float = Field(0.0, ge=0, le=1)
    corrupt: float = Field(0.0, ge=0, le=1)
    dropouts: list[Span] = Field([])
    unplug: list[Span] = Field([])

    def possible_outputs(self) -> dict[str, StreamInfo]:
        return {"": MARKERS}
