"""The `brainflow` service: any board through BrainFlow's drivers."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from earstream.runtime.contract.io_service import Context
from earstream.schemas.brainflow_boards import Packets, board_shim
from earstream.schemas.chunks import Floats
from earstream.schemas.configs.brainflow import BrainFlowSettings
from earstream.schemas.errors import EarstreamError, Fault, InputError, SettingsError
from earstream.services.acquire.ports import require_free
from earstream.services.acquire.source import BoardSource, Rows

_POLL_S = 0.004
_BUFFER_S = 120
_PROTOCOLS = {None: 0, "udp": 1, "tcp": 2}
_TEXT_PARAMETERS = (
    "serial_port",
    "mac_address",
    "serial_number",
    "ip_address",
    "other_info",
    "file",
)
_CONNECTION_ADVICE = "Switch it on, charge it, and close other programs that use it."
_ADVICE = {
    "INVALID_ARGUMENTS_ERROR": (
        "Most boards need serial_port, mac_address or ip_address: see BrainFlow's Supported Boards."
    ),
    "UNABLE_TO_OPEN_PORT_ERROR": "Plug the dongle in, check serial_port, and close other programs.",
    "ANOTHER_BOARD_IS_CREATED_ERROR": "Two services name the same board. Tell them apart.",
}


class RowCounter:
    """Numbers rows from 0 to 255 as a Cyton does, skipping those of lost packets."""

    def __init__(self, packets: Packets) -> None:
        self._packets = packets
        self._number: float | None = None
        self._row = -1

    def count(self, numbers: Floats) -> Floats:
        """Each row's counter value, from its packet's number."""
        before = numbers[0] if self._number is None else self._number
        lost_packets = (np.diff(numbers, prepend=before) % self._packets.numbers - 1).clip(0)
        rows = self._row + np.cumsum(1 + self._packets.rows * np.nan_to_num(lost_packets))
        self._number, self._row = numbers[-1], rows[-1] % 256
        return np.asarray(rows % 256)


class BrainFlow(BoardSource):
    """Rows are stamped when they are fetched, since boards fill BrainFlow's own stamps unalike."""

    config: BrainFlowSettings

    def __init__(self, config: BrainFlowSettings, context: Context) -> None:
        super().__init__(config, context)
        self._library = board_shim()
        self._layout = config.layout()
        # One object serves every session: a discarded one would release its successor's.
        self._session = self._library.BoardShim(self._layout.board_id, self._parameters())
        self._file_markers: Floats | None = None
        """In playback, each row's marker value. BrainFlow itself replaces them by 0."""
        self._fetched_rows = 0

    def run(self) -> None:
        timeout_s = float("inf") if self.context.restarted else self.config.wait_s
        while not self._file_has_ended() and self._connect(self._prepare, timeout_s):
            timeout_s = float("inf")
            try:
                self.context.publish("", self._layout.info)
                self.ready = True
                if self.context.wait_for_start():
                    self._stream()
            except self._library.BrainFlowError as error:
                self._report_lost(str(self._explain(error)))
                self.context.stopping.wait(1)
            finally:
                with suppress(self._library.BrainFlowError), _stdin_kept():
                    self._session.release_session()

    def status(self) -> dict[str, Any]:
        info = self._layout.info
        return {"board": info.meta["model"], "channels": len(info.signal_columns)}

    def _parameters(self) -> Any:
        config, layout = self.config, self._layout
        parameters = self._library.BrainFlowInputParams()
        for key in _TEXT_PARAMETERS:
            setattr(parameters, key, getattr(config, key))
        parameters.ip_port, parameters.ip_protocol = config.ip_port, _PROTOCOLS[config.ip_protocol]
        parameters.timeout = config.timeout_s
        if layout.master_id != layout.board_id:
            parameters.master_board = layout.master_id
        return parameters

    def _prepare(self) -> bool:
        config, layout, session = self.config, self._layout, self._session
        if config.serial_port.startswith("/") and not Path(config.serial_port).exists():
            raise EarstreamError(
                f"there is no port {config.serial_port}. Plug the dongle in, or check serial_port."
            )
        if config.serial_port:
            require_free(config.serial_port)
        if layout.is_playback:
            self._file_markers, self._fetched_rows = self._read_markers(), 0
        try:
            with _stdin_kept():
                session.prepare_session()
        except self._library.BrainFlowError as error:
            raise self._explain(error) from None
        try:
            for command in config.commands:
                with suppress(UnicodeDecodeError):  # A reply may be binary, and is not needed.
                    session.config_board(command)
        except self._library.BrainFlowError as error:
            session.release_session()
            raise EarstreamError(f'{config.board} did not accept "{command}" ({error}).') from None
        model, count = self.status().values()
        self._log.info(
            "%s through BrainFlow: %d channels at %g Hz.", model, count, layout.info.rate_hz
        )
        if model == "Synthetic" and not layout.is_playback:
            self._log.warning("this signal is made up. Name your own board with `board`.")
        return True

    def _file_has_ended(self) -> bool:
        """BrainFlow does not tell, so the rows are counted."""
        return self._file_markers is not None and self._fetched_rows >= len(self._file_markers)

    def _stream(self) -> None:
        """Publish until the run or the file ends, or the board needs a new session."""
        layout, session = self._layout, self._session
        counter = layout.packets and RowCounter(layout.packets)
        electrodes = len(layout.info.signal_columns)
        may_be_placeholder = layout.info.meta["model"] in ("Cyton", "Cyton+Daisy")
        nothing = np.empty((0, len(layout.rows)), dtype=np.float32)

        def fetch() -> Rows:
            nonlocal may_be_placeholder
            if not session.get_board_data_count():
                return nothing
            rows = session.get_board_data()[layout.rows].T
            if self._file_markers is not None:
                markers = self._file_markers[self._fetched_rows :][: len(rows)]
                rows[: len(markers), -2] = markers
            self._fetched_rows += len(rows)
            if counter:
                rows[:, -1] = counter.count(rows[:, -1])
            # A Cyton's first frame is all zeros, and no sample. With a Daisy it is channels 9-16.
            skipped = may_be_placeholder and not rows[0, electrodes - 8 : electrodes].any()
            may_be_placeholder = False
            return np.ascontiguousarray(rows[int(skipped) :], dtype=np.float32)

        def read() -> Rows:
            time.sleep(_POLL_S)
            return fetch()

        self._begin_stream(layout.info, np.array)
        session.start_stream(max(1000, round(_BUFFER_S * layout.info.rate_hz)))
        self._publish_until(self._file_has_ended, read, lambda: layout.is_playback)
        session.stop_stream()
        self._publish_last(fetch())

    def _read_markers(self) -> Floats:
        """The marker value of each row that BrainFlow will play. Refuses what it would misread."""
        file, columns = self.config.file, self._layout.row_count
        try:
            with Path(file).open("rb") as lines:
                cells = (_numbers(line, columns) for line in lines if line.strip())
                markers = [row[self._layout.rows[-2]] if row else None for row in cells]
        except OSError as error:
            cause = f"cannot be read ({error.strerror})"
        except ValueError as error:
            # BrainFlow would play the previous row's value in its place.
            cause = f"holds a cell that is no number ({str(error).partition(': ')[2]:.40})"
        else:
            if kept := [each for each in markers if each is not None]:
                if skipped := len(markers) - len(kept):
                    self._log.warning(
                        "%s: lines that are no whole rows are skipped: %d.", file, skipped
                    )
                return np.array(kept)
            cause = f"has no row with the {columns} columns of this board"
        advice = (
            "Check the file and master_board, or play it with `replay`, which reads more forms."
        )
        raise SettingsError([Fault("file", f"{file} {cause}. {advice}")])

    def _explain(self, error: Any) -> EarstreamError:
        code = self._library.BrainFlowExitCodes(error.exit_code).name
        kind = InputError if code == "INVALID_ARGUMENTS_ERROR" else EarstreamError
        advice = _ADVICE.get(code, _CONNECTION_ADVICE)
        return kind(f"BrainFlow could not use the board {self.config.board} ({code}). {advice}")


@contextmanager
def _stdin_kept() -> Iterator[None]:
    """BrainFlow's Ganglion driver closes file descriptor 0 when it fails.

    A socket would get that number next, and the following failure would abort the process.
    """
    try:
        spare = os.dup(0)
    except OSError:  # There is no stdin.
        spare = os.open(os.devnull, os.O_RDONLY)
    try:
        yield
    finally:
        # A copy takes the lowest free number, so it replaces 0 only if that was closed.
        if copy := os.dup(spare):
            os.close(copy)
        if spare:
            os.close(spare)


def _numbers(line: bytes, columns: int) -> list[float]:
    """A line's values, or none if BrainFlow skips it. Raises `ValueError` for any other cell."""
    cells = line.decode("ascii", errors="replace").split("\t" if b"\t" in line else ",")
    cells = cells[:-1] if cells[-1] in ("\n", "") else cells
    return [float(cell) for cell in cells] if len(cells) == columns else []
