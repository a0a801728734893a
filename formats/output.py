"""Atomic output: a file appears complete, or not at all."""

import errno
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from earstream.schemas.errors import EarstreamError, InputError


def check_free(paths: Iterable[Path], force: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse to overwrite a file without `force`, and an input file even with it."""
    inputs = [each for each in inputs if each.exists()]
    for path in paths:
        if path.is_dir() or (path.exists() and any(map(path.samefile, inputs))):
            what = "a folder" if path.is_dir() else "being read"
            raise InputError(f"{path} is {what}, and cannot be replaced. Choose another name.")
        if os.path.lexists(path) and not force:
            raise InputError(f"{path} exists. Choose another name, or add --force.")


@contextmanager
def staged(folder: Path, force: bool, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield a temporary folder, whose files move into `folder` if the block succeeds."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=".earstream-", dir=folder))
    except OSError as error:
        raise InputError(f"{folder} cannot be written ({error.strerror}).") from None
    try:
        yield stage
        moves = {p: folder / p.relative_to(stage) for p in stage.rglob("*") if p.is_file()}
        check_free(moves.values(), force, inputs)
        for draft in moves:
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
        for draft, path in moves.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.replace(path)
    except OSError as error:
        advice = "Is the disk full, or the file open?"
        if error.errno == errno.EINVAL:
            advice = 'On Windows and on FAT drives, a name cannot hold < > : " | ? or *.'
        raise EarstreamError(f"writing to {folder} failed ({error.strerror}). {advice}") from None
    finally:
        shutil.rmtree(stage, ignore_errors=True)
