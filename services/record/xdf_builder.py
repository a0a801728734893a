"""What goes into a recording: each row once, with clock offsets and boundaries. No I/O."""

from collections import defaultdict
from typing import Any

import numpy as np

from earstream.formats import lsl_xml
from earstream.formats.xdf import chunks as xdf
from earstream.formats.xdf.builder import StreamTotals, XdfWriter
from earstream.runtime.streams.tally import Tally
from earstream.schemas.account import Account
from earstream.schemas.chunks import Chunk, join, markers
from earstream.schemas.streams import MARKERS, Channel, StreamInfo
from earstream.services.record.tracks import Track

OFFSET_S = 5.0
BOUNDARY_S = 10.0
_CLOCK_CHANGED_S = 0.1
_ORIGINS = MARKERS.replace(
    type=xdf.ORIGINS_TYPE, channels=[Channel(label="event"), Channel(label="origin")]
)
_ACCOUNT = MARKERS.replace(type=xdf.ACCOUNT_TYPE, channels=[Channel(label="json")])


class XdfContents:
    """Turns what arrives into `pending` bytes. `ledger` is all it needs to go on after a crash."""

    def __init__(self, ledger: Any = None) -> None:
        ledger = ledger or {"streams": {}}
        self._writer = XdfWriter({k: StreamTotals(**v) for k, v in ledger["streams"].items()})
        self.tallies: dict[str, Tally] = defaultdict(Tally)
        """By feed."""
        self.tallies |= {k: Tally.from_data(v) for k, v in ledger.get("tallies", {}).items()}
        self._totals: dict[Track, StreamTotals] = {}
        self._waiting: dict[Track, list[Chunk]] = defaultdict(list)
        self._origins = _own_track("earstream-event-origins", _ORIGINS)
        self._offsets_s = self._boundary_s = -float("inf")
        self.pending = self._writer.pending

    @property
    def rows(self) -> int:
        """In all recorded streams together."""
        return sum(tally.rows for tally in list(self.tallies.values()))

    @property
    def seconds(self) -> float:
        """How long its longest stream is."""
        return max((x.last_s - x.first_s for x in list(self._writer.streams.values())), default=0.0)

    def ledger(self) -> Any:
        """What the file holds once `pending` has been stored."""
        return {"streams": self._writer.streams, "tallies": self.tallies}

    def add(
        self, feed: str, track: Track, chunk: Chunk | None, now_s: float
    ) -> tuple[Chunk | None, int]:
        """Take a track's rows, or just the track. Returns the new rows, and the count missed."""
        self._open(track)
        if chunk is None:
            self.tallies[feed].describe(track.info)
            return None, 0
        chunk, missed = self.tallies[feed].add(chunk, track.info, now_s)
        if not len(chunk):
            return None, missed
        self._waiting[track].append(chunk)
        if track.holds_events:
            rows = np.column_stack((chunk.data[:, 0], [chunk.origin] * len(chunk)))
            self._open(self._origins)
            self._waiting[self._origins].append(Chunk(rows.astype(object), chunk.time_s))
            if own := track.by_origin.get(chunk.origin):
                self._open(own)
                self._waiting[own].append(chunk)
        return chunk, missed

    def add_account(self, closed: Account, time_s: float) -> None:
        """Store the account, as the one row of a stream of its own."""
        self._open(track := _own_track("earstream-account", _ACCOUNT))
        self._waiting[track].append(markers([closed.model_dump_json()], [time_s]))

    def compose(self, now_s: float, last: bool = False) -> None:
        """Move what was added into `pending`, a chunk per stream."""
        for track, chunks in self._waiting.items():
            rows = join(chunks)
            order = rows.time_s.argsort(kind="stable") if not track.info.rate_hz else slice(None)
            self._writer.samples(self._totals[track], rows.data[order], rows.time_s[order])
        self._waiting.clear()
        due = now_s - self._offsets_s >= OFFSET_S
        for track, totals in self._totals.items():
            if due or abs(totals.offsets[-1][1] - track.offset_s) > _CLOCK_CHANGED_S:
                self._writer.clock_offset(totals, now_s - track.offset_s, track.offset_s)
        if due:
            self._offsets_s = now_s
        if now_s - self._boundary_s >= BOUNDARY_S or last:
            self._boundary_s = now_s
            self.pending += xdf.boundary()
        if last:
            self._writer.footers()

    def _open(self, track: Track) -> None:
        if track not in self._totals:
            self._totals[track] = self._writer.stream(track.header)
            self._offsets_s = -float("inf")


def _own_track(name: str, info: StreamInfo) -> Track:
    return Track(lsl_xml.header(name, name, info), info)
