"""Runs a pipeline with the `study` service until the participant has finished."""

import sys
import time
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import platformdirs

from earstream.analysis import studies
from earstream.cli import common
from earstream.planning.document import Document, read_document
from earstream.runtime.extras import optional
from earstream.runtime.supervisor.background import BackgroundRun
from earstream.schemas.errors import EarstreamError, InputError
from earstream.schemas.study import Study
from earstream.services.study.loader import load_study
from earstream.services.study.lock import try_lock

_POLL_S = 0.2
_LAST_VIEW_S = 1.0
_RELOAD_S = 3.0
_LINGER_S = 120.0
"""At home a finished study stays open this long after the last click, so that one can withdraw."""
_FOREVER_S = 1e9
_FIRST_START_S = 120.0
_URL = ".url"


def guide(
    source: str,
    pipeline: str | None,
    data: Path | None,
    participant: str | None,
    simulate: bool,
    browser: bool,
    overrides: list[str],
) -> Path | None:
    """Returns the folder with a lab's recordings, or None at home, where they are encrypted."""
    study = load_study(source)
    optional("h5py", "study")
    home, data = study.protocol.home, data or _default_folder(study, simulate)
    document = _document(study, pipeline, simulate)
    document.update(
        {"study.protocol": source, "study.data": data, "study.participant": participant}
    )
    document.override(overrides)
    _follow_prompts(document)
    # In the lab, a recording of the whole run keeps even a block during which the computer fails.
    planned = common.prepare(document, None if home else data / "whole-{time}.xdf")
    if not (home or participant or data.exists()) and _is_counterbalanced(study):
        common.log.warning("the order is random, not balanced, without --participant P01, P02...")

    give_up_s = time.monotonic() + _FIRST_START_S
    try:
        data.mkdir(parents=True, exist_ok=True)
        while not (lock := try_lock(data / ".command.lock")):
            if _open_running_page(data, browser):
                return None
            if time.monotonic() > give_up_s:
                raise EarstreamError(f"{data} is in use by another earstream. Stop that one first.")
            time.sleep(_POLL_S)
    except OSError as error:
        raise InputError(f"{data} cannot be used ({error.strerror}). Choose another.") from None
    with lock:
        _publish_url(data, "")
        try:
            started = _run(BackgroundRun(planned, False), study, data, browser)
        finally:
            _publish_url(data, "")
        if home:
            print(f"Progress and any files that still wait are in {data}.", file=sys.stderr)
        if home or not started:
            return None
        if studies.export(data, studies.decryptor(None), data, force=True)[1]:
            raise EarstreamError(f"Some files in {data / 'items'} could not be read.")
    return data


def _default_folder(study: Study, simulate: bool) -> Path:
    # A simulated run gets its own folder, so it does not advance a real participant's days.
    name, suffix = study.protocol.name, "-simulated" * simulate
    if not study.protocol.home:
        return Path(f"{name}-{datetime.now().astimezone():%Y-%m-%d_%H-%M-%S}{suffix}")
    root = platformdirs.user_data_path("earstream", appauthor=False) / "studies"
    ending = f"-{study.public_key[4:12]}{suffix}"
    # The key identifies a study, so mending its name does not restart anybody.
    earlier = sorted(root.glob(f"*{ending}"), key=lambda folder: folder.stat().st_mtime)
    own = root / f"{name}{ending}"
    return own if own in earlier or not earlier else earlier[-1]


def _document(study: Study, pipeline: str | None, simulate: bool) -> Document:
    own = Path(study.folder, "pipeline.toml")
    document = read_document(pipeline or (own if own.is_file() else "cyton"))
    if study.protocol.home:
        # Consent, questionnaires, uploads and withdrawal need no board.
        boards = [name for name, kind in document.kinds().items() if kind == "acquire"]
        document.update({f"{name}.wait_s": _FOREVER_S for name in boards})
    else:
        document.update({"study.lsl": "earstream-study"})
    if simulate:
        document.update({"acquire.port": "simulate", "simulate.script": []})
    return document


def _follow_prompts(document: Document) -> None:
    """A simulated wearer's default cycle of activities would make the prompts' labels wrong."""
    board, wearer = (document.services.get(name, {}) for name in ("acquire", "simulate"))
    simulated = isinstance(board, dict) and board.get("port") == "simulate"
    if simulated and isinstance(wearer, dict) and "script" not in wearer:
        document.set("simulate.script", [])


def _is_counterbalanced(study: Study) -> bool:
    orders = [study.protocol.order, *(x.order for x in study.protocol.scenarios.values())]
    return "counterbalanced" in orders


def _publish_url(data: Path, url: str) -> None:
    """Tell a second start where the page is. On a full disk it cannot be told."""
    with suppress(OSError):
        (data / _URL).unlink(missing_ok=True)
        if url:
            (data / _URL).write_text(f"{url}\n", encoding="utf-8")


def _open_running_page(data: Path, browser: bool) -> bool:
    try:
        url = (data / _URL).read_text(encoding="utf-8")
    except FileNotFoundError:
        return False
    if not url.endswith("\n"):
        return False
    print("This study is running already.", file=sys.stderr)
    common.show_page(url.strip(), browser)
    time.sleep(_LAST_VIEW_S * browser)  # The browser is opened from a thread that ends with us.
    return True


def _run(running: BackgroundRun, study: Study, data: Path, browser: bool) -> bool:
    """Returns whether the page was shown."""
    home = study.protocol.home
    common.on_interrupt(running.supervisor.stop)
    with running:
        if not (home or running.wait_for_start()):
            return False
        while not (url := running.detail("study").get("url")):
            if not running.alive:
                return False
            time.sleep(_POLL_S)
        _publish_url(data, url)
        common.show_page(url, browser)
        while running.alive:
            detail = running.detail("study")
            if detail.get("quit") or _is_over(study, detail):
                time.sleep(_LAST_VIEW_S)
                break
            time.sleep(_POLL_S)
    return True


def _is_over(study: Study, detail: dict[str, Any]) -> bool:
    home = study.protocol.home
    if not detail.get("finished") or (home and home.server and detail["waiting"]):
        return False
    return not home or detail["unwatched_s"] > _RELOAD_S or detail["idle_s"] > _LINGER_S
