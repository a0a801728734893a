"""A stream's description, which every reader gets before the first sample."""

from collections.abc import Iterable
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field

MAX_CHANNELS = 8192
MAX_RATE_HZ = 100_000
MICROVOLTS = "microvolts"
VERBATIM_HEADER = "lsl_header"
"""The key in `meta` for the XML header of a stream that is passed on verbatim."""
SOURCE_KEY = "signal_source"
"""The key in `meta` that names a stream's board, in a pipeline that has several."""

Polarity = Literal["reference-minus-electrode", "electrode-minus-reference"]
"""The values of `meta["polarity"]`. Where that key is absent, the sign is unknown."""
INVERTED: Polarity = "reference-minus-electrode"
UPRIGHT: Polarity = "electrode-minus-reference"

# Other programs type their electrodes in many ways, or not at all. So a channel counts as signal
# unless its type says otherwise.
_NOT_SIGNAL = {"acc", "accelerometer", "aux", "counter", "marker", "markers", "stim", "trigger"}


class Channel(BaseModel):
    """One column of a stream."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    label: str
    """The channel's name, such as "L1" or "CH1_alpha"."""
    unit: str = ""
    """As LSL spells it, such as "microvolts". Empty if unknown."""
    type: str = ""
    """What it measures, such as "EEG", "AUX" or a band's name."""
    gain: float | None = Field(None, gt=0)
    """The amplifier's gain, if known. The values already allow for it."""
    full_scale: float | None = Field(None, gt=0)
    """The largest magnitude that the amplifier can report, in `unit`."""
    delay_s: float = Field(0.0, ge=-10, le=10)
    """How much older than its time stamp a value of this channel is."""

    @property
    def is_signal(self) -> bool:
        """Whether this is an electrode, rather than a counter, a motion sensor or the like."""
        return self.type.lower() not in _NOT_SIGNAL


class StreamInfo(BaseModel):
    """The description of a stream."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    type: str = "EEG"
    """LSL's content type, such as "EEG" or "Markers"."""
    rate_hz: float = Field(ge=0, le=MAX_RATE_HZ)
    """Nominal rows per second; 0 for a stream without a regular rate."""
    channels: tuple[Channel, ...] = Field(min_length=1, max_length=MAX_CHANNELS)
    """One for each column."""
    format: Literal["float32", "string"] = "float32"
    """The type of the values: "string" in a marker stream."""
    stamps: Literal["sampled", "arrival"] = "sampled"
    """Whether stamps say when a row was taken, or only when it reached a computer."""
    meta: dict[str, str] = {}
    """Facts about the acquisition, such as `manufacturer`, `model`, `reference` and `polarity`."""

    @property
    def labels(self) -> list[str]:
        """The channels' labels, in column order."""
        return [channel.label for channel in self.channels]

    @property
    def signal_columns(self) -> list[int]:
        """The columns that hold electrodes."""
        return [column for column, channel in enumerate(self.channels) if channel.is_signal]

    @property
    def sign(self) -> int | None:
        """The factor, 1 or -1, that makes values electrode minus reference. None if unknown."""
        signs: dict[str, int] = {UPRIGHT: 1, INVERTED: -1}
        return signs.get(self.meta.get("polarity", ""))

    @property
    def is_verbatim(self) -> bool:
        """Whether it is another program's LSL stream, passed on in its own number type."""
        return VERBATIM_HEADER in self.meta

    def columns(self, type: str) -> list[int]:
        """The columns whose channel type is `type`, in any letter case."""
        return [i for i, each in enumerate(self.channels) if each.type.lower() == type.lower()]

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed."""
        return type(self)(**{**dict(self), **changes})

    def of_source(self, source: str) -> Self:
        """A copy that names the board that it comes from."""
        return self.replace(meta={**self.meta, SOURCE_KEY: source})

    def pick(self, columns: Iterable[int]) -> Self:
        """A copy with only these columns."""
        return self.replace(channels=[self.channels[column] for column in columns])


MARKERS = StreamInfo(
    type="Markers", rate_hz=0, channels=(Channel(label="event", type="Marker"),), format="string"
)
