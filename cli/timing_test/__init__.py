"""`earstream timing-test`."""

from pathlib import Path
from typing import Annotated

import typer

from earstream.cli import common


def timing_test(
    pipeline: common.PipelineArgument = "cyton",
    sound: Annotated[bool, typer.Option("--sound", help="Pulse from the sound card.")] = False,
    rts: Annotated[
        str | None, typer.Option(metavar="PORT", help="Pulse from this serial port's RTS line.")
    ] = None,
    simulate: Annotated[bool, typer.Option("--simulate", help="Test the simulator.")] = False,
    trials: Annotated[int, typer.Option(min=3, metavar="N", help="About one a second.")] = 100,
    out: common.OutFolder = Path("timing-test"),
    as_json: common.AsJson = False,
    overrides: common.Overrides = None,
) -> None:
    """Measure the set-up's lag and jitter with pulses wired into a channel.

    Nobody may wear the electrodes.
    """
    from earstream.cli.report import show
    from earstream.cli.timing_test.session import measure
    from earstream.schemas.errors import InputError

    if sound + bool(rts) + simulate != 1:
        raise InputError("say where the pulse comes from: --sound, --rts PORT or --simulate.")
    settings = [*["acquire.port=simulate"] * simulate, *(overrides or ())]
    show(measure(pipeline, settings, sound, rts, trials, out), out, as_json)
