"""`earstream calibrate`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from earstream.cli import common, learning, study
from earstream.cli.strength import calibrate_strength
from earstream.schemas.errors import EarstreamError, InputError, suggest

# Clench labels are shifted by the reaction time. Workload windows may span several short sums.
_RECIPES = {
    "bruxism": ["label_shift_s=0.35"],
    "workload": ["features.window_s=10", "features.hop_s=1", "features.segment_s=1"],
}


def calibrate(
    task: Annotated[str, typer.Argument(metavar="TASK", help="bruxism, workload or strength.")],
    out: Annotated[
        Path | None, typer.Option("--out", metavar="MODEL", help="Default: beside the recording.")
    ] = None,
    pipeline: Annotated[
        str, typer.Option("--pipeline", metavar="PIPELINE", help="Your pipeline file or preset.")
    ] = "cyton",
    protocol: Annotated[
        str | None, typer.Option(metavar="FILE", help="A protocol with prompts of your own.")
    ] = None,
    exclude: learning.Exclude = None,
    simulate: study.Simulate = False,
    no_browser: common.NoBrowser = False,
    force: common.Force = False,
    as_json: common.AsJson = False,
    overrides: common.Overrides = None,
) -> None:
    """Guide the wearer for a few minutes, and train their own model.

    `strength` takes ten seconds: it tells a running pipeline the wearer's firmest clench.
    """
    if task == "strength":
        calibrate_strength(pipeline, overrides or [], as_json)
        return
    from earstream.analysis.learning.dataset import Task, read_labelled
    from earstream.analysis.learning.training import Trainer
    from earstream.cli.study.guide import guide
    from earstream.formats.output import check_free
    from earstream.recordings.summary import summarise
    from earstream.schemas.reading import ReadOptions

    if task not in _RECIPES:
        hint = suggest(task, [*_RECIPES, "strength"])
        raise InputError(f'there is no calibration "{task}". {hint}')
    check_free([out] if out else [], force)
    sets = overrides or []
    folder = guide(
        protocol or f"calibrate-{task}", pipeline, None, None, simulate, not no_browser, sets
    )
    if not folder or not (files := sorted(folder.glob("sub-*/*.xdf"))):
        raise EarstreamError("No block was finished, so there is nothing to train on.")
    common.log.info("training on %s.", ", ".join(map(str, files)))
    recordings = read_labelled(files, ReadOptions())
    # Exclude dead electrodes rather than fail, so that the wearer need not repeat the protocol.
    if dead := sorted({x for each in recordings for x in summarise(each.source)["railed_or_flat"]}):
        common.log.warning("left out, as railed or flat: %s.", ", ".join(dead))
    trainer = Trainer.of(
        Task.of(task, recordings, []),
        recordings,
        "default",
        [*dead, *(exclude or ())],
        _RECIPES[task],
    )
    model, out = trainer.train(), out or folder / f"{task}.json"
    learning.save(model, out, force, files)
    sets = [*sets, *["acquire.port=simulate"] * simulate, f"{task}.model={out}"]
    words = ["earstream", "run", pipeline, *(part for each in sets for part in ("--set", each))]
    command = " ".join(f'"{word}"' if set(word) & set(" []{}()&'") else word for word in words)
    text = f"{learning.scores_text(model.scores)}\n\nUse it with:\n{command}"
    print(
        json.dumps({"model": str(out), "command": command, **model.scores}, indent=2)
        if as_json
        else text
    )
