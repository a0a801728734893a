"""The LSL outlets of the services in one process."""

import logging
import threading

from earstream.runtime.transport.lsl_outlet import Outlet, source_id, streams_named
from earstream.schemas.chunks import Chunk
from earstream.schemas.pipeline import EVENTS, Feed, Pipeline
from earstream.schemas.streams import StreamInfo

log = logging.getLogger(__name__)


class Outlets:
    """Opens an outlet when a stream with an LSL name is described, and again if that changes."""

    def __init__(self, pipeline: Pipeline, instance_name: str) -> None:
        self._names = {feed: name for name, feed in pipeline.lsl_streams.items()}
        self._instance_name = instance_name
        self._open: dict[Feed, Outlet] = {}
        self._pipeline = pipeline
        self._source_events: dict[str, Outlet] = {}
        self._name_check = threading.Thread(target=self._warn_of_same_names, daemon=True)

    def describe(self, feed: Feed, info: StreamInfo) -> None:
        """Take a stream's description."""
        name = self._names.get(feed)
        if name and (feed not in self._open or self._open[feed].info != info):
            self._open.pop(feed, None)
            self._open[feed] = Outlet(name, source_id(self._instance_name, name), info)
            if feed.origin == EVENTS:
                self._source_events = {
                    source: Outlet(x, source_id(self._instance_name, x), info.of_source(source))
                    for source, x in self._pipeline.source_events.items()
                }
            # One process looks for the whole pipeline.
            if feed == next(iter(self._names)) and self._name_check.ident is None:
                self._name_check.start()

    def push(self, feed: Feed, chunk: Chunk) -> None:
        """Send a chunk, if its stream has an outlet."""
        if outlet := self._open.get(feed):
            outlet.push(chunk)
            if feed.origin == EVENTS and (
                own := self._source_events.get(self._pipeline.source_of(chunk.origin))
            ):
                own.push(chunk)

    def has_listener(self, feed: Feed) -> bool:
        """Whether a stream has an outlet with a consumer."""
        return feed in self._open and self._open[feed].has_listener

    def listeners(self, service: str | None = None) -> dict[str, bool]:
        """Whether each outlet has a consumer, by LSL name; of one service, or of all."""
        return {
            self._names[feed]: outlet.has_listener
            for feed, outlet in self._open.items()
            if service in (None, feed.origin)
        }

    def close(self) -> None:
        """Close all outlets."""
        self._open.clear()
        self._source_events.clear()
        if self._name_check.is_alive():
            self._name_check.join()

    def _warn_of_same_names(self) -> None:
        if others := streams_named(self._names.values(), self._instance_name):
            log.warning(
                "another run or program publishes the same LSL names (%s), so a consumer may get "
                "the wrong person's data. Stop it, or give this pipeline other `lsl` names.",
                ", ".join(others),
            )
