"""The little that a service keeps on disk, so that it can go on after a crash."""

import json
import logging
import os
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

log = logging.getLogger(__name__)

VERSION = 1
_SPARE_BYTES = 2048
FRESH_S = 120
"""Older state belongs to another session, perhaps with another wearer."""


def state_root() -> Path:
    """Where running pipelines keep their addresses and their services' state."""
    import platformdirs  # A service is told its folder, and starts sooner without this.

    root = platformdirs.user_state_path("earstream", appauthor=False)
    with suppress(OSError):
        root.mkdir(mode=0o700, parents=True, exist_ok=True)
    return root if os.access(root, os.W_OK) else Path(tempfile.gettempdir(), "earstream")


class StateFile:
    """One JSON value. A clean end removes it, so finding one means that there was a crash."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def load(self, max_age_s: float = FRESH_S) -> Any:
        """The value last saved; None if there is none, or it is stale."""
        try:
            if time.time() - self._path.stat().st_mtime > max_age_s:
                return None
            stored = json.loads(self._path.read_bytes())
            return stored["value"] if stored["version"] == VERSION else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def save(self, value: Any) -> None:
        """Replace the value in one step. If that fails, leave none rather than an outdated one."""
        content = json.dumps({"version": VERSION, "value": value}).encode()
        draft = self._path.with_name(f"{self._path.name}.{os.getpid()}")
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(content.ljust(2 * len(content) + _SPARE_BYTES))
            draft.replace(self._path)
        except OSError:
            StateFile(draft).clear()
            self._overwrite(content)

    def _overwrite(self, content: bytes) -> None:
        """Needs neither new room nor a rename, which a full disk or a virus scanner prevents."""
        try:
            with self._path.open("r+b", buffering=0) as file:
                padded = content.ljust(os.fstat(file.fileno()).st_size)
                if file.write(padded) == len(padded):
                    return
        except OSError as error:
            log.debug("%s was not saved: %s", self._path, error)
        self.clear()

    def clear(self) -> None:
        """Forget the value."""
        with suppress(OSError):
            self._path.unlink()
