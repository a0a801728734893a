"""Another program's LSL stream, found by name and followed through its restarts."""

import logging
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from earstream.formats.lsl_xml import parse_header, parse_xml
from earstream.formats.text import decode_text
from earstream.runtime.transport.clock import now_s
from earstream.runtime.transport.liblsl import make_inlet, pylsl
from earstream.runtime.transport.lsl_outlet import source_id
from earstream.runtime.transport.lsl_search import LSL_ERRORS, OutletWatch, Search, how_to_choose
from earstream.schemas.chunks import Floats
from earstream.schemas.errors import InputError

log = logging.getLogger(__name__)

_OPEN_S = 5.0
_PULL_S = 0.1
_SEARCH_STEP_S = 0.02
_FIRST_SEARCH_S = 1.0
"""Long enough for all streams to answer, so that one of several is not taken by chance."""
_LONGEST_BURST_S = 0.6
_SILENT_S = 2.0
_SYNC_EVERY_S = 2.0
_SAME_CLOCK_S = 0.001
_FOREIGN_CLOCK_S = 3600

Rows = tuple[NDArray[Any], Floats]
"""Values in the stream's own type, and their stamps on its own clock."""
_NO_ROWS: Rows = (np.empty((0, 0)), np.empty(0))


class Inlet:
    """The stream with this name, source id or `type=TYPE`. Every break becomes an event."""

    def __init__(self, name: str, instance_name: str, event: Callable[[str], None]) -> None:
        self.name = name
        self.trouble = f'looking for the LSL stream "{name}"'
        self.openings = 0
        """How often a stream was opened. When it rises, `header` and `info` are new."""
        self.offset_s = 0.0
        """What to add to its stamps to put them on our clock."""
        self._own = source_id(instance_name, "")
        self._event = event
        self._uid = self._source_id = ""
        self._search: Search | None = None
        self._heard_s = self._synced_s = now_s()
        self._lost = self._was_open = False
        self._clock_checked = False

    def count_as_lost(self) -> None:
        """For a process that was restarted, and has announced the break that this has caused."""
        self._lost = self._was_open = True

    def pulls(
        self, stopping: threading.Event, quiet: Callable[[], None] = lambda: None
    ) -> Iterator[Rows]:
        """Rows as soon as they come, until `stopping` is set; and no rows after each opening.

        `quiet` is called while the stream has been silent for longer than any burst, or has closed.
        """
        while found := self._find(stopping):
            if inlet := self._open(found):
                watch = None if self.info.rate_hz else OutletWatch(found)
                self._start_over(inlet)
                yield _NO_ROWS
                yield from self._read(inlet, watch, stopping, quiet)
                quiet()
            # Otherwise liblsl goes on following the stream, and counts as its consumer.
            inlet = watch = None

    def _find(self, stopping: threading.Event) -> Any:
        """Wait for exactly one matching stream. None if the run stops first."""
        search = Search()
        while not stopping.wait(_SEARCH_STEP_S):
            seen = search.results()
            found = self._matches(seen)
            settled = now_s() - search.began_s > _FIRST_SEARCH_S
            if len(found) == 1 and (settled or self._was_open):
                return found[0]
            if len(found) > 1 and settled:
                cause = f'several LSL streams match "{self.name}". {how_to_choose(found)}'
                if not self._was_open:
                    raise InputError(cause)
                self._warn(cause)
            elif settled and not self._lost:
                names = ", ".join(sorted({each.name() for each in seen})) or "none"
                self._warn(f'waiting for the LSL stream "{self.name}". Streams in sight: {names}.')
                self._lost = True
        return None

    def _matches(self, seen: list[Any]) -> list[Any]:
        if self.name.startswith("type="):
            kind = self.name.removeprefix("type=").lower()
            # Our own filtered EEG is of that type too, and must not be fed back in.
            found = [each for each in seen if each.type().lower() == kind]
            found = [each for each in found if not each.source_id().startswith(self._own)]
        else:
            found = [each for each in seen if self.name in (each.name(), each.source_id())]
        # Many programs make up a new source id at each start, but one that returns is preferred.
        return [x for x in found if self._source_id and x.source_id() == self._source_id] or found

    def _open(self, found: Any) -> Any:
        inlet = make_inlet(found, recover=True)
        try:
            # Only the inlet has the channels' labels and units.
            self.header = parse_xml(inlet.info(_OPEN_S).as_xml())
            self.info = parse_header(self.header)
            inlet.open_stream(_OPEN_S)
        except LSL_ERRORS:
            self._warn(f'"{self.name}" is in sight but does not open. Is a firewall in the way?')
            return None
        except InputError as error:
            raise InputError(f'the LSL stream "{self.name}": {error}') from None
        self._uid, self._source_id = found.uid(), found.source_id()
        if self._lost and not (self._was_open and self.info.rate_hz):
            self._report_back()
        self.trouble = self.trouble if self._lost else ""
        return inlet

    def _start_over(self, inlet: Any) -> None:
        """The stream may have come back on another computer, so the old clock offset is void."""
        self.offset_s, self._clock_checked = 0.0, False
        self._synchronise(inlet, _OPEN_S)
        self.openings, self._was_open, self._heard_s = self.openings + 1, True, now_s()

    def _read(
        self,
        inlet: Any,
        watch: OutletWatch | None,
        stopping: threading.Event,
        quiet: Callable[[], None],
    ) -> Iterator[Rows]:
        """Until the run stops, or the outlet has gone and all that it sent has been read."""
        self._search = None
        gone = last = False
        while not last:
            last = gone or stopping.is_set()
            try:
                data, time_s = self._pull(inlet)
            except pylsl.util.LostError:
                break
            if not len(time_s):
                if now_s() - self._heard_s > _LONGEST_BURST_S:
                    quiet()
                gone = self._has_closed(watch) if watch else self._is_replaced()
                continue
            # liblsl may have reconnected by itself, and says so only in this way.
            if now_s() - self._heard_s > _PULL_S and inlet.was_clock_reset():
                self._report_lost("was restarted")
                self._start_over(inlet)
                yield _NO_ROWS
            self._note_rows(inlet, time_s)
            yield data, time_s
        if not stopping.is_set():
            self._report_lost("has closed")

    def _has_closed(self, watch: OutletWatch) -> bool:
        others = watch.others_if_unreachable()
        if others is not None:
            self._report_lost("does not answer")
        elif self._lost:
            self._report_back()
        return watch.closed or bool(others and self._matches(others))

    def _is_replaced(self) -> bool:
        """For a regular stream that sends nothing: whether another has taken its place."""
        silent_s = now_s() - self._heard_s - 2 / self.info.rate_hz
        if silent_s < _LONGEST_BURST_S:
            return False
        if silent_s > _SILENT_S:
            self._report_lost("has fallen silent")
        self._search = self._search or Search()
        found = self._matches(self._search.results())
        return len(found) == 1 and bool(found[0].uid() != self._uid)

    def _pull(self, inlet: Any) -> Rows:
        data, time_s = inlet.pull_chunk(_PULL_S, 1, as_numpy=True)
        if not len(time_s):
            return _NO_ROWS
        if waiting := inlet.samples_available():
            more, more_s = inlet.pull_chunk(0.0, max(waiting, 1024), as_numpy=True)
            data, time_s = np.concatenate((data, more)), np.concatenate((time_s, more_s))
        if self.info.format == "string":
            texts = [decode_text(raw) for raw in data.ravel()]
            data = np.array(texts, dtype=object).reshape(data.shape)
        return data, time_s

    def _note_rows(self, inlet: Any, time_s: Floats) -> None:
        self._heard_s, self._search = now_s(), None
        if self._heard_s - self._synced_s > _SYNC_EVERY_S:
            self._synchronise(inlet, 0.0)
        if self._lost:
            self._report_back()
        if not self._clock_checked:
            self._check_clock(time_s[-1])

    def _synchronise(self, inlet: Any, timeout_s: float) -> None:
        self._synced_s = now_s()
        try:
            offset_s = inlet.time_correction(timeout_s)
        except LSL_ERRORS:
            return
        # On one machine the estimate is pure noise, which must not get into the stamps.
        self.offset_s = 0.0 if abs(offset_s) < _SAME_CLOCK_S else offset_s

    def _check_clock(self, stamp_s: float) -> None:
        self._clock_checked = True
        if abs(off_s := stamp_s + self.offset_s - now_s()) > _FOREIGN_CLOCK_S:
            log.warning(
                'the stamps of "%s" are %.0f s off the LSL clock, and will not line up with other '
                "streams. Have its program stamp with local_clock(), not with Unix time.",
                *(self.name, off_s),
            )

    def _report_lost(self, how: str) -> None:
        if not self._lost:
            self._lost = True
            self._warn(f'the LSL stream "{self.name}" {how}. Is its program running?')
            self._event(f"lsl/lost/{self.name}")

    def _report_back(self) -> None:
        self._lost, self.trouble = False, ""
        log.info('the LSL stream "%s" is %s.', self.name, "back" if self._was_open else "there now")
        self._event(f"lsl/{'back' if self._was_open else 'found'}/{self.name}")

    def _warn(self, trouble: str) -> None:
        if trouble != self.trouble:
            log.warning("%s", trouble)
        self.trouble = trouble
