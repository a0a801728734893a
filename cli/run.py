"""`earstream run`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from earstream.cli import common


def run(
    pipeline: common.PipelineArgument,
    seconds: common.Seconds = None,
    fused: Annotated[
        bool, typer.Option("--fused", help="One process: lighter, but nothing is restarted.")
    ] = False,
    record: common.RecordFile = None,
    wait_for_consumers: Annotated[
        bool,
        typer.Option(
            "--wait-for-consumers", help="Start acquisition once LSL inlets have connected."
        ),
    ] = False,
    dashboard: Annotated[
        bool, typer.Option("--dashboard", help="Serve the live dashboard.")
    ] = False,
    replay: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Play a recording in place of the source.")
    ] = None,
    speed: Annotated[
        float | None, typer.Option(metavar="N", help="Replay at N times real time.")
    ] = None,
    overrides: common.Overrides = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="At the end, print the account as JSON.")
    ] = False,
) -> None:
    """Start a pipeline and keep it running. Ctrl-C stops it; a second stops it at once."""
    from earstream.planning.document import read_document
    from earstream.planning.replay import replay_in
    from earstream.runtime.supervisor.supervisor import Supervisor

    document = read_document(pipeline, overrides or ())
    if dashboard:
        document.ensure("dashboard")
    replay_in(document, replay, speed)
    planned = common.prepare(document, record)
    supervisor = Supervisor(planned, fused)
    common.on_interrupt(supervisor.stop, supervisor.hurry)
    try:
        supervisor.run(seconds and seconds / (speed or 1), wait_for_consumers)
    finally:
        if as_json and supervisor.account:
            print(json.dumps(supervisor.account.model_dump(mode="json"), indent=2))
    common.exit_by_account(supervisor.account)
