"""`earstream study`."""

import json
import shutil
from pathlib import Path
from typing import Annotated, Any

import typer

from earstream.cli import common
from earstream.schemas.errors import EarstreamError, InputError

app = typer.Typer(help="Guided experiments, in the lab and at home.", no_args_is_help=True)

StudyArgument = Annotated[
    str, typer.Argument(metavar="STUDY", help="A study's folder, a protocol's file, or a name.")
]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The study's folder.")]
DataFolder = Annotated[Path, typer.Argument(metavar="DIR", help="The server's folder.")]
Pipeline = Annotated[
    str | None,
    typer.Option(
        "--pipeline", metavar="PIPELINE", help="Default: the study's pipeline.toml, or cyton."
    ),
]
Simulate = Annotated[
    bool, typer.Option("--simulate", help="Use a simulated participant who follows the prompts.")
]
OwnKey = Annotated[
    Path | None,
    typer.Option(
        "--key", metavar="FILE", help="Your secret key. Default: in the private folder beside DIR."
    ),
]
Participants = Annotated[
    int, typer.Option(min=0, max=10_000, metavar="N", help="The number of invitation codes to add.")
]


@app.command()
def run(
    study: StudyArgument,
    pipeline: Pipeline = None,
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder to store in and resume from.")
    ] = None,
    participant: Annotated[str | None, typer.Option(metavar="ID", help="Default: random.")] = None,
    simulate: Simulate = False,
    no_browser: common.NoBrowser = False,
    overrides: common.Overrides = None,
) -> None:
    """Guide a participant in the browser.

    These protocols come with earstream: eyes, bruxism, arithmetic, oddball, imagery.
    """
    from earstream.cli.study.guide import guide

    if folder := guide(
        study, pipeline, data, participant, simulate, not no_browser, overrides or []
    ):
        print(folder)


@app.command()
def init(folder: Folder, participants: Participants = 5) -> None:
    """Write an example home study, with its keys and invitation codes."""
    from earstream.cli.study.keys import make_keys
    from earstream.runtime.extras import optional
    from earstream.services.study.loader import SHIPPED

    optional("pyrage", "study")
    try:
        if folder.exists() and any(folder.iterdir()):
            raise InputError(f"{folder} is not empty. Choose a new folder.")
        shutil.copytree(
            SHIPPED / "example", folder, copy_function=shutil.copyfile, dirs_exist_ok=True
        )
    except OSError as error:
        raise InputError(f"{folder} cannot be written ({error.strerror}).") from None
    print(f"Wrote {folder}.\n{make_keys(folder, participants)}")


@app.command()
def check(study: StudyArgument, as_json: common.AsJson = False) -> None:
    """Validate a protocol, its questionnaires and its pictures."""
    from earstream.schemas.study import Block
    from earstream.services.study.loader import load_study

    loaded = load_study(study)
    protocol = loaded.protocol
    rows = [("day", "scenario", "blocks", "minutes of recording", "questionnaires")]
    for day, names in enumerate(protocol.schedule, 1):
        for name in names:
            steps = protocol.scenarios[name].steps
            seconds = [step.planned_s for step in steps if isinstance(step, Block)]
            asked = ", ".join(dict.fromkeys(step for step in steps if isinstance(step, str)))
            rows.append((str(day), name, str(len(seconds)), f"{sum(seconds) / 60:.1f}", asked))
    forms = {".".join(key): each.model_dump() for key, each in loaded.questionnaires.items()}
    whole = json.dumps({**protocol.model_dump(), "questionnaires": forms}, indent=2)
    for warning in loaded.warnings:
        common.log.warning("%s", warning)
    verdict = "is not ready for participants: see the warnings" if loaded.warnings else "is valid"
    print(whole if as_json else f"{study} {verdict}.\n\n{common.columns(rows)}")


@app.command()
def keys(folder: Folder, participants: Participants = 0) -> None:
    """Add invitation codes, and a key pair if there is none."""
    from earstream.cli.study.keys import make_keys

    print(make_keys(folder, participants))


@app.command()
def pack(
    folder: Folder,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="Default: DIR-packed.")
    ] = None,
    force: common.Force = False,
) -> None:
    """Write a folder that participants start with a double click."""
    from earstream.cli.study import packing
    from earstream.cli.study.keys import beside

    out = out or beside(folder, "packed")
    for warning in packing.pack(folder, out, force):
        common.log.warning("%s", warning)
    print(f"Wrote {out}. Give each participant a copy of it, and one invitation code.")


