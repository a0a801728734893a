"""What the benchmarks share."""

import os
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"

# liblsl multicasts unless it is told not to.
os.environ["LSLAPICFG"] = str(ROOT / "tests" / "lsl_api.cfg")


def need_data(folder: str) -> Path:
    """A folder of real recordings, which are not part of the repository."""
    if not (DATA / folder).is_dir():
        sys.exit(f"This benchmark needs the real recordings in {DATA / folder}.")
    return DATA / folder


def print_table(title: str, header: list[str], rows: list[list[str]]) -> None:
    """As Markdown, to be pasted into the docs."""
    print(f"\n{title}\n")
    for row in [header, ["---"] * len(header), *rows]:
        print(f"| {' | '.join(row)} |")
