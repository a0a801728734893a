"""`study export`: every participant's steps as XDF, BDF, JSON and tables."""

import json
import logging
import re
import shutil
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

from earstream.analysis.studies import sources
from earstream.analysis.studies.blocks import EVENT_COLUMNS, Row, write_block
from earstream.analysis.studies.sources import Decrypt, Step
from earstream.analysis.studies.tables import write_table
from earstream.formats import study_items
from earstream.formats.output import staged
from earstream.schemas.errors import EarstreamError, InputError

log = logging.getLogger(__name__)

SIMULATED = "simulated"
"""The subfolder for simulated data, in an export that also has real recordings."""
_EVENTS = "_phases_events.tsv"
"""Not STEM_events.tsv, which readers would apply to the BDF too, whose time axis differs."""
_STEP_COLUMNS = ("participant", "day", "scenario", "step")
_ANSWER_COLUMNS = (
    *(*_STEP_COLUMNS, "questionnaire", "question", "answer"),
    *("attempt", "time", "protocol_version", "simulated"),
)


@dataclass
class _Entry:
    """One item on its way into the export."""

    path: Path
    step: Step
    attempt: int = 1
    """Counts the finished attempts at a step, and apart from them the aborted ones."""
    questionnaires: dict[str, Any] = field(default_factory=dict)

    @property
    def stem(self) -> Path:
        step = self.step
        name = f"sub-{step.participant}_{step.place.stem}"
        folder = Path(f"sub-{step.participant}", study_items.ABORTED if step.aborted else "")
        return folder / (name if self.attempt == 1 else f"{name}_try{self.attempt}")

    @property
    def identity(self) -> Row:
        names = {*_STEP_COLUMNS, "questionnaire", "time", "protocol_version", "simulated"}
        return {**self.step.model_dump(include=names), "attempt": self.attempt}


def export(folder: Path, decrypt: Decrypt, out: Path, force: bool) -> tuple[int, int]:
    """Returns how many finished blocks were written, and how many files could not be read.

    With `force`, what an earlier export holds of a withdrawn participant is deleted.
    """
    items = sources.items_by_participant(folder)
    if not any(items.values()):
        return 0, 0
    withdrawn = {name for name, paths in items.items() if sources.withdrawals(paths)}
    for name in sorted(withdrawn):
        log.warning("%s has withdrawn, and is left out. `study erase` deletes their files.", name)
        if force:
            _delete_participant(out, name)
    entries, failures = _read_entries(items, withdrawn, decrypt)
    if failures and not entries:
        raise InputError("Nothing could be exported.")

    written: dict[str, Path] = {}
    with staged(out, force) as stage:
        for name, own in _trees(entries).items():
            failures += _write_tree(stage / name, _numbered(own), decrypt)
            written |= {x.path.name: out / name / x.stem for x in own}
        blocks = len(list(stage.glob("**/sub-*/*.xdf")))
    _delete_moved(out, written)
    if sources.is_server(folder):
        _warn_of_leftovers(out, {entry.step.participant for entry in entries})
    return blocks, failures


def _trees(entries: list[_Entry]) -> dict[str, list[_Entry]]:
    """The entries by subfolder. Beside real recordings, simulated ones get one of their own."""
    real = [entry for entry in entries if not entry.step.simulated]
    simulated = [entry for entry in entries if entry.step.simulated]
    recorded = any(x.step.simulated is False and not x.step.questionnaire for x in entries)
    if simulated:
        log.warning(
            "%d of the blocks and questionnaires are from the simulator. The export marks them.",
            len(simulated),
        )
    return {"": real, SIMULATED: simulated} if recorded and simulated else {"": entries}


def _read_entries(
    items: dict[str, list[Path]], withdrawn: set[str], decrypt: Decrypt
) -> tuple[list[_Entry], int]:
    entries, failures = [], 0
    for uploader in sorted(items.keys() - withdrawn):
        for path in sources.steps_among(items[uploader]):
            try:
                step = sources.read_step(path, decrypt)
            except InputError as error:
                log.error("%s: %s", path, error)
                failures += 1
                continue
            if not re.fullmatch("[0-9a-f]{8}", step.participant):
                step.participant = uploader
            elif step.participant != uploader:
                # Release 0.1.0 sent waiting items with whichever code was entered next.
                log.warning("%s was made by %s, and is filed so.", path, step.participant)
                step = step.model_copy(update={"uploaded_by": uploader})
            if step.participant not in withdrawn:
                entries.append(_Entry(path, step))
    return entries, failures


