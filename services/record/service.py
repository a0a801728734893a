"""The `record` service."""

import logging
import secrets
import shutil
from collections import deque
from contextlib import suppress
from datetime import datetime
from functools import partial
from importlib.metadata import version
from typing import Any

from earstream.formats import lsl_xml, xdf
from earstream.runtime.links.lsl import now_s, source_id
from earstream.runtime.links.lsl_inlet import Inlet
from earstream.runtime.shell import Context, Shell
from earstream.runtime.threads import Task
from earstream.schemas.chunks import Chunk, Item
from earstream.schemas.configs.record import RecordSettings
from earstream.schemas.pipeline import EVENTS, Feed
from earstream.schemas.streams import StreamInfo
from earstream.services.record.contents import Contents, Track
from earstream.services.record.take import Take, check_writable

log = logging.getLogger(__name__)

_WRITE_S = 0.25
_MAX_PENDING_BYTES = 64 * 2**20
_MAX_INBOX_CHUNKS = 100_000

# What liblsl makes up anew whenever a stream starts, and would split it in two in the file.
_VOLATILE = ("uid", "created_at", "v4data_port", "v4service_port", "v6data_port", "v6service_port")


class Record(Shell):
    """Writes from its own thread, so that a slow or full disk holds nothing else up."""

    config: RecordSettings

    def __init__(self, config: RecordSettings, context: Context) -> None:
        super().__init__(config, context)
        self._take = Take(config.file, context.memory)
        if not (context.restarted or self._take.size):
            check_writable(self._take.path)
        self._contents = Contents(self._take.ledger)
        self._inbox: deque[tuple[str, Track, Chunk | None]] = deque(maxlen=_MAX_INBOX_CHUNKS)
        self._tracks: dict[str, Track] = {}
        self._names = {feed: name for name, feed in context.pipeline.lsl_streams.items()}
        self._inlets = [
            Inlet(name, context.placement.instance, context.event) for name in config.outside()
        ]
        self._described: set[Feed] = set()
        self._missed = 0
        self._disk_error = ""

    def receive(self, feed: Feed, item: Item) -> None:
        name = self._name_of(feed)
        if isinstance(item, StreamInfo):
            self._described.add(feed)
            if name not in self._tracks or self._tracks[name].info != item:
                header = lsl_xml.header(
                    name, source_id(self.context.placement.instance, name), item
                )
                self._tracks[name] = Track(header, item)
            item = None
        if name in self._tracks:
            self._inbox.append((str(feed), self._tracks[name], item))

    def run(self) -> None:
        readers = [Task(partial(self._read_outside, inlet)) for inlet in self._inlets]
        for reader in readers:
            reader.start()
        finished = False
        try:
            if self._take.size:
                log.info("going on in %s.", self._take.path)
                self.context.event("record/resumed")
            while not self.context.stopping.wait(_WRITE_S if self.ready else _WRITE_S / 5):
                for reader in readers:
                    if reader.error:
                        raise reader.error
                self._check_inputs()
                if self.context.started.is_set():
                    self._write()
            for reader in readers:
                reader.join()
            if self.context.started.is_set() or self._take.size:
                self._finish()
            finished = True
        finally:
            self._take.close(finished)

    def status(self) -> dict[str, Any]:
        figures = {"rows": self._contents.rows, "missed": self._missed}
        with suppress(OSError):
            figures["free_bytes"] = shutil.disk_usage(self._take.path.parent).free
        return {**figures, "file": str(self._take.path), "bytes": self._take.size}

    def _name_of(self, feed: Feed) -> str:
        if feed.via == "service" and feed.output == EVENTS:
            return self.context.pipeline.header.events or EVENTS
        return self._names.get(feed, str(feed))

    def _check_inputs(self) -> None:
        required = {name.removeprefix("lsl:") for name in self.config.require}
        missing = [
            each.name for each in self._inlets if each.name in required and not each.openings
        ]
        # An aux output exists only if the board has aux channels, and comes with the main one.
        feeds = {feed for each in self.context.service.inputs.values() for feed in each}
        absent = [str(feed) for feed in feeds - self._described if not feed.output]
        troubles = [self._disk_error, *(inlet.trouble for inlet in self._inlets)]
        if missing or absent:
            troubles.insert(1, f"waiting for {', '.join([*missing, *sorted(absent)])}")
        self.trouble = next(filter(None, troubles), "")
        self.ready = self.ready or not missing

    def _read_outside(self, inlet: Inlet) -> None:
        """Stored as LabRecorder would: in its own type, with its own stamps and clock offsets."""
        track, openings = None, 0
        run, index = secrets.token_hex(4), 0
        while True:
            last = self.context.stopping.is_set()
            pulled = inlet.pull(0.1) if inlet.openings or not last else None
            if inlet.openings != openings:
                openings = inlet.openings
                for element in [each for each in inlet.header if each.tag in _VOLATILE]:
                    inlet.header.remove(element)
                track = Track(inlet.header, inlet.info, inlet.offset_s)
                self._inbox.append((f"lsl:{inlet.name}", track, None))
            if track and pulled:
                track.offset_s = inlet.offset_s
                self._inbox.append((f"lsl:{inlet.name}", track, Chunk(*pulled, run, index)))
                index += len(pulled[1])
            if last:
                return

    def _write(self, last: bool = False) -> None:
        contents = self._contents
        if not (self._take.size or contents.pending):
            contents.pending += self._file_header()
        while self._inbox and len(contents.pending) < _MAX_PENDING_BYTES:
            feed, track, chunk = self._inbox.popleft()
            if (missed := contents.add(feed, track, chunk)) and chunk:
                self._missed += missed
                self.context.event(f"missed/{self.context.service.name}/{feed}/{missed}")
        contents.compose(now_s(), last)
        first = not self._take.size
        try:
            self._take.append(bytes(contents.pending), contents.ledger())
        except OSError as error:
            return self._report_disk(error)
        contents.pending.clear()
        if first:
            log.info("recording to %s.", self._take.path)
        if self._disk_error:
            self._disk_error = ""
            log.info("%s is being written again.", self._take.path)
            self.context.event("record/resumed")
        return None

    def _report_disk(self, error: OSError) -> None:
        if not self._disk_error:
            self._disk_error = (
                f"{self._take.path} cannot be written ({error.strerror}). Free some space: up to "
                f"{_MAX_PENDING_BYTES >> 20} MB waits in memory, and the pipeline goes on."
            )
            log.error("%s", self._disk_error)
            self.context.event("record/failed")

    def _finish(self) -> None:
        self._write()
        self._write(last=True)
        if self._disk_error:
            self.failure = (
                f"{self._take.path} is incomplete: its last {len(self._contents.pending)} bytes "
                "could not be written. What it holds can be read. Free some space."
            )
        else:
            log.info("saved %s (%.1f MB).", self._take.path, self._take.size / 1e6)

    def _file_header(self) -> bytes:
        wall_clock = datetime.now().astimezone().isoformat(timespec="milliseconds")
        facts = {"version": version("earstream"), "lsl_time_s": now_s()}
        return xdf.file_header(wall_clock, {**facts, "pipeline": self.context.pipeline.as_json()})