@app.command()
def progress(
    folder: DataFolder,
    as_json: common.AsJson = False,
    study: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For the planned steps. Default: the one beside DIR."),
    ] = None,
    key: OwnKey = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="FILE", help="Also write a .csv or .tsv for a spreadsheet."),
    ] = None,
    force: common.Force = False,
) -> None:
    """Show how far each invited participant is."""
    from earstream.analysis.studies import decryptor, overview
    from earstream.analysis.studies.tables import write_table
    from earstream.cli.study.keys import key_beside, study_beside
    from earstream.formats.output import staged
    from earstream.services.study.loader import load_study

    key, in_lab = key or key_beside(folder), any(folder.glob("items/*.h5"))
    protocol = load_study(str(study)).protocol if study else study_beside(folder)
    rows = overview.progress(folder, protocol, decryptor(key) if key or in_lab else None)
    if out and rows:
        with staged(out.parent, force) as stage:
            # A spreadsheet would read a bare ID such as 1234e567 as a number.
            named = [row | {"participant": f"sub-{row['participant']}"} for row in rows]
            write_table(stage / out.name, list(rows[0]), named)
    _print_rows(rows, as_json, "Nobody is invited yet.")
    if rows and not as_json and not (protocol and (key or in_lab)):
        print("\nPlanned steps need --study. Minutes and signal quality need --key.")


@app.command()
def export(
    folder: DataFolder,
    out: common.OutFolder,
    key: Annotated[Path | None, typer.Option(metavar="FILE", help="Your secret key.")] = None,
    consents: Annotated[
        bool, typer.Option("--consents", help="Only the consent forms, which hold the names.")
    ] = False,
    force: common.Force = False,
) -> None:
    """Decrypt to XDF, BDF, JSON and tables, for train, report and MNE."""
    from earstream.analysis import studies
    from earstream.analysis.studies.consents import export_consents
    from earstream.runtime.extras import optional

    optional("h5py", "study")
    if consents:
        count, failures = export_consents(folder, key, out, force)
    else:
        count, failures = studies.export(folder, studies.decryptor(key), out, force)
    print(f"{'Forms' if consents else 'Blocks'} written to {out}: {count}")
    if failures:
        raise EarstreamError(f"{failures} files could not be read, and were left out.")


@app.command()
def consents(
    folder: DataFolder,
    key: OwnKey = None,
    names: Annotated[bool, typer.Option("--names", help="Show who signed each form.")] = False,
    as_json: common.AsJson = False,
) -> None:
    """Check that each data set has a signed consent form. Needs the private folder."""
    from earstream.analysis.studies.consents import check_consents
    from earstream.cli.study.keys import key_beside

    rows = check_consents(folder, key or key_beside(folder), names)
    _print_rows(rows, as_json, "There is no data yet.")
    if missing := [row["participant"] for row in rows if not row["consent"]]:
        raise EarstreamError(
            f"No consent was found for {', '.join(missing)}. Do not use that data."
        )


@app.command()
def erase(
    folder: DataFolder,
    participants: Annotated[
        list[str] | None, typer.Argument(metavar="[ID]...", help="Default: all who have withdrawn.")
    ] = None,
    key: OwnKey = None,
) -> None:
    """Delete withdrawn participants from the server, for good.

    That covers their data and their consent forms.
    """
    from earstream.analysis.studies import consents as forms
    from earstream.cli.study.keys import key_beside

    deleted = forms.erase(folder, key or key_beside(folder), participants or [])
    for participant, count in deleted.items():
        print(f"Erased {participant}. Files deleted: {count}")
    again = "Repeat `study export --force` and your reports, and check your backups."
    print(again if deleted else "Nobody has withdrawn.")


def _print_rows(rows: list[dict[str, Any]], as_json: bool, if_none: str) -> None:
    from earstream.analysis.studies.tables import cell_text

    if as_json or not rows:
        print(json.dumps(rows, indent=2) if as_json else if_none)
    else:
        print(common.columns([list(rows[0]), *([*map(cell_text, x.values())] for x in rows)]))
