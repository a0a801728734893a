"""What all services for boards share: waiting for the board, and noticing when it falls silent."""

import logging
import secrets
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from earstream.runtime.contract.io_service import Context, IOService
from earstream.runtime.streams.usability import Usability
from earstream.runtime.transport.batches import ends_a_hop
from earstream.runtime.transport.clock import SuspendWatch, now_s
from earstream.schemas.chunks import Chunk
from earstream.schemas.errors import EarstreamError, InputError, SettingsError
from earstream.schemas.streams import StreamInfo
from earstream.services.acquire.ports import PortBusyError

SILENT_S = 1.5
RESET_S = 5.0
_RETRY_S = 0.25
_PAUSE_S = 0.04
_LONGEST_HOLD_S = 0.25
"""Rows that wait here would die with this process."""

Connection = TypeVar("Connection")
Rows = NDArray[np.float32]
RawRows = list[Any] | Rows


class BoardSource(IOService):
    """Stamps rows with their arrival time; `dejitter` derives their sampling time."""

    def __init__(self, config: Any, context: Context) -> None:
        super().__init__(config, context)
        self._log = logging.LoggerAdapter(
            logging.getLogger(__name__), {"service": context.service.name}
        )
        self._run = secrets.token_hex(4)
        self._index = 0
        self._suspends = SuspendWatch()
        self._held: list[Any] = []
        self._arrivals_s: list[float] = []
        self._last_row_s: float | None = None
        self._lost = context.restarted
        self._silence_advice = "Check its battery and its distance."

    def arrival_s(self) -> float:
        """The current time, used for both stamps and timeouts."""
        return now_s()

    def _connect(self, attempt: Callable[[], Connection], timeout_s: float) -> Connection | None:
        """Retry until a board is configured. Returns None if the run ends first."""
        give_up_s = now_s() + timeout_s
        while not self.context.stopping.is_set():
            try:
                connection = attempt()
            except SettingsError as error:
                faults = [f.under(f"services.{self.context.service.name}") for f in error.faults]
                raise SettingsError(faults, self.context.pipeline.origin) from None
            except EarstreamError as error:
                permanent = isinstance(error, InputError | PortBusyError)
                if now_s() > give_up_s or (permanent and not self._lost):
                    raise
                if str(error) != self.trouble and self._lost:
                    self._log.warning("%s", error)
                self.trouble = str(error)
                self.context.stopping.wait(_RETRY_S)
            else:
                if not self._lost:
                    self.trouble = ""
                return connection
        return None

    def _begin_stream(self, info: StreamInfo, decode: Callable[[list[Any]], Rows]) -> None:
        """Call this whenever the board starts streaming, which restarts its counter.

        `decode` turns a list of rows, as they were read, into an array.
        """
        self._rate_hz, self._decode = info.rate_hz, decode
        self._usability, self._counter_restarted = Usability(info), True

    def _publish_until(
        self, done: Callable[[], bool], read: Callable[[], RawRows], wait_on: Callable[[], bool]
    ) -> bool:
        """Publish rows until `done` or the run's end. False if the board stays silent before that.

        `read` blocks only briefly. `wait_on` is asked after each `RESET_S` of silence.
        """
        heard_s = last_read_s = self.arrival_s()
        try:
            while not (self.context.stopping.is_set() or done()):
                rows = read()
                if self._suspends.slept_s():
                    self.context.woke_s = self.arrival_s()
                    self._publish_held()
                if len(rows):
                    heard_s = last_read_s = self._hold(rows)
                    continue
                arrival_s = self.arrival_s()
                if arrival_s - heard_s > _PAUSE_S:
                    self._publish_held()
                if arrival_s - last_read_s > SILENT_S:
                    heard_s = arrival_s  # This process stalled, not the board.
                elif arrival_s - heard_s > SILENT_S:
                    self._report_lost(f"the board sends no samples. {self._silence_advice}")
                    if arrival_s - heard_s > RESET_S:
                        if not wait_on():
                            return False
                        heard_s = arrival_s
                last_read_s = arrival_s
            return True
        finally:
            self._publish_held()

    def _hold(self, rows: RawRows) -> float:
        """Note when rows have arrived, and publish them once a reader needs them."""
        arrival_s = self.arrival_s()
        self._held.extend(rows)
        self._arrivals_s += [arrival_s] * len(rows)
        is_due = ends_a_hop(self._index, len(self._held), self.context.hops)
        overdue = arrival_s - self._arrivals_s[0] > _LONGEST_HOLD_S
        if is_due or overdue or self._counter_restarted or self._lost:
            self._publish_held()
        return arrival_s

    def _publish_last(self, rows: RawRows) -> None:
        """For the rows that were still in transit when the board was stopped."""
        if len(rows):
            self._hold(rows)
            self._publish_held()

    def _publish_held(self) -> None:
        if not self._held:
            return
        rows, arrivals_s, self._held, self._arrivals_s = self._held, self._arrivals_s, [], []
        chunk = Chunk(self._decode(rows), np.array(arrivals_s), self._run, self._index)
        arrival_s = arrivals_s[-1]
        if self._counter_restarted and self._last_row_s is not None:
            # The counter cannot show this gap.
            chunk.lost = max(1, round((arrival_s - self._last_row_s) * self._rate_hz) - len(rows))
            chunk.paused = self.paused
        self._counter_restarted = self.paused = False
        self._index += len(rows)
        self._last_row_s = arrival_s
        self.context.publish("", self._usability.mark(chunk))
        if self._lost:
            self._lost, self.trouble = False, ""
            self._log.info("the board is back.")
            self.context.event("board/back", arrival_s)

    def _report_lost(self, trouble: str) -> None:
        self.paused = False
        if not self._lost and not self.context.stopping.is_set():
            self._lost, self.trouble = True, trouble
            self._log.warning("%s", trouble)
            self.context.event("board/lost", self.arrival_s())
