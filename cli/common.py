"""Options and steps that several subcommands share."""

import io
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from earstream.cli import console
from earstream.schemas.errors import InputError

if TYPE_CHECKING:
    from pydantic import BaseModel

    from earstream.planning.document import Document
    from earstream.schemas.account import Account
    from earstream.schemas.pipeline import Pipeline

log = logging.getLogger(__name__)

_SAME_KEY_PRESS_S = 0.2

Model = TypeVar("Model", bound="BaseModel")

PipelineArgument = Annotated[
    str, typer.Argument(metavar="PIPELINE", help="A pipeline file, or a preset such as cyton.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="SERVICE.KEY=VALUE", help="Override a setting; may be repeated."),
]
Seconds = Annotated[
    float | None, typer.Option(min=0, metavar="N", help="Stop after this many seconds of signal.")
]
RecordFile = Annotated[
    Path | None,
    typer.Option(
        "--record", metavar="FILE.xdf", help="Record the pipeline's streams to this file."
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
NoBrowser = Annotated[bool, typer.Option("--no-browser", help="Only print the page's address.")]
Jobs = Annotated[int, typer.Option(min=1, metavar="N", help="Files to work on at once.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask cluster that sees the same files.")
]
Force = Annotated[bool, typer.Option("--force", help="Replace a file that exists.")]
OutFolder = Annotated[Path, typer.Option("--out", metavar="DIR", help="Where the results go.")]
OutFile = Annotated[
    Path | None, typer.Option("--out", metavar="FILE", help="Write here instead of to stdout.")
]


def checked(model: type[Model], **options: Any) -> Model:
    """Options as a validated model. Faults are named by their flags."""
    from earstream.schemas.validation import validate

    valid, faults = validate(model, options)
    if faults or valid is None:
        flags = [key.removesuffix("_hz").replace("_", "-") for key, _ in faults]
        raise InputError("\n".join(f"--{x}: {f.cause}" for x, f in zip(flags, faults, strict=True)))
    return valid


def prepare(document: "Document", record: Path | None = None) -> "Pipeline":
    """Plan a pipeline that is about to run in this process or under it."""
    from earstream.cli.firewall import announce_firewall_prompt
    from earstream.planning.planner import plan
    from earstream.runtime.logs import configure_logs
    from earstream.runtime.transport.liblsl import silence_liblsl

    if record:
        document.add_recorder(record)
    pipeline = plan(document)
    configure_logs(pipeline.header.log)
    silence_liblsl()
    if pipeline.lsl_streams and pipeline.header.log != "json":
        announce_firewall_prompt()
    return pipeline


def on_interrupt(stop: Callable[[], None], hurry: Callable[[], None] | None = None) -> None:
    """Make Ctrl-C, SIGTERM and a closing terminal call `stop`, and a second Ctrl-C call `hurry`."""
    first_s = float("inf")

    def handle(number: int, frame: object) -> None:
        nonlocal first_s
        # A launcher such as make or uv may pass the same Ctrl-C on once more.
        if hurry and number == signal.SIGINT and time.monotonic() - first_s > _SAME_KEY_PRESS_S:
            hurry()
        first_s = min(first_s, time.monotonic())
        stop()

    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        number = getattr(signal, name, None)
        # Under nohup, SIGHUP is meant to be ignored.
        if number and (name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN):
            signal.signal(number, handle)
    console.on_window_closed(stop, hurry)
    console.disable_quick_edit()


def exit_by_account(account: "Account | None") -> None:
    """Exit with 1 if the run ended with something down. The log has said what."""
    if account and account.problems:
        raise typer.Exit(1)


def show_page(url: str, browser: bool) -> None:
    """Say where a page is, and open it if there is a desktop."""
    print(f"The page is at {url}", file=sys.stderr)
    # Without a display, a text browser would take over the terminal.
    if browser and (sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ)):
        import webbrowser

        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()


def write_or_print(text: str, out: Path | None, force: bool) -> None:
    """Deliver a small text result."""
    if out is None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            # It is a file's content, and Windows would redirect it in its legacy code page.
            sys.stdout.reconfigure(encoding="utf-8", errors=sys.stdout.errors)
        print(text, end="")
        return
    try:
        with out.open("w" if force else "x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{out} exists. Choose another name, or add --force.") from None
    except OSError as error:
        raise InputError(f"{out} cannot be written ({error.strerror}).") from None


def columns(rows: Sequence[Sequence[str]]) -> str:
    """A plain table, which survives any terminal and any pipe."""
    widths = [max(len(cell) for cell in column) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join(lines)
