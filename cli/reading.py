"""The options with which a user settles what a file leaves open."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from earstream.cli.common import checked

if TYPE_CHECKING:
    from earstream.schemas.reading import ReadOptions

File = Annotated[Path, typer.Argument(metavar="FILE", help="A recording, in any format.")]
Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings.")]
Rate = Annotated[
    float | None, typer.Option("--rate", metavar="HZ", help="The rate, if the file lacks it.")
]
Unit = Annotated[str | None, typer.Option(metavar="V|mV|uV|nV", help="The unit of its values.")]
Gain = Annotated[int | None, typer.Option(metavar="N", help="The board's gain, if not 24.")]
Stream = Annotated[str | None, typer.Option(metavar="NAME", help="Which stream of an XDF file.")]
Decimal = Annotated[str | None, typer.Option(metavar=".|,", help="A table's decimal mark.")]


def options(
    rate_hz: float | None,
    unit: str | None,
    gain: int | None,
    stream: str | None,
    decimal: str | None,
) -> "ReadOptions":
    """The options, validated."""
    from earstream.schemas.reading import ReadOptions

    return checked(
        ReadOptions, rate_hz=rate_hz, unit=unit, gain=gain, stream=stream, decimal=decimal
    )
