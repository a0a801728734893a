"""The input gate for another program's LSL stream: the checks that files get, as rows arrive.

Stages are built from the description before any row has come. So what the description shows is
corrected, and what only the rows show gets a warning that names the setting.
"""

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from earstream.formats.gate.clock import BACKWARDS_S, Stalls
from earstream.formats.gate.codes import Codes, TriggerChannels, trigger_columns
from earstream.formats.gate.judgement import LIVE_ADVICE, Judgement
from earstream.formats.gate.rate import judge_rate
from earstream.formats.gate.roles import holds_eeg, judge_roles
from earstream.formats.gate.scale import judge_unit
from earstream.runtime.streams.ingest import Ingest
from earstream.schemas.chunks import Chunk, Floats, join, markers, rows_between
from earstream.schemas.errors import InputError, suggest
from earstream.schemas.reading import Unit
from earstream.schemas.streams import MARKERS, StreamInfo

_CHECKS_S = (3.0, 30.0)
"""The second check has enough stamps to tell 250 Hz from 256, and electrodes that have settled."""
_SAMPLE_VALUES = 2**16
_TRIGGER_ROWS = 32
_ELECTRODES_ADVICE = "input_electrodes = [...] names the electrodes"


class Overrides(NamedTuple):
    """What the user's settings say about the stream."""

    unit: Unit | None = None
    rate_hz: float | None = None
    electrodes: list[str] | None = None


