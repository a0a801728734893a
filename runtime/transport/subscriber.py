"""Reads streams from one publisher, whenever it is there, with stamps on the local clock."""

import logging
from collections import deque
from collections.abc import Collection, Iterable
from math import inf

import zmq

from earstream.formats import wire
from earstream.runtime.transport.batches import MAX_HOPS
from earstream.runtime.transport.client_socket import ClientSocket
from earstream.runtime.transport.clock import now_s
from earstream.schemas.chunks import Item
from earstream.schemas.pipeline import Network
from earstream.schemas.streams import StreamInfo

log = logging.getLogger(__name__)

PING_S = 0.5
_SLOW_PING_S = 2.5
_SILENCE_S = 3.0
_SILENCES_BEFORE_WARNING = 3
_PINGS_BEFORE_SUBSCRIBING = 8
BATCH = 100
_EVENTS, _POLLIN = int(zmq.EVENTS), int(zmq.POLLIN)


class ClockOffset:
    """What to add to a peer's clock to get ours."""

    def __init__(self) -> None:
        self.offset_s = 0.0
        self._bounds: deque[tuple[float, float]] = deque(maxlen=32)

    def update(self, sent_s: float, peer_s: float, received_s: float) -> None:
        """The peer read `peer_s` between two moments of ours, which bounds the offset for sure."""
        if not (sent_s <= received_s and abs(peer_s) < 1e12):
            return
        self._bounds.append((sent_s - peer_s, received_s - peer_s))
        while (low := max(b[0] for b in self._bounds)) > (high := min(b[1] for b in self._bounds)):
            self._bounds.popleft()  # The clocks have drifted, or the peer has rebooted.
        # One clock shared by both, as on one machine, must give exactly zero.
        self.offset_s = 0.0 if low <= 0 <= high else (low + high) / 2


class Subscriber:
    """Poll `socket`, call `receive` when it is readable, and `keep_alive` at least every `PING_S`.

    After a reconnection it asks for the backlog again, and a `Deduplicator` drops the repeats. The
    stream named "" is the publisher's main output.
    """

    def __init__(
        self, address: str, network: Network, streams: Iterable[str], backlog: bool = True
    ) -> None:
        self.address = address
        self.malformed = 0
        self.caught_up = False
        """Whether what was published before the first subscription has all been received."""
        self.connected = False
        self.refusal = ""
        self._network = network
        self._wanted = list(streams)
        self._main = ""
        self._silences = 0
        self._backlog = backlog
        self._infos: dict[str, StreamInfo] = {}
        self._hops: dict[str, list[int]] = {}
        self._clock = ClockOffset()
        self._open()

    def set_hops(self, stream: str, hops: Collection[int]) -> None:
        """Let the publisher hold rows back until their count is a multiple of one of these."""
        before = self._hops.pop(stream, None)
        if 0 < len(hops) <= MAX_HOPS and min(hops) > 1:
            self._hops[stream] = sorted(hops)
        if self._hops.get(stream) != before:
            self._ping()

    def has_more(self) -> bool:
        """Whether a message is waiting."""
        return bool(self.socket.get(_EVENTS) & _POLLIN)  # type: ignore[operator]

    def receive(self, limit: int = BATCH) -> list[tuple[str, Item]]:
        """For a readable socket: what has come, by stream. It never spans the backlog's end."""
        items: list[tuple[str, Item]] = []
        for number in range(limit):
            if number and not self.has_more():
                break
            try:
                message = wire.decode(self.socket.recv())
                if message["type"] == "live":
                    self.caught_up = self.connected = True
                    if self._hops:
                        self._ping()  # A publisher that has restarted does not know them.
                    break
                self._take(message, items)
            except wire.WireError as error:
                self.malformed += 1
                if self.malformed == 1:
                    log.warning(
                        "%s: %s. Such messages are dropped and counted.", self.address, error
                    )
        self._heard_s, self._silences = now_s(), 0
        if items:
            self._rows_s = self._heard_s
        return items

    def keep_alive(self) -> None:
        """Keep the link alive, and make it anew if it has died."""
        now = now_s()
        if now - self._heard_s > _SILENCE_S and not self.socket.poll(0):
            # After a network cut or an oversized message, ZeroMQ may never reconnect by itself.
            self.close()
            self._open()
            self._silences += 1
            if self._silences == _SILENCES_BEFORE_WARNING:
                log.warning(
                    "no answer from %s. Is its service running, and if there are keys, is ours "
                    "allowed there?",
                    self.address,
                )
        elif now - self._pinged_s >= (_SLOW_PING_S if self._needs_no_ping(now) else PING_S):
            self._ping()

    def _needs_no_ping(self, now: float) -> bool:
        """Rows show that the publisher is alive, and on one machine there is no clock to follow."""
        return now - self._rows_s < PING_S and not self._clock.offset_s

    def close(self) -> None:
        """Drop the link."""
        self.socket.close(linger=0)

    def _open(self) -> None:
        self._client = ClientSocket(self.address, self._network, 4 * wire.MAX_MESSAGE_BYTES)
        self.socket = self._client.socket
        self.connected = False
        self._heard_s, self._rows_s = now_s(), -inf
        self._pongs = 0
        self._ping()

    def _ping(self) -> None:
        if not self.connected:
            self._client.connect()
        self._pinged_s = now_s()
        self._client.send(wire.encode("ping", sent_s=self._pinged_s, hops=self._hops))

    def _take(self, message: wire.Message, items: list[tuple[str, Item]]) -> None:
        item: Item = None
        match message["type"]:
            case "chunk":
                info = self._infos.get(stream := wire.field(message, "stream", str))
                if info is None:
                    raise wire.WireError("a chunk came before its description")
                item = wire.decode_chunk(message, info)
                if self._clock.offset_s:
                    item.time_s = item.time_s + self._clock.offset_s
            case "info":
                stream, item = wire.field(message, "stream", str), wire.decode_info(message)
                if stream in self._wanted or stream == self._main:
                    self._infos[stream] = item
            case "end":
                stream = wire.field(message, "stream", str)
            case "pong":
                return self._take_pong(message)
            case "error":
                refusal = f"{self.address}: {message.get('error')!s:.300}"
                if refusal != self.refusal:
                    log.warning("%s", refusal)
                self.refusal = refusal
                return None
            case _:
                return None  # A later release may have more to say.
        if stream in self._wanted:
            items.append((stream, item))
        if stream == self._main and "" in self._wanted:
            items.append(("", item))
        return None

    def _take_pong(self, pong: wire.Message) -> None:
        sent_s, clock_s = wire.field(pong, "sent_s", float), wire.field(pong, "clock_s", float)
        self._clock.update(sent_s, clock_s, now_s())
        if pong.get("subscribed"):
            return
        self.connected = False
        self._pongs += 1
        if self._pongs < _PINGS_BEFORE_SUBSCRIBING:
            self._ping()
            return
        self._pongs = 0
        self._main = str(next(iter(wire.field(pong, "streams", list)), ""))
        streams = [stream or self._main for stream in self._wanted]
        self._client.send(wire.encode("subscribe", streams=streams, backlog=self._backlog))