def _numbered(entries: list[_Entry]) -> list[_Entry]:
    """Number the attempts, set repeated ruined blocks aside, and give blocks their answers."""
    entries = sorted(entries, key=_wall_s)
    entries.sort(key=lambda x: (x.step.participant, x.step.place, bool(x.step.simulated)))
    good = {
        (x.step.participant, x.step.place) for x in entries if not (x.step.aborted or x.step.ruined)
    }
    attempts: Counter[Any] = Counter()
    blocks: dict[Any, _Entry] = {}
    for entry in entries:
        step = entry.step
        if step.ruined and (step.participant, step.place) in good:
            step.aborted = "signal"
        attempts[key := (step.participant, step.place, bool(step.aborted))] += 1
        entry.attempt = attempts[key]
        scenario = (step.participant, step.day, step.scenario, entry.attempt)
        if not (step.aborted or step.questionnaire):
            blocks[scenario] = entry
        elif step.questionnaire and scenario in blocks:
            blocks[scenario].questionnaires[step.questionnaire] = step.answers
    return entries


def _wall_s(entry: _Entry) -> float:
    try:
        return datetime.fromisoformat(entry.step.time).timestamp()
    except (ValueError, OverflowError, OSError):
        return entry.path.stat().st_mtime


def _write_tree(root: Path, entries: list[_Entry], decrypt: Decrypt) -> int:
    """Write the entries and their tables. Returns how many could not be read."""
    answers: list[Row] = []
    events: list[Row] = []
    failures = 0
    root.mkdir(exist_ok=True)
    for entry in entries:
        step, stem = entry.step, root / entry.stem
        stem.parent.mkdir(parents=True, exist_ok=True)
        try:
            if signal := sources.read_item(entry.path, decrypt, with_signal=True)[1]:
                rows = write_block(step, signal, stem)
                write_table(stem.with_name(stem.name + _EVENTS), EVENT_COLUMNS, rows)
                events += [entry.identity | row for row in rows if not step.aborted]
        except InputError as error:
            log.error("%s: %s", entry.path, error)
            failures += 1
            continue
        if step.questionnaire and isinstance(step.answers, dict):
            given = step.answers.items()
            answers += [entry.identity | {"question": q, "answer": a} for q, a in given]
        facts = step.model_dump(mode="json", exclude={"protocol", "events"})
        facts |= {"attempt": entry.attempt, "item": entry.path.name}
        facts |= {"questionnaires": entry.questionnaires} if entry.questionnaires else {}
        _write_json(stem.with_suffix(".json"), facts)
        if step.protocol:
            version = study_items.protocol_version(step.protocol)
            _write_json(root / "protocols" / f"{version}.json", step.protocol)
    write_table(root / "answers.tsv", _ANSWER_COLUMNS, answers)
    write_table(root / "events.tsv", (*EVENT_COLUMNS, *_STEP_COLUMNS, "attempt"), events)
    return failures


def _write_json(path: Path, value: Any) -> None:
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps(value, indent=2), encoding="utf-8")


def _delete_participant(out: Path, name: str) -> None:
    for folder in (out / f"sub-{name}", out / SIMULATED / f"sub-{name}"):
        try:
            shutil.rmtree(folder)
        except FileNotFoundError:
            continue
        except OSError as error:
            raise EarstreamError(
                f"{folder} is a withdrawn participant's, and cannot be deleted ({error.strerror})."
            ) from None
        log.warning("deleted %s, from an earlier export.", folder)


def _delete_moved(out: Path, written: dict[str, Path]) -> None:
    """Delete an earlier export's copy of each item that now has another name or folder."""
    current = {stem.with_suffix(".json") for stem in written.values()}
    for path in set(out.glob("sub-*/**/sub-*.json")) - current:
        with suppress(OSError, ValueError, KeyError, TypeError):
            if json.loads(path.read_bytes())["item"] in written:
                for ending in (".xdf", ".bdf", _EVENTS, ".json"):
                    path.with_name(path.stem + ending).unlink(missing_ok=True)


def _warn_of_leftovers(out: Path, exported: set[str]) -> None:
    found = {path.parent.name.removeprefix("sub-") for path in out.glob("sub-*/*.json")}
    for name in sorted(found - exported):
        log.warning(
            "%s is from an earlier export, and no longer on the server. Delete it if that "
            "participant has withdrawn.",
            out / f"sub-{name}",
        )
