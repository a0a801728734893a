"""The base of every service's settings, and the checks that several of them share."""

from collections import Counter
from collections.abc import Iterable
from typing import Annotated, ClassVar

from pydantic import AfterValidator, BaseModel, ConfigDict

from earstream.schemas.errors import Fault, SettingsError, suggest
from earstream.schemas.streams import StreamInfo

NEAREST_AUX = "^aux"
"""As a side input: the `aux` output of the closest service upstream that has one."""


class Table(BaseModel):
    """A table of a pipeline file. A misspelt key is an error, never a silent default."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,
    )


class Settings(Table):
    """A stage's settings, and what follows from them before any sample exists."""

    extra_outputs: ClassVar[tuple[str, ...]] = ()
    """The names of the outputs besides the main one."""
    finds_gaps: ClassVar[bool] = False
    """Whether the stage detects lost samples itself, so that the runtime need not estimate them."""
    live_settings: ClassVar[tuple[str, ...] | None] = None
    """The settings that `set` may change during a run. None: all of a user's, none of ours."""
    keeps_signal: ClassVar[bool] = False
    """Whether its main output holds the input's values unchanged."""
    live_only: ClassVar[bool] = False
    """Whether the service is left out when the pipeline runs over a file."""
    needs_lsl_listeners: ClassVar[bool] = False
    """Whether acquisition waits until the pipeline's LSL streams have consumers."""

    def describe(self, source: StreamInfo) -> StreamInfo:
        """The main output, given the input. Raises `InputError` if the two cannot work together."""
        return source

    def describe_extra(self, source: StreamInfo) -> dict[str, StreamInfo]:
        """The extra outputs that this input gives rise to."""
        return {}

    def wake_every_rows(self, source: StreamInfo) -> int:
        """It needs its input only at each row whose number, counted from 1, is a multiple of this.

        A publisher holds the rows between back, which saves waking the process for each.
        """
        return 1

    def is_row_for_row(self, source: StreamInfo) -> bool:
        """Whether each input row gives one output row with the same number, and no urgent event.

        Such a stage is woken only when one of its readers needs rows.
        """
        return False

    def side_inputs(self) -> dict[str, str]:
        """Further streams to read, by the names under which the stage receives them."""
        return {}


class RelaySettings(Settings):
    """Passes its input on unchanged, as from LSL to ZeroMQ."""

    keeps_signal: ClassVar[bool] = True


class SourceSettings(Settings):
    """Settings of a service that reads no stream. Offline, the file takes its place."""

    keeps_signal: ClassVar[bool] = True
    samples_live: ClassVar[bool] = True
    """Whether its samples are lost while the computer sleeps. A file's are not."""
    auxiliary: ClassVar[bool] = False
    """Whether the run neither waits for its streams to end, nor fails if they stop."""
    gap_advice: ClassVar[str] = ""
    """What the log tells the user to do when samples of this source are lost."""

    def clock_speed(self) -> float:
        """How much faster than real time its stamps advance."""
        return 1.0

    def possible_outputs(self) -> dict[str, StreamInfo]:
        """What it may turn out to publish, by the circumstance that leads there."""
        return {}


class SinkSettings(Settings):
    """Settings of a service that reads any number of streams, and publishes only events."""

    live_only: ClassVar[bool] = True
    takes_input: ClassVar[bool] = False
    """Whether it reads the one stream that `input` names, in place of `streams`."""

    def streams(self) -> list[str] | None:
        """The streams to read; None for all that the pipeline publishes over LSL."""
        return None


class OutputSettings(SinkSettings):
    """Settings of a sink that passes one stream on to something outside the pipeline."""

    takes_input: ClassVar[bool] = True

    def streams(self) -> list[str]:
        return []


def signal_of(source: StreamInfo) -> StreamInfo:
    """The electrodes of a regularly sampled stream; refuses any other kind of stream."""
    if source.format == "string" or not source.rate_hz or not source.signal_columns:
        cause = (
            f"this service needs electrodes sampled at a regular rate, but its input holds "
            f"{source.type or 'other'} rows ({', '.join(source.labels[:4])}). Read another stream."
        )
        raise SettingsError([Fault("input", cause)])
    return source.pick(source.signal_columns)


def beyond_nyquist(place: str, hz: float, rate_hz: float) -> list[Fault]:
    """A fault if a stream at `rate_hz` cannot hold the frequency `hz`."""
    if hz < rate_hz / 2:
        return []
    remedy = ", or use 8 channels at 250 samples/s" if rate_hz == 125 and hz < 125 else ""
    cause = (
        f"{hz:g} Hz cannot be measured at this stream's {rate_hz:g} samples/s. "
        f"Set it below {rate_hz / 2:g} Hz{remedy}."
    )
    return [Fault(place, cause)]


def unknown_labels(place: str, wanted: Iterable[str], labels: list[str]) -> list[Fault]:
    """A fault for each of `wanted` that is not among `labels`."""
    return [
        Fault(place, f'there is no channel "{label}". {suggest(label, labels)}')
        for label in wanted
        if label not in labels
    ]


def _distinct(names: list[str]) -> list[str]:
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f'"{twice[0]}" is there twice. Give each name once.')
    if not all(name.strip() and name.isprintable() for name in names):
        raise ValueError("a name is empty or holds a control character. Use printable text.")
    return names


Names = Annotated[list[str], AfterValidator(_distinct)]


def host_and_port(address: str) -> tuple[str, int]:
    """Split `HOST:PORT`."""
    host, _, port = address.rpartition(":")
    if not (host.replace(".", "").replace("-", "").replace("_", "").isalnum() and port.isdecimal()):
        raise ValueError(f'"{address}" is not an address. Write HOST:PORT, as in 127.0.0.1:7000.')
    if int(port) > 65535:
        raise ValueError(f"there is no port {port}. Choose one up to 65535.")
    return host, int(port)


def _address(address: str) -> str:
    host_and_port(address)
    return address


Address = Annotated[str, AfterValidator(_address)]
