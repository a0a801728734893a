"""A file as a stream: in microvolts, with sampling times, gaps and markers."""

import os
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Protocol

import numpy as np

from earstream.formats.readers.detect import open_reader
from earstream.formats.readers.events import events_path, read_events
from earstream.formats.text import unreadable
from earstream.runtime.intake import Intake
from earstream.runtime.timing.retimer import Retimer
from earstream.schemas.chunks import Chunk
from earstream.schemas.labels import Marker
from earstream.schemas.reading import ReadOptions
from earstream.schemas.streams import StreamInfo
from earstream.schemas.units import in_microvolts


class Source(Protocol):
    """A recording that can be gone through any number of times."""

    info: StreamInfo
    start: datetime | None
    markers: list[Marker]
    """Complete after a pass. During one, it holds at least those up to the latest chunk."""

    def chunks(self) -> Iterator[Chunk]:
        """All rows, cut at the gaps."""


class FileSource:
    """Any recording that we can read. An events table beside it replaces its own markers."""

    def __init__(self, path: str | os.PathLike[str], options: ReadOptions) -> None:
        self.path = Path(path)
        self.reader = open_reader(self.path, options)
        self.info = in_microvolts(self.reader.info, options.unit)[0].replace(stamps="sampled")
        if not self.info.signal_columns:
            raise self.reader.error("it holds no electrodes. Choose another with --stream.")
        self.start = self.reader.start
        self.markers: list[Marker] = []
        self.events_file = events_path(self.path)
        has_table = self.events_file.is_file()
        self._events = read_events(self.events_file, options.decimal) if has_table else None

    def chunks(self) -> Iterator[Chunk]:
        """All rows, cut at the gaps. Raises `InputError` if there are none."""
        self.markers = []
        timed: dict[int, float] = {}
        waiting: list[int] = []
        seen = rows = 0
        for chunk in self._timed_chunks():
            marks = self.reader.marks if self._events is None else self._events
            waiting += range(seen, len(marks))
            seen, rows = len(marks), chunk.index + len(chunk)
            for i in waiting:
                time_s, duration_s, label, row = marks[i]
                if row is None or row < rows:
                    time_s += 0.0 if row is None else float(chunk.time_s[row - chunk.index])
                    timed[i] = time_s
                    self.markers.append(Marker(time_s, duration_s, label))
            waiting = [i for i in waiting if i not in timed]
            yield chunk
        if not rows:
            raise self.reader.error("it holds no whole row of samples.")
        # A label that stands in many rows has its full length only now.
        self.markers = sorted(Marker(t, marks[i].duration_s, marks[i].label) for i, t in timed.items())

    def _timed_chunks(self) -> Iterator[Chunk]:
        raw = self.reader.info
        intake = Intake(raw, self.reader.options.unit, find_gaps=False)
        retimer = Retimer(raw) if raw.stamps == "arrival" else None
        try:
            for data, time_s in self.reader.pieces():
                if not (np.abs(time_s) < 1e12).all():
                    raise self.reader.error("its times are out of all range. Check that column.")
                for chunk in intake.take(data, time_s):
                    yield from retimer.push(chunk) if retimer else [chunk]
        except OSError as error:
            raise unreadable(self.path, error) from None
        yield from retimer.flush() if retimer else []
