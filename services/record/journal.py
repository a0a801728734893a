"""One recording's file: it only ever holds whole chunks, and can be resumed after a crash."""

import errno
import json
import logging
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

from earstream.runtime.instance.crash_state import StateFile
from earstream.schemas.errors import InputError

log = logging.getLogger(__name__)

_PROBE_BYTES = 2**15
_LITTLE_ROOM_BYTES = 200e6
_BLOCK_BYTES = 2**20


def planned_path(template: str) -> Path:
    """The file that the setting names now."""
    now = datetime.now().astimezone()
    return Path(template.replace("{time}", f"{now:%Y-%m-%d_%H-%M-%S}")).expanduser()


def check_writable(path: Path) -> None:
    """Refuse now what would otherwise fail when the participant is ready."""
    if os.path.lexists(path):
        raise InputError(
            f"{path} exists, and a recording is never overwritten. Choose another name, or put "
            "{time} into it."
        )
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        probe, file = create_new(path)
        write_all(probe, file, [bytes(_PROBE_BYTES)])
        os.close(file)
        probe.unlink()
        free_bytes = shutil.disk_usage(path.parent).free
    except OSError as error:
        remedy = "Free some space, or choose" if error.errno == errno.ENOSPC else "Choose"
        raise InputError(
            f"{path} cannot be written ({error.strerror}). {remedy} another."
        ) from None
    if free_bytes < _LITTLE_ROOM_BYTES:
        log.warning(
            "only %.0f MB are free for %s, and an hour of a Cyton takes about 100 MB. "
            "Free some space.",
            *(free_bytes / 1e6, path),
        )


def create_new(wanted: Path) -> tuple[Path, int]:
    """Create a file and open it. If the name is taken, it gets a number."""
    for path in _numbered(wanted):
        with suppress(FileExistsError):
            return path, _open(path, os.O_CREAT | os.O_EXCL)
    raise AssertionError


def _numbered(wanted: Path) -> Iterator[Path]:
    yield wanted
    yield from (wanted.with_stem(f"{wanted.stem}-{number}") for number in count(2))


def write_all(path: Path, file: int, blocks: Iterable[bytes]) -> None:
    """Fill and sync a new file. On `OSError`, it is closed and removed."""
    try:
        for block in blocks:
            _write(file, block)
        os.fsync(file)
    except OSError:
        os.close(file)
        path.unlink(missing_ok=True)
        raise


class Journal:
    """Appends bytes together with a *ledger*: data that says what the file then holds.

    Before each write, the ledgers from before and after it are saved. Whenever the process dies,
    the file's size therefore tells which of the two is true.
    """

    def __init__(self, template: str, crash_state: StateFile) -> None:
        self.path = planned_path(template)
        self.size = 0
        self._ledger_json = "null"
        self._template = template
        self._crash_state = crash_state
        self._file: int | None = None
        with suppress(OSError, KeyError, TypeError):
            self._resume(crash_state.load())

    def avoid_existing(self) -> None:
        """For a recording that has not begun: give its name a number, if the name is taken."""
        wanted = self.path
        if not self.size and os.path.lexists(wanted):
            self.path = next(path for path in _numbered(wanted) if not os.path.lexists(path))
            log.warning("%s exists, so the recording goes to %s.", wanted, self.path)

    @property
    def ledger(self) -> Any:
        """As plain data, with dataclasses turned into dicts; None for a new recording."""
        return json.loads(self._ledger_json)

    def append(self, data: bytes, ledger: Any) -> None:
        """Store and sync `data`. On `OSError`, the file is as it was."""
        if self._file is None or self._is_gone(self._file):
            self._file = self._create()
        size = self.size + len(data)
        ledger_json = json.dumps(ledger, default=vars)
        states = [[self.size, self._ledger_json], [size, ledger_json]]
        self._crash_state.save(
            {"template": self._template, "path": str(self.path), "states": states}
        )
        try:
            os.lseek(self._file, self.size, os.SEEK_SET)
            _write(self._file, data)
            os.fsync(self._file)
        except OSError:
            with suppress(OSError):
                os.ftruncate(self._file, self.size)
            raise
        self.size, self._ledger_json = size, ledger_json

    def blocks(self) -> Iterator[bytes]:
        """All that has been stored."""
        if self._file is not None:
            for start in range(0, self.size, _BLOCK_BYTES):
                os.lseek(self._file, start, os.SEEK_SET)
                yield os.read(self._file, min(_BLOCK_BYTES, self.size - start))

    def close(self, finished: bool) -> None:
        """A finished recording is never resumed."""
        if finished:
            self._crash_state.clear()
        if self._file is not None:
            os.close(self._file)

    def _resume(self, saved: Any) -> None:
        path, (before, after) = Path(saved["path"]), saved["states"]
        found = path.stat().st_size
        if saved["template"] == self._template and before[0] <= found <= after[0]:
            self._file = _open(path, 0)
            self.path = path
            self.size, self._ledger_json = after if found == after[0] else before
            os.ftruncate(self._file, self.size)

    def _create(self) -> int:
        """A new file with all that has been stored. The data matters more than the name."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        path, file = create_new(self.path)
        write_all(path, file, self.blocks())
        if self._file is not None:
            os.close(self._file)
            log.warning("%s was deleted or moved, and is written again as %s.", self.path, path)
        elif path != self.path:
            log.warning("%s exists, so the recording goes to %s.", self.path, path)
        self.path = path
        return file

    def _is_gone(self, file: int) -> bool:
        """On POSIX an open file can be deleted, and writing to it goes on without an error."""
        return os.name == "posix" and not (os.fstat(file).st_nlink and self.path.exists())


def _open(path: Path, flags: int) -> int:
    return os.open(path, os.O_RDWR | flags | getattr(os, "O_BINARY", 0), 0o666)


def _write(file: int, data: bytes) -> None:
    rest = memoryview(data)
    while rest:
        rest = rest[os.write(file, rest) :]
