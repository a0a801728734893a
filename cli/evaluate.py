"""`earstream evaluate`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from earstream.cli import common, learning, reading


@reading.with_options
def evaluate(
    options: reading.Options,
    task: Annotated[
        str, typer.Argument(help="A task to cross-validate, as for train; or a model's file.")
    ],
    files: reading.Files,
    positive: learning.Positive = None,
    recipe: Annotated[
        str, typer.Option(metavar="NAME", help="As for train; or builtin, the untrained decider.")
    ] = "default",
    by: Annotated[
        str | None,
        typer.Option(
            metavar="person|day|file|trial",
            help="What each fold leaves out, which is also the unit of the intervals. Default: the "
            "first that the files allow.",
        ),
    ] = None,
    exclude: learning.Exclude = None,
    overrides: learning.Overrides = None,
    trust: learning.Trust = None,
    as_json: common.AsJson = False,
) -> None:
    """Score a recipe or a model on labelled recordings that it has not seen."""
    from earstream.analysis.json_values import plain
    from earstream.analysis.learning.dataset import Task, read_labelled
    from earstream.analysis.learning.judging import judge
    from earstream.analysis.learning.training import Trainer
    from earstream.schemas.configs.classify import BUILT_IN_DECIDERS

    recordings = read_labelled(files, options)
    if recipe == "builtin" or (
        task not in BUILT_IN_DECIDERS and (Path(task).suffix or Path(task).is_file())
    ):
        scores = judge(task, recordings, positive or [], trust or [], exclude or [], by)
    else:
        wanted = Task.of(task, recordings, positive or ())
        scores = Trainer.of(wanted, recordings, recipe, exclude or (), overrides or ()).evaluate(by)
    text = learning.scores_text(scores := plain(scores))
    print(json.dumps(scores, indent=2) if as_json else text)
