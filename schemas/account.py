"""The account that ends every run and every recording: what was due, what arrived, what did not."""

from typing import Literal

from pydantic import BaseModel

Cause = Literal["gaps", "missed", "end"]
_CAUSES: dict[Cause, str] = {
    "gaps": "in gaps of the signal",
    "missed": "missed by a service that failed or fell behind",
    "end": "missing at the end",
}


class StreamAccount(BaseModel, defer_build=True):
    """One stream's rows. `due` is `recorded` plus `lost`."""

    stream: str
    due: int
    recorded: int
    """Rows in the file; in a run without a recording, rows published."""
    lost: int
    why: dict[Cause, int]
    margin: int = 0
    """`lost` and `due` are estimates to within this many rows, where a clock had to time gaps."""
    paused: int = 0
    """Rows never taken, because the source was stopped on purpose. They are not due."""
    breaks: int = 0
    """How often another program's stream was cut. What it sent meanwhile cannot be counted."""

    def as_text(self) -> str:
        """One line for people."""
        parts = [f"{self.stream}: {self.recorded} of {self.due} rows"]
        if self.lost:
            causes = ", ".join(f"{rows} {_CAUSES[cause]}" for cause, rows in self.why.items())
            parts.append(f"{self.lost} lost ({causes})")
        if self.margin:
            parts.append(f"the loss is an estimate, to within {self.margin} rows")
        if self.breaks:
            parts.append(f"breaks in the connection, with unknown loss: {self.breaks}")
        return "; ".join(parts) + "."


class Account(BaseModel, defer_build=True):
    """The account of a run, or of one recording."""

    version: Literal[1] = 1
    files: list[str] = []
    streams: list[StreamAccount] = []
    problems: list[str] = []
    """What was down or missing at the end. Any of them makes the exit status 1."""

    def lines(self) -> list[str]:
        """The streams, for people: one line for all complete ones, and one for each other."""
        lossy = [each for each in self.streams if each.lost or each.breaks]
        whole = [f"{x.stream} {x.recorded}" for x in self.streams if x.recorded and x not in lossy]
        lines = [f"complete, in rows: {', '.join(whole)}."] if whole else []
        return lines + [each.as_text() for each in lossy]
