"""Settings of `dejitter`."""

from typing import ClassVar, Literal

from pydantic import Field

from earstream.schemas.cyton import ANALOG_STEP_COUNTS, PIN_LABELS, Pin
from earstream.schemas.errors import Fault, SettingsError
from earstream.schemas.settings import Settings, signal_of
from earstream.schemas.streams import StreamInfo

Method = Literal["live", "smooth", "chunk"]
LAG_KEY = "compensated_lag"
"""LSL's metadata key for the lag, in seconds, that was subtracted from a stream's stamps."""


class DejitterSettings(Settings):
    """Stamps each sample with the time at which it was taken."""

    extra_outputs: ClassVar[tuple[str, ...]] = ("aux",)
    finds_gaps: ClassVar[bool] = True
    keeps_signal: ClassVar[bool] = True

    method: Method = "live"
    """How sampling times are estimated. `smooth` works only on files."""
    lag_ms: float = Field(0.0, ge=-10_000, le=10_000)
    """The set-up's constant delay, which is subtracted from every stamp."""
    triggers: list[Pin] | None = None
    """The board's pins whose edges become markers. The default is all that the stream has."""
    trigger_step: float = Field(ANALOG_STEP_COUNTS, gt=0, le=1023)
    """The least change within 40 ms, in counts, that is an edge on an analog pin."""

    @staticmethod
    def compensated_s(source: StreamInfo) -> float:
        """The lag that has already been subtracted from a stream's stamps."""
        try:
            done_s = float(source.meta.get(LAG_KEY, 0))
        except ValueError:
            return 0.0
        return done_s if abs(done_s) <= 10 else 0.0

    def remaining_lag_s(self, source: StreamInfo) -> float:
        """The part of `lag_ms` that has not been subtracted from `source` yet."""
        return self.lag_ms / 1000 - self.compensated_s(source) if self.lag_ms else 0.0

    def meta(self, source: StreamInfo) -> dict[str, str]:
        """The source's metadata, with the compensated lag."""
        return {**source.meta, LAG_KEY: f"{self.lag_ms / 1000:g}"} if self.lag_ms else source.meta

    def is_row_for_row(self, source: StreamInfo) -> bool:
        # Somebody may be waiting for the marker of a trigger.
        has_triggers = source.columns("Marker") or any(x in PIN_LABELS for x in source.labels)
        return self.method == "live" and not has_triggers

    def describe(self, source: StreamInfo) -> StreamInfo:
        if self.method == "smooth" and source.stamps == "arrival":
            cause = '"smooth" needs the whole recording, so it works only on files. Use "live".'
            raise SettingsError([Fault("method", cause)])
        missing = [pin for pin in self.triggers or () if pin not in source.labels]
        # A file's reader has found its triggers already.
        if missing and source.stamps == "arrival":
            mode = "analog" if missing[0].startswith("A") else "digital"
            cause = f'the input has no pin {missing[0]}. Set aux = "{mode}" for the board.'
            raise SettingsError([Fault("triggers", cause)])
        return signal_of(source).replace(stamps="sampled", meta=self.meta(source))

    def describe_extra(self, source: StreamInfo) -> dict[str, StreamInfo]:
        others = [channel for channel in source.channels if not channel.is_signal]
        if not others:
            return {}
        return {"aux": self.describe(source).replace(type="AUX", channels=others)}
