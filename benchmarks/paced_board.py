"""A simulated Cyton whose frames are made beforehand, and sent when the benchmark says so."""

import threading

from earstream.schemas.configs.simulate import SimulateSettings
from earstream.services.simulate.firmware import Firmware
from earstream.services.simulate.ports import TerminalPort
from earstream.services.simulate.wearer import Wearer

FRAME_S = 0.004


class PacedBoard:
    """It answers commands on a pseudo-terminal until it is told to stream."""

    def __init__(self, seconds: float, channels: int = 8) -> None:
        config = SimulateSettings(script=[], channels=channels)
        self._firmware = Firmware(Wearer(config), config)
        # A Daisy's first pair of frames is no sample, so a run ends on a whole row.
        unsent = channels // 8
        frames = [x.encode() for x in self._firmware.frames(0, unsent + round(seconds / FRAME_S))]
        self._placeholder, self._frames = b"".join(frames[:unsent]), frames[unsent:]
        self._terminal = TerminalPort(None)
        self.port = self._terminal.name
        self.started = threading.Thread(target=self._answer, daemon=True)
        self.started.start()

    def send(self, number: int) -> None:
        self._terminal.write(self._frames[number])

    def _answer(self) -> None:
        while not self._firmware.streaming:
            self._terminal.write(self._firmware.receive(self._terminal.read(1.0), 0))
        self._terminal.write(self._placeholder)
