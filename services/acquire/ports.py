"""Finds the dongle, and opens its serial port exclusively."""

import errno
import logging
import os
import select
import sys
import time
from contextlib import suppress

import serial
from serial.tools import list_ports

from earstream.schemas.errors import EarstreamError, InputError
from earstream.services.acquire.holders import holders, is_pseudo_terminal

log = logging.getLogger(__name__)

BAUD = 115_200
READ_TIMEOUT_S = 0.05
_RECEIVE_BUFFER_BYTES = 2**18
"""Half a minute of frames. pyserial asks Windows for half a second."""
_DONGLE_USB_ID = (0x0403, 0x6015)

LATENCY_ADVICE = {
    "win32": "In Device Manager, set the port's Port Settings > Advanced > Latency Timer to 1.",
    "darwin": "macOS offers no way to shorten it.",
    "linux": "Write 1 to /sys/bus/usb-serial/devices/ttyUSB*/latency_timer.",
}.get(sys.platform, "")


class PortBusyError(EarstreamError):
    """Another program has the port open, so retrying would not help."""


def dongles() -> list[str]:
    """The ports with the dongle's USB id, which other FTDI devices share."""
    ports = list_ports.comports()
    found = sorted(port.device for port in ports if (port.vid, port.pid) == _DONGLE_USB_ID)
    if not found:
        seen = ", ".join(sorted(port.device for port in ports)) or "none"
        raise EarstreamError(
            f"no OpenBCI dongle was found (serial ports: {seen}). Plug it in with its switch on "
            "GPIO6, or name the port: --set acquire.port=PORT. `earstream demo` needs no board."
        )
    return found


class Port:
    """A serial device, or anything that pyserial has a URL for."""

    def __init__(self, name: str) -> None:
        self.name = name
        require_free(name)
        try:
            self._serial = serial.serial_for_url(
                name, BAUD, timeout=READ_TIMEOUT_S, write_timeout=1.0, exclusive=True
            )
        except ValueError as error:
            raise InputError(f'"{name}" is not a port ({error}). Correct `port`.') from None
        except OSError as error:
            raise _explain(name, error) from None
        if hasattr(self._serial, "set_buffer_size"):
            self._serial.set_buffer_size(rx_size=_RECEIVE_BUFFER_BYTES, tx_size=4096)
        is_device_file = sys.platform != "win32" and "://" not in name
        self._fileno = self._serial.fileno() if is_device_file else None
        # On a pseudo-terminal the flag would outlast a crash, and lock the restart out.
        if sys.platform != "win32" and is_device_file and not is_pseudo_terminal(name):
            import fcntl
            import termios

            # pyserial's lock is only advisory. This makes the system refuse other programs.
            with suppress(OSError):
                fcntl.ioctl(self._serial.fileno(), termios.TIOCEXCL)

    def now_s(self) -> float:
        """The clock for timeouts on this port."""
        return time.monotonic()

    def ask_for_low_latency(self) -> None:
        """Without this, the FTDI driver holds frames back for up to half a second."""
        try:
            self._serial.set_low_latency_mode(True)  # type: ignore[attr-defined,unused-ignore]
        except (AttributeError, NotImplementedError, ValueError, OSError):
            if any(port.device == self.name for port in list_ports.comports()):
                log.info(
                    "if samples come in bursts, the FTDI latency timer is the cause. %s",
                    LATENCY_ADVICE,
                )

    def read(self) -> bytes:
        """Return all waiting bytes as soon as there are any, or none after `READ_TIMEOUT_S`."""
        if self._fileno is not None:
            return self._read_device(self._fileno)
        first = self._serial.read(1)
        if not first or not (waiting := self._serial.in_waiting):
            return first
        if "://" not in self.name:
            return first + self._serial.read(waiting)
        # A socket only tells whether bytes are waiting, not how many.
        self._serial.timeout = 0
        try:
            return first + self._serial.read(2**16)
        finally:
            self._serial.timeout = READ_TIMEOUT_S

    def _read_device(self, fileno: int) -> bytes:
        """pyserial would take five system calls for each frame, and twice the time."""
        if not select.select([fileno], [], [], READ_TIMEOUT_S)[0]:
            return b""
        try:
            data = os.read(fileno, 4096)
        except BlockingIOError:
            return b""
        if not data:
            raise OSError("the device has gone, or another program reads it too")
        return data

    def write(self, command: str) -> None:
        """Send a command in one piece, as the firmware requires."""
        self._serial.write(command.encode("ascii"))

    def close(self) -> None:
        """Close the port."""
        link, self._fileno = getattr(self._serial, "_socket", None), None
        self._serial.close()
        if link:
            link.close()  # pyserial leaves a socket open if the other end has gone first.


def require_free(name: str) -> None:
    """Raise if another program has the port open. Even opening it would disturb that program."""
    if found := holders(name):
        raise PortBusyError(
            f"{name} is in use by another program ({'; '.join(found)}). Close that, or stop the "
            "other pipeline (`earstream status` lists them)."
        )


def busy(name: str) -> PortBusyError:
    """The error for a port that an unknown program has open."""
    return PortBusyError(
        f"{name} is in use by another program. Close the OpenBCI GUI, or stop the other pipeline "
        "(`earstream status` lists them)."
    )


def _explain(name: str, error: OSError) -> EarstreamError:
    # Windows opens every port exclusively, and reports a busy one as "permission denied".
    if error.errno in (errno.EAGAIN, errno.EBUSY) or "PermissionError" in str(error):
        return busy(name)
    if error.errno == errno.EACCES:
        return EarstreamError(
            f"you may not open {name}. Run `sudo usermod -aG dialout $USER`, then log in again."
        )
    cause = str(error).rpartition("] ")[2].split(": '")[0]
    remedy = "Is the simulator running?" if "://" in name else 'Plug the dongle in, or try "auto".'
    return EarstreamError(f"{name} could not be opened ({cause}). {remedy}")