class LiveGate:
    """Turns a stream's rows into chunks, in microvolts and split at the gaps."""

    def __init__(
        self,
        claimed: StreamInfo,
        overrides: Overrides,
        report: Callable[[Judgement], None],
        marker: Callable[[str, float], None],
    ) -> None:
        """`report` gets each judgement once, and `marker` each code on a trigger channel."""
        self._overrides = overrides
        self._report = report
        self._marker = marker
        self._warned: set[str] = set()
        self._stated = info = self._describe(claimed)
        # Sampling times come from earstream, which has judged their source already.
        foreign = info.stamps == "arrival" and info.format != "string" and info.rate_hz > 0
        counted = "counter_step" in info.meta and bool(info.columns("Counter"))
        self._stalls = Stalls(info.rate_hz) if foreign and not counted else None
        self._ingest = Ingest(info, overrides.unit, find_gaps=self._stalls is None)
        self.info = self._ingest.info
        self._checks_s = list(_CHECKS_S * foreign)
        self._sample: deque[NDArray[Any]] = deque()
        self._sample_values = 0
        self._stamps: list[Floats] = []
        self._triggers: TriggerChannels | None = None
        self._unread: list[Chunk] | None = [] if foreign and trigger_columns(info) else None
        self._last_s: float | None = None
        self._reopened = False

    def reopened(self) -> None:
        """The stream has come back, so the next rows follow a gap."""
        self._reopened = self._last_s is not None

    def take(self, data: NDArray[Any], time_s: Floats) -> list[Chunk]:
        """Take one or more rows, and return those that are not held after a pause."""
        if self._checks_s:
            self._collect(data, time_s)
        chunks = self._ingest.take(data, time_s)
        if self._last_s is not None:
            if self._reopened and not chunks[0].lost:
                chunks[0].lost = rows_between(self._last_s, time_s[0], self.info.rate_hz)
            if self.info.rate_hz and time_s.item(0) < self._last_s - BACKWARDS_S:
                chunks[0].lost = 1
                text = f"its time runs back by {self._last_s - time_s[0]:.1f} s. Was its clock set?"
                self._judge(Judgement("time", text, warning=True))
        self._last_s, self._reopened = time_s.item(-1), False
        if self._unread is not None:
            self._find_codes(self._unread, chunks)
        return self._stalls.push(chunks[0]) if self._stalls else chunks

    def flush(self) -> list[Chunk]:
        """Return the rows that are held."""
        return self._stalls.flush() if self._stalls else []

    def _describe(self, claimed: StreamInfo) -> StreamInfo:
        info = claimed.replace(rate_hz=self._overrides.rate_hz or claimed.rate_hz)
        given = self._overrides.electrodes
        for label in given or ():
            if label not in info.labels:
                hint = suggest(label, info.labels)
                raise InputError(f'input_electrodes: the stream has no channel "{label}". {hint}')
        if given or (info.stamps == "arrival" and holds_eeg(info)):
            info, judgements = judge_roles(info, None, given)
            for each in () if given else judgements:
                self._report(each._replace(text=f"{each.text} {_ELECTRODES_ADVICE} otherwise."))
        return info

    def _collect(self, data: NDArray[Any], time_s: Floats) -> None:
        self._stamps.append(time_s)
        self._sample.append(data)
        self._sample_values += data.size
        while self._sample_values - self._sample[0].size > _SAMPLE_VALUES:
            self._sample_values -= self._sample.popleft().size
        # Counting the pulls bounds the wait and the memory when the stamps stand still.
        due_s, info = self._checks_s[0], self._stated
        span_s = time_s.item(-1) - self._stamps[0].item(0)
        if span_s >= due_s or len(self._stamps) > 8 * due_s * info.rate_hz:
            self._check(np.concatenate(self._sample, dtype=float), np.concatenate(self._stamps))
            del self._checks_s[0]
            self._sample, self._sample_values = deque(), 0
            self._stamps = self._stamps if self._checks_s else []

    def _check(self, sample: Floats, time_s: Floats) -> None:
        info = self._stated
        # The sample holds only the latest rows, so a counter in it cannot go with the stamps.
        uncounted = info.replace(meta={})
        self._judge(judge_rate(uncounted, sample, time_s, LIVE_ADVICE, correct=False)[1])
        if not holds_eeg(info):
            return
        judged, judgements = judge_roles(info, sample)
        if judged != info and not self._overrides.electrodes:
            labels = [
                x.label for x, y in zip(info.channels, judged.channels, strict=True) if x != y
            ]
            text = (
                f"the values of {', '.join(labels)} are no voltages, but they are processed as "
                f"electrodes. {_ELECTRODES_ADVICE}."
            )
            self._judge(judgements[0]._replace(text=text, warning=True))
        self._judge(judge_unit(judged, sample, self._overrides.unit, LIVE_ADVICE))

    def _judge(self, judgement: Judgement) -> None:
        if judgement.warning and judgement.topic not in self._warned:
            self._warned.add(judgement.topic)
            self._report(judgement)

    def _find_codes(self, unread: list[Chunk], chunks: list[Chunk]) -> None:
        """The first rows are gathered, since they show whether a channel holds codes at all."""
        unread += chunks
        if self._triggers is None and sum(map(len, unread)) < _TRIGGER_ROWS:
            return
        rows = join(unread)
        unread.clear()
        self._triggers = self._triggers or TriggerChannels(self.info, rows.data)
        for row, text in self._triggers.find(rows.data):
            self._marker(text, float(rows.time_s[row]))


class NumericMarkers:
    """Turns a stream of numbers into text markers, for a service that reads it as markers."""

    info = MARKERS

    def __init__(self, claimed: StreamInfo) -> None:
        self._ingest = Ingest(MARKERS)
        self._codes = Codes() if claimed.rate_hz else None

    def take(self, data: NDArray[Any], time_s: Floats) -> list[Chunk]:
        """Each row is a marker; in a stream with a rate, each change to a value other than 0."""
        if self._codes:
            found = self._codes.find(data[:, 0].astype(float))
        else:
            found = list(enumerate(" ".join(f"{x:.15g}" for x in row) for row in data.tolist()))
        if not found:
            return []
        chunk = markers([text for _, text in found], [time_s[row] for row, _ in found])
        return self._ingest.take(chunk.data, chunk.time_s)

    def reopened(self) -> None:
        """A marker stream has no gaps."""

    def flush(self) -> list[Chunk]:
        """No rows are ever held."""
        return []
