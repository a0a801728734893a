"""`earstream dejitter`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from earstream.cli import common, reading


def dejitter(
    file: reading.File,
    out: Annotated[
        Path,
        typer.Option("--out", metavar="OUT", help="The result; its extension sets the format."),
    ],
    method: Annotated[str, typer.Option(metavar="live|smooth|chunk")] = "smooth",
    lag_ms: Annotated[float, typer.Option(metavar="MS", help="Take this off every stamp.")] = 0,
    force: common.Force = False,
    as_json: common.AsJson = False,
    rate: reading.Rate = None,
    unit: reading.Unit = None,
    gain: reading.Gain = None,
    stream: reading.Stream = None,
    decimal: reading.Decimal = None,
) -> None:
    """Repair the stamps of a recording or a counter,arrival_s table."""
    from earstream.analysis.repair import repair
    from earstream.schemas.configs.dejitter import DejitterSettings

    settings = common.checked(DejitterSettings, method=method, lag_ms=lag_ms)
    options = reading.options(rate, unit, gain, stream, decimal)
    facts = {"file": str(out), **repair(file, out, settings, options, force)}
    rows = [(key, str(value)) for key, value in facts.items() if value is not None]
    print(json.dumps(facts, indent=2) if as_json else common.columns(rows))
