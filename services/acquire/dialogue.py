"""Commands to a Cyton and their replies, over a radio link that may lose either."""

import re

from earstream.formats.cyton import BANNER, END_OF_REPLY, OVERFLOW, PORT_IN_USE
from earstream.schemas.errors import EarstreamError
from earstream.services.acquire.ports import Port, busy

REPLY_S = 1.5
"""Longer than a reset, behind which a command may have to wait."""
_OVERFLOW_MESSAGE = re.compile(re.escape(OVERFLOW) + rb"[^$]*\$*")


class Dialogue:
    """Reads the port, and notices the texts that the board and the dongle send unasked."""

    def __init__(self, port: Port) -> None:
        self.port = port
        self.was_reset = False
        """Set by each banner. A reset undoes the settings, whoever asked for it."""
        self.overflows = 0
        self._tail = b""

    def read(self) -> bytes:
        """As `Port.read`."""
        data = self.port.read()
        tail, recent = self._tail, self._tail + data
        self._tail = recent[-len(OVERFLOW) :]
        if PORT_IN_USE in recent or BANNER in recent or OVERFLOW in recent:
            self._note_texts(recent, len(tail))
        return data

    def _note_texts(self, recent: bytes, old_bytes: int) -> None:
        def is_new(text: bytes) -> bool:
            return recent.find(text, max(0, old_bytes - len(text) + 1)) >= 0

        if is_new(PORT_IN_USE):
            raise busy(self.port.name)
        self.was_reset |= is_new(BANNER)
        self.overflows += is_new(OVERFLOW)

    def ask(self, command: str, expected: str, timeout_s: float = REPLY_S) -> str:
        """Send a command and return its reply, or "" after the timeout.

        A reply must start with `expected` or "Failure", since `$$$` can also occur inside frames.
        """
        self.port.write(command)
        received = b""
        end_s = self.port.now_s() + timeout_s
        while self.port.now_s() < end_s:
            received = received[-4096:] + self.read()
            text = _OVERFLOW_MESSAGE.sub(b"", received)
            for start in (text.find(expected.encode()), text.find(b"Failure")):
                if start >= 0 and (end := text.find(END_OF_REPLY, start)) >= 0:
                    return text[start:end].decode("ascii", errors="replace")
        return ""

    def ask_twice(self, command: str, expected: str) -> str:
        """As `ask`, with a second try. Only for commands that may safely be repeated."""
        reply = self.ask(command, expected)
        return reply if expected in reply else self.ask(command, expected)

    def require(self, command: str, expected: str, what: str) -> None:
        """As `ask_twice`, but raises unless the board confirms."""
        if expected not in (reply := self.ask_twice(command, expected)):
            raise self.refusal(what, reply)

    def refusal(self, what: str, reply: str) -> EarstreamError:
        """The error for a setting that the board has not confirmed."""
        answer = f'it answered "{reply.strip()[:80]}"' if reply else "it did not answer"
        return EarstreamError(
            f"{self.port.name}: the board did not accept {what} ({answer}). "
            "Switch it off and on, and bring it nearer to the dongle."
        )
