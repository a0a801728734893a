"""Rows of a stream on their way from one stage to the next."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from earstream.schemas.streams import StreamInfo

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


@dataclass(slots=True, eq=False)
class Chunk:
    """Consecutive rows of one stream. A gap never lies inside a chunk, only before one."""

    data: NDArray[Any]
    """Shaped (rows, channels): float32, or `str` objects in a marker stream."""
    time_s: Floats
    """One stamp per row, in seconds of LSL's `local_clock`."""
    run: str = ""
    """Identifies one start of the source. With `index`, it identifies a row uniquely."""
    index: int = 0
    """How many rows of this run came before the first one here. Lost samples do not count."""
    lost: int = 0
    """How many rows are missing right before the first one here."""
    usable: Flags | None = None
    """Shaped like `data`: false where a channel is railed, flat or NaN. None if all is well."""
    paused: bool = False
    """Whether the missing rows were never taken, because the source was stopped on purpose."""
    origin: str = ""
    """In a marker stream, the service that emitted these rows. Empty for a user's markers."""

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, rows: slice) -> "Chunk":
        start = rows.indices(len(self))[0]
        usable = None if self.usable is None else self.usable[rows]
        lost, paused = (0, False) if start else (self.lost, self.paused)
        data, time_s = self.data[rows], self.time_s[rows]
        return Chunk(data, time_s, self.run, self.index + start, lost, usable, paused, self.origin)

    def with_data(self, data: ArrayLike) -> "Chunk":
        """The same rows with other values.

        A value stays usable if it is finite and, unless the channels have changed, was so before.
        """
        values = np.asarray(data, dtype=np.float32)
        if values.ndim == 1:
            values = values[:, np.newaxis]
        usable = np.isfinite(values)
        if self.usable is not None and values.shape == self.data.shape:
            usable &= self.usable
        return Chunk(
            values, self.time_s, self.run, self.index, self.lost, compact(usable), self.paused
        )

    def pick(self, columns: Sequence[int] | slice) -> "Chunk":
        """The same rows with only these columns."""
        usable = None if self.usable is None else compact(self.usable[:, columns])
        return Chunk(
            self.data[:, columns], self.time_s, self.run, self.index, self.lost, usable, self.paused
        )

    def usable_mask(self) -> Flags:
        """`usable`, spelt out even when all is well."""
        return np.ones(self.data.shape, dtype=bool) if self.usable is None else self.usable

    def follows(self, earlier: "Chunk") -> bool:
        """Whether this chunk goes on where `earlier` ended, with nothing missing."""
        in_order = self.index == earlier.index + len(earlier)
        return in_order and not self.lost and self.run == earlier.run


Item = StreamInfo | Chunk | None
"""What a stream delivers: its description, then chunks, and None when it ends."""


def all_true(flags: Flags) -> bool:
    """As `flags.all()`, at a tenth of the cost for the few values of a live chunk."""
    return 0 not in flags.tobytes("A")


def compact(usable: Flags) -> Flags | None:
    """A mask as `Chunk.usable` holds it."""
    return None if all_true(usable) else usable


def markers(texts: Sequence[str], time_s: ArrayLike, run: str = "", index: int = 0) -> Chunk:
    """A chunk of a marker stream."""
    data = np.array(texts, dtype=object).reshape(-1, 1)
    return Chunk(data, np.asarray(time_s, dtype=np.float64), run, index)


def join(chunks: Sequence[Chunk]) -> Chunk:
    """One chunk from several that follow each other."""
    first = chunks[0]
    if len(chunks) == 1:
        return first
    usable = None
    if any(chunk.usable is not None for chunk in chunks):
        usable = np.concatenate([chunk.usable_mask() for chunk in chunks])
    data = np.concatenate([chunk.data for chunk in chunks])
    time_s = np.concatenate([chunk.time_s for chunk in chunks])
    return Chunk(
        data, time_s, first.run, first.index, first.lost, usable, first.paused, first.origin
    )


def rows_between(last_s: float, next_s: float, rate_hz: float) -> int:
    """The rows lost in a break of a regular stream, by time. A break costs one at least."""
    return max(1, round((next_s - last_s) * rate_hz) - 1) if rate_hz else 0


def rows_not_arrived(last_s: float, chunk: Chunk, rate_hz: float) -> int:
    """By arrival times: the rows due since `last_s` that are not in the chunk's first burst."""
    first_s = chunk.time_s[0]
    burst_rows = int(np.count_nonzero(chunk.time_s == first_s))
    return max(0, round((first_s - last_s) * rate_hz) - burst_rows)


def split_at_gaps(chunk: Chunk, lost: NDArray[np.int64]) -> list[Chunk]:
    """Cut `chunk` before each row that `lost`, a count per row, says has rows missing before it."""
    edges = [0, *(np.flatnonzero(lost[1:]) + 1).tolist(), len(chunk)]
    pieces = [chunk[start:end] for start, end in pairwise(edges)]
    for piece, start in zip(pieces, edges, strict=False):
        piece.lost = int(lost[start])
    return pieces
