"""Settings of `heart`."""

from pydantic import Field

from earstream.schemas.errors import Fault, refuse
from earstream.schemas.settings import Settings, signal_of, unknown_labels
from earstream.schemas.streams import Channel, StreamInfo

_LEAST_RATE_HZ = 100


class HeartSettings(Settings):
    """A row per beat. Without `channel`, the heartbeat is sought in all electrodes."""

    channel: str | None = None
    """An ECG channel."""
    calibration_s: float = Field(40.0, ge=20, le=600)
    """How long it listens before each try to find the heartbeat."""

    def describe(self, source: StreamInfo) -> StreamInfo:
        signal = signal_of(source)
        faults = unknown_labels("channel", [self.channel] if self.channel else [], signal.labels)
        if signal.rate_hz < _LEAST_RATE_HZ:
            faults.append(
                Fault("input", f"beats need {_LEAST_RATE_HZ} samples/s. Read the raw EEG.")
            )
        refuse(faults)
        channels = [Channel(label="bpm", unit="1/min"), Channel(label="rr_ms", unit="ms")]
        return signal.replace(type="Features", rate_hz=0, channels=channels)
