"""The service that holds a recorder's LSL inlets, so that a restarted recorder misses nothing."""

import threading
from functools import partial
from math import inf
from xml.etree.ElementTree import tostring

import numpy as np

from earstream.runtime.contract.io_service import Context, IOService
from earstream.runtime.threads import BackgroundThread
from earstream.runtime.transport.clock import now_s
from earstream.runtime.transport.lsl_inlet import Inlet
from earstream.schemas.chunks import Chunk, rows_between
from earstream.schemas.configs.record import InletSettings
from earstream.schemas.streams import VERBATIM_HEADER, Channel, StreamInfo

# What liblsl makes up anew whenever a stream starts, and would split it in two in the file.
_VOLATILE = ("uid", "created_at", "v4data_port", "v4service_port", "v6data_port", "v6service_port")
_ALIVE_EVERY_S = 0.5
_AFTER_S = 0.06
"""Readers drop as a repeat an event that is not clearly later than those before a restart."""
_CLOCK = StreamInfo(
    type="Clock", rate_hz=0, channels=(Channel(label="offset_s"),), meta={VERBATIM_HEADER: ""}
)


class Inlets(IOService):
    """Passes each stream on as LabRecorder would store it: in its own type, with its own stamps.

    Stream number N is the output `streamN`. The offset of its clock is the output `clockN`.
    """

    config: InletSettings

    def __init__(self, config: InletSettings, context: Context) -> None:
        super().__init__(config, context)
        self._inlets = [Inlet(name, context.instance.name, self._event) for name in config.names]
        self._alive_s = -inf
        self._saving = threading.Lock()

    def run(self) -> None:
        if self.context.restarted:
            # The break began when the last process died, which may be seconds ago.
            died_s = min((self.context.crash_state.load(inf) or inf) + _AFTER_S, now_s())
            self._note_alive()
            for inlet in self._inlets:
                self.context.event(f"lsl/lost/{inlet.name}", died_s)
                inlet.count_as_lost()
        threads = [BackgroundThread(partial(self._read, *x)) for x in enumerate(self._inlets)]
        for thread in threads:
            thread.start()
        self.ready = True
        while any(thread.is_alive() for thread in threads):
            for thread in threads:
                thread.join(0.1)
                if thread.error:
                    raise thread.error
            if now_s() - self._alive_s > _ALIVE_EVERY_S:
                self._note_alive()
            self.trouble = next(filter(None, (inlet.trouble for inlet in self._inlets)), "")
        if errors := [thread.error for thread in threads if thread.error]:
            raise errors[0]
        self.context.crash_state.clear()

    def _event(self, text: str) -> None:
        self.context.event(text, self._note_alive())

    def _note_alive(self) -> float:
        with self._saving:
            self._alive_s = now_s()
            self.context.crash_state.save(self._alive_s)
            return self._alive_s

    def _read(self, number: int, inlet: Inlet) -> None:
        publish, stream, clock = self.context.publish, f"stream{number}", f"clock{number}"
        offset_s, last_s, reopened = None, None, False
        publish(clock, _CLOCK)
        for data, time_s in inlet.pulls(self.context.stopping):
            if offset_s != inlet.offset_s:
                offset_s = inlet.offset_s
                publish(clock, Chunk(np.array([[offset_s]]), np.array([now_s()])))
            if not len(time_s):
                for element in [each for each in inlet.header if each.tag in _VOLATILE]:
                    inlet.header.remove(element)
                header = tostring(inlet.header, encoding="unicode")
                publish(
                    stream, inlet.info.replace(stamps="arrival", meta={VERBATIM_HEADER: header})
                )
                reopened = True
                continue
            chunk = Chunk(data, time_s)
            if reopened and last_s is not None:
                chunk.lost = rows_between(last_s, time_s[0] + inlet.offset_s, inlet.info.rate_hz)
            last_s, reopened = time_s[-1] + inlet.offset_s, False
            publish(stream, chunk)
