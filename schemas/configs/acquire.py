"""Settings of `acquire`."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field, field_validator

from earstream.schemas.cyton import (
    AUX_CHANNELS,
    COUNTER,
    DAISY_DELAY_S,
    FRAME_RATE_HZ,
    REFERENCE_UV,
    Gain,
)
from earstream.schemas.errors import Fault, SettingsError, refuse, suggest
from earstream.schemas.montages import MONTAGES, numbered_labels
from earstream.schemas.settings import Names, SourceSettings, Table, unknown_labels
from earstream.schemas.streams import INVERTED, MICROVOLTS, Channel, Polarity, StreamInfo


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


class AcquireSettings(SourceSettings):
    """An OpenBCI Cyton or Cyton+Daisy, connected through its USB dongle."""

    gap_advice: ClassVar[str] = (
        "If such gaps keep coming, bring the dongle nearer to the board on a USB extension, and "
        "charge the battery."
    )

    port: str = Field("auto", min_length=1)
    """The serial port: `auto`, a device, a pyserial URL, or `simulate`."""
    channels: Literal["auto", 8, 16] = "auto"
    """The number of channels: 8 disables a Daisy, and 16 requires one."""
    montage: str | None = None
    """The electrode layout: `ceegrid-2021`, `ceegrid-2022` or `ceegrid-2023`."""
    labels: Names | None = None
    """The channels' names, one for each channel."""
    gain: Annotated[list[Gain], BeforeValidator(_listed)] = Field([24], min_length=1)
    """The amplifier gain: one for all channels, or one for each."""
    off: Names = Field([])
    """Channels to switch off."""
    polarity: Polarity = INVERTED
    """The sign of the values. The default is the board's own, as in the GUI and BrainFlow."""
    aux: Literal["accel", "analog", "digital"] = "accel"
    """What the aux channels carry: the accelerometer, or the analog or digital pins."""
    test_signal: Literal["shorted", "dc", "slow", "fast"] | None = None
    """Record the ADC's internal test signal instead of the electrodes."""
    sd_card_h: float | None = Field(None, gt=0, le=24)
    """Also log to the board's SD card, at 250 Hz, in a file that holds this many hours."""
    wait_s: float = Field(3, ge=0)
    """How long to look for the board at the start."""

    @field_validator("montage")
    @classmethod
    def _known(cls, name: str | None) -> str | None:
        if name is not None and name not in MONTAGES:
            raise ValueError(f'there is no montage "{name}". {suggest(name, MONTAGES)}')
        return name

    def possible_outputs(self) -> dict[str, StreamInfo]:
        counts = [8, 16] if self.channels == "auto" else [self.channels]
        outputs, errors = {}, []
        for count in counts:
            try:
                outputs[f"if the board has {count} channels"] = self.describe_board(count)
            except SettingsError as error:
                errors.append(error)
        if not outputs:
            raise min(errors, key=lambda error: len(error.faults))
        return outputs

    def gains(self, count: int) -> list[int]:
        """One gain for each of `count` channels."""
        return list(self.gain * count if len(self.gain) == 1 else self.gain)

    def describe_board(self, count: int) -> StreamInfo:
        """The stream of a board with `count` channels: electrodes, aux inputs, then the counter."""
        montage = MONTAGES[self.montage] if self.montage else None
        labels = self.labels or list(montage.labels[:count] if montage else numbered_labels(count))
        faults = unknown_labels("off", self.off, labels)
        if not labels:
            cause = f"{self.montage} has no fixed pin order. List the electrodes by channel here."
            faults.append(Fault("labels", cause))
        for key, given in (("labels", len(labels)), ("gain", len(self.gains(count)))):
            if given and given != count:
                cause = f"{given} are given for a board of {count} channels. Give one per channel."
                faults.append(Fault(key, cause))
        refuse(faults)

        meta = {
            "manufacturer": "OpenBCI",
            "model": "Cyton" if count == 8 else "Cyton+Daisy",
            "precision": "24",
            "counter_step": str(count // 8),
            "polarity": self.polarity,
        }
        if montage:
            meta |= {"montage": str(self.montage), "reference": montage.reference}
            meta |= {"ground": montage.ground}
        electrodes = [
            Channel(
                label=label,
                unit=MICROVOLTS,
                type="EEG",
                gain=gain,
                full_scale=REFERENCE_UV / gain,
                delay_s=DAISY_DELAY_S if column >= 8 else 0.0,
            )
            for column, (label, gain) in enumerate(zip(labels, self.gains(count), strict=True))
        ]
        return StreamInfo(
            rate_hz=FRAME_RATE_HZ * 8 / count,
            channels=(*electrodes, *AUX_CHANNELS[self.aux], COUNTER),
            stamps="arrival",
            meta=meta,
        )


class Impedance(Table):
    """The arguments of the command `impedance`."""

    channels: Names = Field([])
    """The electrodes to measure. The default is every channel that is on."""
