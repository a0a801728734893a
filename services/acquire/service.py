"""The `acquire` service: keeps a board streaming, and publishes its rows as they arrive."""

import logging
from typing import Any

from earstream.runtime.contract.io_service import Context
from earstream.schemas.configs.acquire import AcquireSettings, Impedance
from earstream.schemas.errors import EarstreamError, InputError, refuse
from earstream.schemas.settings import unknown_labels
from earstream.schemas.streams import INVERTED
from earstream.schemas.validation import checked
from earstream.services.acquire.board import Board
from earstream.services.acquire.decoder import RawRow, RowDecoder
from earstream.services.acquire.impedance import measure_kohm
from earstream.services.acquire.ports import Port, dongles
from earstream.services.acquire.source import BoardSource

log = logging.getLogger(__name__)


class Acquire(BoardSource):
    """A Cyton through our own driver."""

    config: AcquireSettings

    def __init__(self, config: AcquireSettings, context: Context) -> None:
        super().__init__(config, context)
        self._detail: dict[str, Any] = {}
        self._labels: list[str] = []
        self._to_measure: list[str] = []
        if config.sd_card_h:
            self._silence_advice += " A full SD file also stops it."

    def run(self) -> None:
        waits_forever = self.context.restarted or self.config.port in self.context.pipeline.services
        timeout_s = float("inf") if waits_forever else self.config.wait_s
        while board := self._connect(self._find_board, timeout_s):
            timeout_s = float("inf")
            try:
                self._open_sd_file(board)
                self.context.publish("", board.info)
                self._labels, self.ready = board.info.labels[: board.channels], True
                if self.context.wait_for_start():
                    if board.sd_file:
                        self.context.event(f"board/sd/{board.sd_file}", self.arrival_s())
                    while self._stream(board) and self._to_measure and self._measure(board):
                        pass
            except OSError:
                self._report_lost(f"{board.port.name} has gone. Plug the dongle back in.")
            finally:
                board.close()

    def command(self, name: str, args: dict[str, Any]) -> Any:
        if name != "impedance":
            return super().command(name, args)
        if self._lost or not self._labels or self._to_measure:
            raise InputError("it is measuring already." if self._to_measure else "it has no board.")
        if self.config.test_signal:
            raise InputError("with test_signal set, no electrode is connected. Remove that.")
        on = [label for label in self._labels if label not in self.config.off]
        wanted = checked(Impedance, args).channels or on
        refuse(unknown_labels("channels", wanted, on))
        earlier = self._detail.get("impedance_kohm", {})
        self._detail["impedance_kohm"] = {k: v for k, v in earlier.items() if k not in wanted}
        self._to_measure = list(wanted)
        return wanted

    def status(self) -> dict[str, Any]:
        return {**self._detail, "measuring": next(iter(self._to_measure), None)}

    def open_port(self, name: str) -> Port:
        """Open a port. Benchmarks override this to run faster than real time."""
        return Port(name)

    def _port_names(self) -> list[str]:
        port = self.config.port
        if port in self.context.pipeline.services:
            status = self.context.status_of(port, timeout_s=1.0)
            if not (status and status["detail"].get("port")):
                raise EarstreamError(f'waiting for the simulated board, "{port}".')
            return [status["detail"]["port"]]
        names = dongles() if port == "auto" else [port]
        # After a loss, a different dongle may belong to another participant's board.
        return [self._detail["port"]] if len(names) > 1 and self._detail else names

    def _find_board(self) -> Board:
        errors = []
        for name in self._port_names():
            try:
                board = self._set_up(name)
            except InputError:
                raise
            except EarstreamError as error:
                errors.append(error)
                continue
            self._detail |= {"port": name, "firmware": board.firmware, "channels": board.channels}
            model, rate_hz = board.info.meta["model"], board.info.rate_hz
            log.info("%s on %s: %d channels at %g Hz.", model, name, board.channels, rate_hz)
            return board
        raise errors[0]

    def _set_up(self, name: str) -> Board:
        port = self.open_port(name)
        try:
            port.ask_for_low_latency()
            return Board(port, self.config)
        except BaseException as error:
            port.close()
            if isinstance(error, OSError):
                raise EarstreamError(
                    f"{name} failed ({error}). Plug the dongle in again."
                ) from None
            raise

    def _open_sd_file(self, board: Board) -> None:
        if not self.config.sd_card_h:
            return
        try:
            board.open_sd_file(self.config.sd_card_h)
            log.info("the board logs to %s on its SD card.", board.sd_file)
        except EarstreamError as error:
            if not (self.ready or self.context.restarted):
                raise
            # The radio's copy of a run that is under way matters more than the card's.
            log.warning("%s The run goes on without the card.", error)
        self._detail["sd_file"] = board.sd_file

    def _stream(self, board: Board) -> bool:
        """Publish until the run ends or a measurement is due. False if the board needs a reset."""
        sign = 1 if self.config.polarity == INVERTED else -1
        decoder = RowDecoder(self.config.gains(board.channels), self.config.aux, sign)
        dialogue = board.dialogue

        def read() -> list[RawRow]:
            overflows, rows = dialogue.overflows, decoder.parse(board.read())
            self._detail["skipped_bytes"] = decoder.parser.skipped_bytes
            if dialogue.overflows > overflows:
                self._report_overflow()
            return rows

        self._begin_stream(board.info, decoder.decode)
        board.start()
        heard = self._publish_until(
            lambda: bool(self._to_measure) or dialogue.was_reset,
            read,
            # Out of range, the card's log goes on. A reset would interrupt it.
            lambda: bool(board.sd_file) and board.may_be_streaming(),
        )
        self._publish_last(decoder.parse(board.stop()))
        if dialogue.was_reset:
            self._report_lost("the board has reset itself, and is being set up again.")
        return heard and not dialogue.was_reset

    def _report_overflow(self) -> None:
        self._detail["overflows"] = self._detail.get("overflows", 0) + 1
        self.context.event("board/overflow", self.arrival_s())
        if self._detail["overflows"] == 1:
            log.warning(
                "the board's radio could not keep up, and its buffer overflowed. Bring the dongle "
                "nearer to the board, and away from Wi-Fi and USB 3."
            )

    def _measure(self, board: Board) -> bool:
        """Measure impedance, publishing no samples meanwhile. False if the board needs a reset."""
        log.info("measuring impedance. The signal pauses meanwhile.")
        self.context.event("impedance/start")
        self.paused = True
        try:
            while self._to_measure and not self.context.stopping.is_set():
                label = self._to_measure[0]
                kohm = measure_kohm(board, self._labels.index(label), self.context.stopping.is_set)
                if board.dialogue.was_reset:
                    raise EarstreamError("the board has reset itself. Measure again.")
                if kohm is not None:
                    self._detail["impedance_kohm"] = {
                        **self._detail["impedance_kohm"],
                        label: round(kohm, 2),
                    }
                    self.context.event(f"impedance/{label}/{kohm:.1f}")
                self._to_measure = self._to_measure[1:]
        except EarstreamError as error:
            self._report_lost(str(error))
            return False
        finally:
            self._to_measure = []
            self.context.event("impedance/end")
        return not self.context.stopping.is_set()
