"""Counts a stream's rows as they pass, and closes the account at the end."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from math import floor
from typing import Any, Self

from earstream.runtime.streams.dedupe import Deduplicator
from earstream.runtime.streams.timed_gaps import LONG_GAP_S, TimedGaps
from earstream.schemas.account import Account, Cause, StreamAccount
from earstream.schemas.chunks import Chunk
from earstream.schemas.pipeline import Feed, Pipeline
from earstream.schemas.streams import StreamInfo

_SILENT_S = 2.0
"""Rows that are less late than this may still be on their way."""
_OUR_CLOCK_S = 5.0
_SUSPEND = re.compile(r"clock/suspend/(\d+\.\d+)")


@dataclass
class Tally:
    """Plain data, so that the count survives a restart of the process that keeps it."""

    deduplicator: Deduplicator = field(default_factory=Deduplicator)
    rate_hz: float = 0.0
    sampled: bool = True
    rows: int = 0
    gaps: int = 0
    missed: int = 0
    paused: int = 0
    breaks: int = 0
    timed: TimedGaps = field(default_factory=TimedGaps)
    short_gaps: int = 0
    """How many gaps are not among the timed ones."""
    margin: int = 0
    """Set when the account is closed."""
    suspends: list[list[float]] = field(default_factory=list)
    """For a service's events: the stamp and the length of each suspend that it has announced."""
    first_s: float = 0.0
    heard_s: float = 0.0
    """When the latest row arrived, on our clock."""
    ended_s: float | None = None
    """When the end of the stream arrived, on our clock."""

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        """The reverse of `dataclasses.asdict`."""
        deduplicator, timed = (
            Deduplicator(**data["deduplicator"]),
            TimedGaps(**data.get("timed", {})),
        )
        return cls(**{**data, "deduplicator": deduplicator, "timed": timed})

    def as_data(self) -> dict[str, Any]:
        """As `dataclasses.asdict`, but with no copy of its lists."""
        return {**vars(self), "deduplicator": vars(self.deduplicator), "timed": vars(self.timed)}

    @classmethod
    def total(cls, tallies: Iterable["Tally"]) -> Self:
        """The sums of the counts of several feeds that form one stream."""
        total = cls()
        for tally in tallies:
            for key in ("rows", "gaps", "missed", "paused", "breaks", "margin"):
                setattr(total, key, getattr(total, key) + getattr(tally, key))
        return total

    def entry(self, name: str, missing_at_end: int = 0) -> StreamAccount:
        """Its line in an account."""
        why: dict[Cause, int] = {"gaps": self.gaps, "missed": self.missed, "end": missing_at_end}
        return StreamAccount(
            stream=name,
            due=self.rows + sum(why.values()),
            recorded=self.rows,
            lost=sum(why.values()),
            why={cause: rows for cause, rows in why.items() if rows},
            margin=self.margin,
            paused=self.paused,
            breaks=self.breaks,
        )

    @property
    def last_s(self) -> float:
        """The stamp of the latest row."""
        return self.deduplicator.last_s or 0.0

    @property
    def span(self) -> int:
        """The rows from the first to the latest, those that are missing included."""
        return self.rows + self.gaps + self.missed + self.paused

    def describe(self, info: StreamInfo) -> None:
        """Take the stream's description."""
        self.rate_hz, self.sampled = info.rate_hz, info.stamps == "sampled"

    def add(self, chunk: Chunk, info: StreamInfo, now_s: float) -> tuple[Chunk, int]:
        """Count the rows that are new. Returns them, and how many were missed before them."""
        known, last_s = chunk.run in self.deduplicator.next_index, self.deduplicator.last_s
        chunk, missed = self.deduplicator.advance(chunk, info)
        if len(chunk):
            if not self.rows:
                self.first_s = float(chunk.time_s[0])
            if chunk.paused:
                self.paused += int(chunk.lost) - missed * known
            elif chunk.lost:
                # Between two runs of a source, the rows were never published.
                self.gaps += int(chunk.lost) - missed * known
            if chunk.origin:
                self._note_suspends(chunk)
            elif self.rate_hz and last_s is not None and not chunk.paused:
                self._time(chunk, last_s, missed * known, restarted=not known)
            self.missed += missed * known
            self.rows += len(chunk)
            self.heard_s, self.ended_s = now_s, None
        return chunk, missed

    def settled(self, source: "Tally", suspends: list[list[float]]) -> Self:
        """With the best estimate of its gaps, given the stream that it is made from, or itself."""
        correction = 0
        if self.sampled:
            true_rate_hz = self.rate_hz * source.timed.speed(source.rate_hz)
            correction = self.timed.correction(true_rate_hz, suspends)
        margin = self.timed.margin(self.rate_hz, self.sampled, source.timed)
        if self.rate_hz != source.rate_hz:
            margin += self.short_gaps  # Each was rounded to whole rows of this stream.
        return replace(self, gaps=self.gaps + correction, margin=margin)

    def _time(self, chunk: Chunk, last_s: float, missed: int, restarted: bool) -> None:
        if not chunk.lost:
            if self.sampled:
                self.timed.measure(len(chunk), self.last_s - last_s, self.rate_hz)
        elif gap := int(chunk.lost) - missed:
            if restarted and chunk.time_s[0] > last_s:
                self.timed.restarts.append([last_s, float(chunk.time_s[0]), gap])
            if restarted or missed or gap >= LONG_GAP_S * self.rate_hz:
                self.timed.count += 1
                self.timed.rows += gap
            else:
                self.short_gaps += 1

    def _note_suspends(self, events: Chunk) -> None:
        for text, time_s in zip(events.data[:, 0], events.time_s.tolist(), strict=True):
            if match := _SUSPEND.fullmatch(text):
                self.suspends.append([time_s, float(match[1])])


