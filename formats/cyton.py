"""Encodes and decodes the Cyton's 33-byte frames (firmware v3)."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from earstream.schemas.cyton import REFERENCE_UV

FRAME_BYTES = 33
HEADER = 0xA0
MAX_COUNT = 2**23 - 1
GAINS = (1, 2, 4, 6, 8, 12, 24)
G_PER_COUNT = 0.000125
END_OF_REPLY = b"$$$"
PORT_IN_USE = b"Failure: port in use$$$"
"""The reply of our TCP simulator to a second client. Real firmware never sends it."""
BANNER = b"OpenBCI V3"
"""How the board's text after a reset begins."""
OVERFLOW = b"Failure: Board RFduino buffer overflowed"
"""How the dongle's message begins when the board's radio could not keep up."""
CHANNEL_KEYS = "12345678QWERTYUI"
"""How commands such as `x...X` name channels 1 to 16."""

ACCEL, RAW_AUX, ACCEL_SYNC, ACCEL_TIMED, RAW_SYNC, RAW_TIMED = 0xC0, 0xC1, 0xC3, 0xC4, 0xC5, 0xC6
"""Footers, which say what the six aux bytes hold."""


class Frame(NamedTuple):
    """One frame, still in the board's units."""

    counter: int
    samples: bytes
    """Eight big-endian 24-bit counts."""
    aux: bytes
    footer: int

    def encode(self) -> bytes:
        """The frame's 33 bytes."""
        return bytes((HEADER, self.counter)) + self.samples + self.aux + bytes((self.footer,))


def microvolts_per_count(gain: float) -> float:
    """The size of one ADC step."""
    return REFERENCE_UV / gain / MAX_COUNT


def pack_counts(counts: Sequence[int]) -> bytes:
    """Signed counts as 24-bit big-endian integers."""
    return b"".join(count.to_bytes(3, "big", signed=True) for count in counts)


def unpack_counts(samples: bytes) -> NDArray[np.int32]:
    """The reverse of `pack_counts`."""
    # Read four bytes at every third, then shift the surplus one out, which keeps the sign.
    words = np.ndarray((len(samples) // 3,), ">i4", samples + b"\0", strides=(3,))
    counts: NDArray[np.int32] = words >> 8
    return counts


class FrameParser:
    """Finds frames in a byte stream that may be split anywhere and damaged in any way.

    There is no checksum, and header and footer values also occur inside frames. So a candidate
    frame needs confirmation: either its counter closely follows the last good frame's, or the next
    frame comes directly after it with the next counter.
    """

    _NEAR_STEPS = 4
    _LOOKAHEAD_FRAMES = 3

    def __init__(self) -> None:
        self._buffer = b""
        self._counter: int | None = None
        self._footer = ACCEL
        self._skipped_in_a_row = 0
        self.skipped_bytes = 0

    def feed(self, data: bytes) -> list[Frame]:
        """The frames that `data` completes. At most four frames' worth of bytes is held back."""
        buffer = self._buffer + data
        frames = []
        at = 0
        while len(buffer) - at >= FRAME_BYTES:
            is_frame = self._is_frame(buffer, at)
            if is_frame is None:
                break
            if is_frame:
                self._counter, self._footer = buffer[at + 1], buffer[at + 32]
                samples, aux = buffer[at + 2 : at + 26], buffer[at + 26 : at + 32]
                frames.append(Frame(self._counter, samples, aux, self._footer))
                self._skipped_in_a_row = 0
                at += FRAME_BYTES
            else:
                self.skipped_bytes += 1
                self._skipped_in_a_row += 1
                at += 1
        self._buffer = buffer[at:]
        return frames

    def _is_frame(self, buffer: bytes, at: int) -> bool | None:
        """Whether a frame starts at `at`; None if only more bytes can tell."""
        if not _framed(buffer, at):
            return False
        counter, footer = buffer[at + 1], buffer[at + 32]
        in_step = not self._skipped_in_a_row
        if self._counter is None:
            if in_step and counter == 0:
                return True
        elif footer == self._footer:
            steps = (counter - self._counter) % 256
            # A Daisy's or a lossy link's small jumps must add no latency. But if a frame has lost
            # its tail, the next one's bytes can look like that tail; its header reveals that.
            if 1 <= steps <= self._NEAR_STEPS and not _holds_next_header(buffer, at):
                return True
        # Data that barely changes repeats a false header and footer in every frame, but hardly
        # ever with a rising counter between them.
        for ahead in range(1, self._LOOKAHEAD_FRAMES + 1):
            behind = at + ahead * FRAME_BYTES
            if len(buffer) - behind < FRAME_BYTES:
                return None
            steps = (buffer[behind + 1] - counter) % 256
            if _framed(buffer, behind) and (in_step or ahead <= steps < ahead + self._NEAR_STEPS):
                return True
        return False


def _framed(buffer: bytes, at: int) -> bool:
    return buffer[at] == HEADER and buffer[at + 32] & 0xF0 == 0xC0


def _holds_next_header(buffer: bytes, at: int) -> bool:
    next_start = bytes((HEADER, (buffer[at + 1] + 1) % 256))
    return buffer.find(next_start, at + 2, at + FRAME_BYTES) >= 0


class AuxDecoder:
    """Turns aux bytes into values, and holds each value until a frame brings a new one."""

    def __init__(self, mode: str) -> None:
        self._mode = mode
        self.values: tuple[float, ...] = (0.0,) * (5 if mode == "digital" else 3)

    def update(self, frame: Frame) -> None:
        """Update `values` from the frame's aux bytes."""
        if self._mode == "accel":
            self._update_accel(frame)
        elif frame.footer == RAW_AUX:
            self.values = struct.unpack(">4BxB" if self._mode == "digital" else ">3H", frame.aux)

    def _update_accel(self, frame: Frame) -> None:
        # The accelerometer runs at 25 Hz, and the frames in between carry zeros.
        if frame.footer == ACCEL and any(frame.aux):
            self.values = tuple(count * G_PER_COUNT for count in struct.unpack(">3h", frame.aux))
        elif frame.footer in (ACCEL_SYNC, ACCEL_TIMED) and (axis := frame.counter % 10 - 7) >= 0:
            value_g = struct.unpack_from(">h", frame.aux)[0] * G_PER_COUNT
            self.values = (*self.values[:axis], value_g, *self.values[axis + 1 :])
