"""`earstream demo`."""

from typing import Annotated

import typer

from earstream.cli import common
from earstream.cli.simulate import Channels, FromFile


def demo(
    file: FromFile = None,
    seconds: Annotated[
        float | None,
        typer.Option(min=0, metavar="N", help="Stop early. Default: 90, or the whole recording."),
    ] = None,
    channels: Channels = None,
    record: common.RecordFile = None,
    no_browser: common.NoBrowser = False,
    overrides: common.Overrides = None,
    as_json: common.AsJson = False,
) -> None:
    """Run the whole chain on a simulated board, and watch it."""
    from earstream.cli.demo.show import show

    show(file, seconds, channels, record, overrides or [], as_json, not no_browser)
