"""`earstream process`."""

import sys
from typing import Annotated

import typer

from earstream.cli import common, reading


def process(
    pipeline: common.PipelineArgument,
    files: reading.Files,
    out: common.OutFolder,
    jobs: Annotated[int, typer.Option(min=1, metavar="N", help="Files to work on at once.")] = 1,
    force: common.Force = False,
    overrides: common.Overrides = None,
    rate: reading.Rate = None,
    unit: reading.Unit = None,
    gain: reading.Gain = None,
    stream: reading.Stream = None,
    decimal: reading.Decimal = None,
) -> None:
    """Run a pipeline over recordings, which take the place of its source."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    from earstream.analysis.batch import process_files
    from earstream.analysis.offline import Offline
    from earstream.runtime.config.document import read_document

    options = reading.options(rate, unit, gain, stream, decimal)
    offline = Offline(read_document(pipeline, overrides or ()))
    failures = []
    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    progress = Progress(
        *columns,
        console=console,
        disable=not console.is_terminal,
        redirect_stdout=sys.stdout.isatty(),
        transient=True,
    )
    with progress:
        outcomes = process_files(offline, files, options, out, force, jobs)
        for outcome in progress.track(outcomes, len(files), description="processing"):
            print(outcome.message, file=sys.stderr if outcome.exit_status else sys.stdout)
            failures += [outcome.exit_status] * bool(outcome.exit_status)
    if failures:
        if len(files) > 1:
            print(f"{len(failures)} of {len(files)} files failed.", file=sys.stderr)
        raise typer.Exit(min(failures))
