"""What a publisher keeps of its streams, for readers that come late, stall or restart."""

from collections import deque

from earstream.formats import wire
from earstream.runtime.transport.batches import Batches
from earstream.runtime.transport.clock import now_s
from earstream.schemas.chunks import Chunk

MAX_BYTES = 128 * 2**20
_OVERHEAD_BYTES = 200
_ROWS_AT_ONCE = 32

Entry = tuple[int, float, str, bytes, bytes]
"""Serial number, time of publication, stream, its description then, and the message."""


class Backlog:
    """The messages of the last `seconds`, in the order of their publication."""

    def __init__(self, seconds: float, streams: list[str]) -> None:
        self._seconds = seconds
        self._entries: deque[Entry] = deque()
        self._bytes = 0
        self._serial = 0
        self._infos: dict[str, bytes] = {}
        self._batches = Batches({stream: [_ROWS_AT_ONCE] for stream in streams})

    def entry(self, stream: str, payload: bytes) -> Entry:
        """Number a message, without keeping it."""
        self._serial += 1
        return (self._serial, now_s(), stream, self._infos.get(stream, b""), payload)

    def add(self, stream: str, payload: bytes) -> Entry:
        """Keep a message."""
        if self._batches.held:
            self._encode_held()
        return self._keep(stream, payload)

    def add_rows(self, stream: str, chunk: Chunk) -> None:
        """Keep rows that nobody is sent now. They are encoded many at once, which costs less."""
        for rows in self._batches.add(stream, chunk):
            self._keep(stream, wire.encode_chunk(stream, rows))

    def describe(self, stream: str, info: bytes) -> Entry:
        """Keep a stream's description, which holds for its later messages."""
        self._encode_held()
        self._infos[stream] = info
        return self._keep(stream, b"")

    def of(self, streams: frozenset[str]) -> list[Entry]:
        """All that is kept of these streams."""
        self._encode_held()
        return [entry for entry in self._entries if entry[2] in streams]

    def has_dropped(self, entry: Entry) -> bool:
        """Whether a message is older than all that are kept."""
        return bool(self._entries) and entry[0] < self._entries[0][0]

    def _encode_held(self) -> None:
        for stream in list(self._batches.held):
            for rows in self._batches.release(stream):
                self._keep(stream, wire.encode_chunk(stream, rows))

    def _keep(self, stream: str, payload: bytes) -> Entry:
        entry = self.entry(stream, payload)
        self._entries.append(entry)
        self._bytes += len(payload) + _OVERHEAD_BYTES
        oldest_s = entry[1] - self._seconds
        while self._entries[0][1] < oldest_s or self._bytes > MAX_BYTES:
            self._bytes -= len(self._entries.popleft()[4]) + _OVERHEAD_BYTES
        return entry
