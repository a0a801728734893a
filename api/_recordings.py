"""Recordings in memory: read, run through a pipeline, handed to MNE, saved."""

import os
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from earstream.analysis.offline.pipeline import Offline
from earstream.planning.document import read_document
from earstream.recordings.convert import write
from earstream.recordings.mne_export import to_raw
from earstream.recordings.source import FileSource
from earstream.runtime.streams.ingest import Ingest
from earstream.schemas.chunks import Chunk, Item, join
from earstream.schemas.errors import InputError
from earstream.schemas.reading import ReadOptions
from earstream.schemas.recording import Marker
from earstream.schemas.streams import StreamInfo
from earstream.schemas.validation import checked

_PIECE_ROWS = 2**14


@dataclass(eq=False)
class Recording:
    """All samples of one stream in memory, with their times and markers."""

    info: StreamInfo
    """The rate, the channels and the metadata."""
    data: NDArray[Any] = field(repr=False)
    """Shaped (rows, channels). EEG is in microvolts."""
    time_s: NDArray[np.float64] = field(repr=False)
    """When each row was taken. Lost samples show as longer steps."""
    markers: list[Marker] = field(default_factory=list, repr=False)
    """On the clock of `time_s`."""
    start: datetime | None = None
    """The wall-clock time of the first row, if the file states it."""
    aux: "Recording | None" = field(default=None, repr=False)
    """Channels that are not electrodes, such as the accelerometer, with the same rows."""

    def to_mne(self) -> Any:
        """An `mne.io.Raw`, with markers as annotations, and gaps filled and marked `BAD_gap`."""
        return to_raw(_Rows(self))

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write .xdf, .bdf, .edf, .csv, .fif or .set. Only `force` replaces an existing file."""
        write(_Rows(self), path, force)


class _Rows:
    """Adapts a `Recording` to the `RecordingSource` interface."""

    def __init__(self, recording: Recording) -> None:
        shape = (len(recording.time_s), len(recording.info.channels))
        if recording.data.shape != shape or not shape[0] or not recording.info.rate_hz:
            raise InputError(
                f"this needs a regular rate and data shaped {shape}, with one row or more; but the "
                f"rate is {recording.info.rate_hz:g} Hz and the shape {recording.data.shape}."
            )
        self._parts = [recording, *([recording.aux] if recording.aux else [])]
        channels = [channel for part in self._parts for channel in part.info.channels]
        self._raw = recording.info.replace(channels=channels, stamps="sampled")
        self.info = Ingest(self._raw).info
        self.start, self.markers = recording.start, sorted(recording.markers)

    def chunks(self) -> Iterator[Chunk]:
        ingest, time_s = Ingest(self._raw), self._parts[0].time_s
        for rows in (slice(at, at + _PIECE_ROWS) for at in range(0, len(time_s), _PIECE_ROWS)):
            yield from ingest.take(np.hstack([p.data[rows] for p in self._parts]), time_s[rows])


def read(
    path: str | os.PathLike[str],
    *,
    rate_hz: float | None = None,
    unit: Literal["V", "mV", "uV", "nV"] | float | None = None,
    gain: int | None = None,
    stream: str | None = None,
    decimal: Literal[".", ","] | None = None,
    electrodes: list[str] | None = None,
) -> Recording:
    """Read a recording's EEG into memory, whatever its format. This blocks until it is read.

    `path` is a file, or a BIDS folder with one recording. The options override what it states:
    `rate_hz` is the sample rate, `unit` that of the electrodes (or the microvolts in one step),
    `gain` an OpenBCI board's, `stream` the name or number of an XDF stream, `decimal` a table's
    decimal mark, and `electrodes` the labels of the channels that are electrodes. The result's
    `data` is shaped (rows, electrodes), in microvolts.

    Raises `InputError` if the file cannot be read, or is ambiguous. What is skipped or assumed is
    logged as a warning.
    """
    given = {"rate_hz": rate_hz, "unit": unit, "gain": gain, "stream": stream, "decimal": decimal}
    source = FileSource(path, checked(ReadOptions, {**given, "electrodes": electrodes}), "smooth")
    whole = join(list(source.chunks()))
    info, signal = source.info, source.info.signal_columns
    aux = None
    if others := [column for column in range(len(info.channels)) if column not in signal]:
        aux = Recording(info.pick(others).replace(type="AUX"), whole.data[:, others], whole.time_s)
    data = whole.data[:, signal]
    return Recording(info.pick(signal), data, whole.time_s, source.markers, source.start, aux)


def process(
    pipeline: str | os.PathLike[str],
    recording: Recording | str | os.PathLike[str],
    settings: Mapping[str, Any] | None = None,
) -> dict[str, Recording]:
    """Run a pipeline file or preset over a recording, and return each service's output by name.

    `settings` overrides as `--set` does: `{"filter.steps.0.hz": 60}`. The events of all services
    are the `markers` of each result, together with the recording's own.
    """
    document = read_document(pipeline)
    document.update(settings or {})
    offline = Offline(document)
    source: _Rows | FileSource
    if isinstance(recording, Recording):
        source = _Rows(recording)
    else:
        source = FileSource(Path(recording), ReadOptions(), offline.method)
    infos: dict[str, StreamInfo] = {}
    chunks: dict[str, list[Chunk]] = defaultdict(list)

    def take(name: str, item: Item) -> None:
        if isinstance(item, StreamInfo):
            infos[name] = item
        elif item is not None:
            chunks[name].append(item)

    offline.run(source, take)
    events = [
        Marker(time_s, 0.0, text)
        for chunk in chunks["events"]
        for time_s, text in zip(chunk.time_s.tolist(), chunk.data[:, 0], strict=True)
    ]
    markers = sorted([*source.markers, *events])
    results = {}
    for name, info in infos.items():
        nothing = Chunk(np.empty((0, len(info.channels)), dtype=np.float32), np.empty(0))
        whole = join(chunks[name] or [nothing])
        results[name] = Recording(
            info, whole.data.copy(), whole.time_s.copy(), markers, source.start
        )
    return results
