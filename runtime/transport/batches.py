"""Rows that a publisher holds back for one subscriber, until that subscriber needs them."""

from typing import Any

from earstream.formats import wire
from earstream.schemas.chunks import Chunk, join

_MAX_BYTES = 2**19
MAX_HOPS = 16


class Batches:
    """A stage that works once per hop is then woken once per hop, at the very row that it needs."""

    def __init__(self) -> None:
        self.hops: dict[str, list[int]] = {}
        self.held: dict[str, list[Chunk]] = {}
        self._since_s: dict[str, float] = {}

    def set_hops(self, hops: Any) -> None:
        """Take the `hops` of a ping."""
        valid = isinstance(hops, dict) and all(
            isinstance(each, list)
            and 0 < len(each) <= MAX_HOPS
            and all(isinstance(hop, int) and hop > 0 for hop in each)
            for each in hops.values()
        )
        if not valid:
            raise wire.WireError("a ping's hops are not a map of lists of positive numbers")
        self.hops = hops

    def add(self, stream: str, chunk: Chunk, now_s: float) -> list[Chunk]:
        """Take rows, and return what is due."""
        held = self.held.get(stream)
        due = self.release(stream) if held and not chunk.follows(held[-1]) else []
        if due or not held:
            held = self.held[stream] = []
            self._since_s[stream] = now_s
        held.append(chunk)
        start, end = chunk.index, chunk.index + len(chunk)
        at_hop = any(start // hop < end // hop for hop in self.hops.get(stream, (1,)))
        if at_hop or chunk.lost or len(held) * chunk.data.nbytes > _MAX_BYTES:
            due += self.release(stream)
        return due

    def release(self, stream: str) -> list[Chunk]:
        """What is held of a stream, as one chunk or none."""
        held = self.held.pop(stream, None)
        return [join(held)] if held else []

    def older_than(self, time_s: float) -> list[str]:
        """The streams of which rows have been held since before this."""
        return [stream for stream in self.held if self._since_s[stream] < time_s]