def close_account(
    pipeline: Pipeline,
    tallies: dict[Feed, Tally],
    name_of: Callable[[Feed], str],
    stop_s: float,
    run_ended: bool = True,
) -> Account:
    """The account at `stop_s`, when the sources were told to stop, or a recording was ended."""
    account, tallies = Account(), dict(tallies)
    missing: dict[Feed, int] = {}
    by_name: dict[str, list[Feed]] = defaultdict(list)
    order = list(pipeline.services)
    for feed in sorted(tallies, key=lambda x: order.index(x.origin) if x.via == "service" else -1):
        tally, name = tallies[feed], name_of(feed)
        upstream = pipeline.upstream(feed.origin) if feed.via == "service" else set()
        sources = [x for x in missing if x in upstream and tallies[x].sampled and tallies[x].rows]
        if tally.rate_hz:
            origins = {x.origin for x in upstream}
            suspends = [
                x for each in tallies if each.origin in origins for x in tallies[each].suspends
            ]
            tally = tallies[feed] = tally.settled(
                tallies[sources[0]] if sources else tally, suspends
            )
        if tally.rate_hz and sources:
            source = sources[-1]
            missing[feed] = _short_of(tally, tallies[source], missing[source], run_ended)
        elif tally.rate_hz:
            silence_s = _silence_s(tally, stop_s)
            missing[feed] = floor(silence_s * tally.rate_hz)
            if silence_s and not pipeline.is_auxiliary(feed):
                account.problems.append(f"{name} had no samples in the last {silence_s:.0f} s.")
        by_name[name].append(feed)
    for name, feeds in by_name.items():
        total = Tally.total(tallies[feed] for feed in feeds)
        account.streams.append(total.entry(name, sum(missing.get(feed, 0) for feed in feeds)))
    return account


def _short_of(tally: Tally, source: Tally, source_missing: int, run_ended: bool) -> int:
    """How many rows a stream lacks at its end, judged by a stream that it is made from."""
    short_s = source.last_s + source_missing / source.rate_hz
    short_s -= tally.last_s if tally.rows else source.first_s
    # A window may not have filled yet, and in a run that goes on rows are under way.
    if short_s < _SILENT_S and not (run_ended and tally.rows):
        return 0
    same_start = not tally.rows or abs(tally.first_s - source.first_s) < 0.5 / source.rate_hz
    if tally.rate_hz == source.rate_hz and same_start:
        # Counting is exact, whereas a board's true rate differs from its nominal one.
        return max(0, source.span + source_missing - tally.span) * (short_s > 0)
    # Slack for the stamps' error. A whole sample of it would count a hop that was not yet full.
    slack_rows = min(0.1, 0.5 * tally.rate_hz / source.rate_hz)
    return max(0, floor(short_s * tally.rate_hz + slack_rows))


def _silence_s(tally: Tally, stop_s: float) -> float:
    """For how long a source's stream had been silent when it ended."""
    end_s = min(stop_s, tally.ended_s or stop_s)
    if not tally.rows or end_s - tally.heard_s < _SILENT_S + 2 / tally.rate_hz:
        return 0.0
    stamps_are_ours = abs(tally.heard_s - tally.last_s) < _OUR_CLOCK_S
    return end_s - (tally.last_s if stamps_are_ours else tally.heard_s)
