"""Settings of `classify`, and what each decider needs from the services before it."""

from typing import Literal, NamedTuple

from pydantic import Field

from earstream.schemas.configs.features import DEFAULT_BANDS, FeaturesSettings
from earstream.schemas.configs.filter import (
    AsrSettings,
    BandpassSettings,
    FilterSettings,
    NlmsSettings,
    NotchSettings,
)
from earstream.schemas.errors import Fault, refuse
from earstream.schemas.settings import Names, Settings, unknown_labels
from earstream.schemas.streams import Channel, StreamInfo

MUSCLE_BAND = "gamma"
"""Jaw muscles are loud from 20 Hz up. This part of their range is above blinks and most EEG, and
below the mains and a Daisy's Nyquist frequency."""


class Needs(NamedTuple):
    """The features that a decider reads, and the filter to use if the pipeline's will not do."""

    features: FeaturesSettings
    filter: FilterSettings

    def met_by_features(self, offered: FeaturesSettings) -> bool:
        """Whether `offered` includes all the needed columns, computed in the same way."""
        same = ("window_s", "hop_s", "segment_s")
        return (
            all(getattr(offered, key) == getattr(self.features, key) for key in same)
            and set(self.features.measures) <= set(offered.measures)
            and self.features.bands.items() <= offered.bands.items()
        )

    def filter_from(self, offered: FilterSettings) -> FilterSettings:
        """`offered`, with the least change that removes the mains and keeps the needed bands.

        The user's choice of channels and reference thus holds for the decider too.
        """
        bands = self.features.bands.values()
        notch, bandpass = self.filter.steps
        steps = [
            bandpass
            if isinstance(step, BandpassSettings) and not all(step.passes(*each) for each in bands)
            else step
            for step in offered.steps
            if not isinstance(step, AsrSettings)  # To ASR, a clench is an artefact.
        ]
        if not any(
            isinstance(step, NotchSettings)
            or (isinstance(step, NlmsSettings) and step.reference != "accel")
            for step in steps
        ):
            steps.insert(0, notch)
        if not any(isinstance(step, BandpassSettings) for step in steps):
            steps.append(bandpass)
        return FilterSettings(steps=steps)


def _builtin(window_s: float, hop_s: float, *bands: str) -> Needs:
    edges = {name: DEFAULT_BANDS[name] for name in bands}
    return Needs(
        FeaturesSettings(window_s=window_s, hop_s=hop_s, bands=edges),
        FilterSettings(steps=[NotchSettings(), BandpassSettings(low_hz=1, high_hz=45)]),
    )


class ClassifySettings(Settings):
    """A decider."""

    model: Literal["bruxism", "workload"]
    channels: Names | None = Field(None, min_length=1)
    min_channels: int = Field(1, ge=1)
    threshold_db: float = Field(10.0, gt=0, le=60)
    baseline_s: float = Field(60.0, ge=5, le=3600)
    markers: str | None = None
    baseline_start: str = "baseline/start"
    baseline_end: str = "baseline/end"

    def needs(self) -> Needs:
        """What the pipeline must provide upstream."""
        if self.model == "bruxism":
            return _builtin(0.5, 0.125, MUSCLE_BAND)
        return _builtin(2.0, 0.25, "theta", "alpha", MUSCLE_BAND)

    def side_inputs(self) -> dict[str, str]:
        return {"markers": self.markers} if self.markers else {}

    def columns(self, source: StreamInfo, band: str) -> list[int]:
        """Where `source` holds the power in `band`, for each electrode in use."""
        if self.channels is None:
            return source.columns(band)
        return [source.labels.index(f"{label}_{band}") for label in self.channels]

    def describe(self, source: StreamInfo) -> StreamInfo:
        refuse(self._faults(source))
        if self.model == "bruxism":
            others = [Channel(label="clench"), Channel(label="muscle_db", unit="dB")]
        else:
            others = [Channel(label="high"), Channel(label="theta_alpha_db", unit="dB")]
        channels = [Channel(label="probability", type="Probability"), *others]
        labels = "none,clench" if self.model == "bruxism" else "low,high"
        meta = {**source.meta, "labels": labels}
        return source.replace(type="Decision", channels=channels, meta=meta)

    def _faults(self, source: StreamInfo) -> list[Fault]:
        bands = self.needs().features.bands
        if missing := [band for band in bands if not source.columns(band)]:
            cause = (
                f"{self.model} needs the power in {', '.join(missing)}, which its input lacks. "
                "Read a stream of EEG, or a features service with these bands."
            )
            return [Fault("input", cause)]
        suffix = f"_{MUSCLE_BAND}"
        electrodes = [source.labels[i].removesuffix(suffix) for i in source.columns(MUSCLE_BAND)]
        faults = unknown_labels("channels", self.channels or [], electrodes)
        if self.min_channels > (count := len(self.channels or electrodes)):
            faults.append(Fault("min_channels", f"only {count} channels are in use. Lower it."))
        return faults
