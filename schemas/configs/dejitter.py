"""Settings of `dejitter`."""

from typing import ClassVar

from earstream.schemas.settings import Settings, signal_of
from earstream.schemas.streams import StreamInfo


class DejitterSettings(Settings):
    """Stamps each sample with the time at which it was taken."""

    extra_outputs: ClassVar[tuple[str, ...]] = ("aux",)
    finds_gaps: ClassVar[bool] = True

    def describe(self, source: StreamInfo) -> StreamInfo:
        return signal_of(source).replace(stamps="sampled")

    def describe_extra(self, source: StreamInfo) -> dict[str, StreamInfo]:
        others = [channel for channel in source.channels if not channel.is_signal]
        if not others:
            return {}
        return {"aux": self.describe(source).replace(type="AUX", channels=others)}
