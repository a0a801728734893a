"""Rows that a publisher holds back for one subscriber, until that subscriber needs them."""

from collections.abc import Iterable
from typing import Any

from earstream.formats import wire
from earstream.runtime.transport.clock import now_s
from earstream.schemas.chunks import Chunk, join

_MAX_BYTES = 2**19
MAX_HOPS = 16


def ends_a_hop(index: int, rows: int, hops: Iterable[int]) -> bool:
    """Whether one of these rows, of which the first has `index`, is the last of a hop."""
    for hop in hops:  # noqa: SIM110 This runs for every sample, where a generator's cost shows.
        if index % hop + rows >= hop:
            return True
    return False


class Batches:
    """A stage that works once per hop is then woken once per hop, at the very row that it needs."""

    def __init__(self, hops: dict[str, list[int]] | None = None) -> None:
        self.hops = hops or {}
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

    def add(self, stream: str, chunk: Chunk) -> list[Chunk]:
        """Take rows, and return what is due."""
        held = self.held.get(stream)
        due = self.release(stream) if held and not chunk.follows(held[-1]) else []
        if due or not held:
            held = self.held[stream] = []
            self._since_s[stream] = now_s()
        held.append(chunk)
        at_hop = ends_a_hop(chunk.index, len(chunk), self.hops.get(stream, (1,)))
        # Each marker may have another origin, which joining them would lose.
        is_text = chunk.data.dtype.hasobject
        if at_hop or chunk.lost or is_text or len(held) * chunk.data.nbytes > _MAX_BYTES:
            due += self.release(stream)
        return due

    def release(self, stream: str) -> list[Chunk]:
        """What is held of a stream, as one chunk or none."""
        held = self.held.pop(stream, None)
        return [join(held)] if held else []

    def older_than(self, time_s: float) -> list[str]:
        """The streams of which rows have been held since before this."""
        return [stream for stream in self.held if self._since_s[stream] < time_s]
