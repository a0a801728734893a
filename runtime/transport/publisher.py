"""A process's one listening socket: its streams, their backlog, and its commands."""

import errno
import ipaddress
import logging
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import zmq

from earstream.formats import wire
from earstream.runtime.transport.backlog import Backlog, Entry
from earstream.runtime.transport.batches import Batches
from earstream.runtime.transport.clock import now_s
from earstream.runtime.transport.curve import Keys, Socket, keys_for, start_authenticator
from earstream.schemas.chunks import Chunk, Item
from earstream.schemas.errors import EarstreamError, explain, suggest
from earstream.schemas.pipeline import Network
from earstream.schemas.settings import host_and_port

log = logging.getLogger(__name__)

MAX_SUBSCRIBERS = 256
_PIECE_BYTES = 2**20
# pyzmq's flags are enums, and combining them costs more than a send.
_FIRST_PART, _LAST_PART = int(zmq.SNDMORE | zmq.DONTWAIT), int(zmq.DONTWAIT)
_EVENTS, _POLLIN = int(zmq.EVENTS), int(zmq.POLLIN)


@dataclass
class _Subscriber:
    streams: frozenset[str]
    outbox: deque[Entry]
    described: dict[str, bytes] = field(default_factory=dict)
    batches: Batches = field(default_factory=Batches)


class Publisher:
    """Never blocks. A slow subscriber's messages wait for it as long as they are in the backlog.

    Not thread-safe. Poll `fileno` rather than the socket, call `serve` when it is readable, and
    `serve_if_sent` after publishing: then another thread may publish meanwhile, under a lock.
    """

    def __init__(
        self,
        addresses: Iterable[str],
        network: Network,
        backlog_s: float,
        streams: list[str],
        run_command: Callable[[wire.Message], Any],
    ) -> None:
        self.malformed = 0
        self.hops_changed = False
        """Set when a subscriber comes, or asks for other hops. The owner resets it."""
        self._has_sent = False
        self._streams = streams
        self._run_command = run_command
        self._backlog = Backlog(backlog_s, streams)
        self._subscribers: dict[bytes, _Subscriber] = {}
        self._authenticating = False
        # A context of its own, because an authenticator rules over a whole context.
        self._context: zmq.Context[Socket] = zmq.Context()
        self._socket = self._context.socket(zmq.ROUTER)
        self._socket.router_mandatory = 1
        self._socket.tcp_keepalive = 1
        self._socket.maxmsgsize = 4 * wire.MAX_REQUEST_BYTES
        try:
            for address in addresses:
                self._bind(address, keys_for(network, address))
        except BaseException:
            self.close()
            raise
        self.fileno = int(self._socket.fd)

    def publish(self, stream: str, item: Item) -> None:
        """Send to all subscribers, and keep for those to come."""
        if isinstance(item, Chunk):
            return self._publish_rows(stream, item)
        self.release_held(0)
        if item is None:
            entry = self._backlog.add(stream, wire.encode("end", stream=stream))
        else:
            entry = self._backlog.describe(stream, wire.encode_info(stream, item))
        for peer, subscriber in list(self._subscribers.items()):
            if stream in subscriber.streams:
                subscriber.outbox.append(entry)
                self._send_outbox(peer, subscriber)
        return None

    def _publish_rows(self, stream: str, chunk: Chunk) -> None:
        if chunk.data.nbytes > _PIECE_BYTES and len(chunk) > 1:
            self._publish_rows(stream, chunk[: len(chunk) // 2])
            self._publish_rows(stream, chunk[len(chunk) // 2 :])
            return
        entry = None
        for peer, subscriber in list(self._subscribers.items()):
            if stream not in subscriber.streams:
                continue
            batches = subscriber.batches
            if stream in batches.hops or stream in batches.held:
                self._send_rows(peer, subscriber, stream, batches.add(stream, chunk))
            else:
                entry = entry or self._backlog.add(stream, wire.encode_chunk(stream, chunk))
                subscriber.outbox.append(entry)
                self._send_outbox(peer, subscriber)
        if entry is None:
            self._backlog.add_rows(stream, chunk)

    def release_held(self, older_than_s: float) -> None:
        """Send the rows that have been held back for this long, as when a stream has stalled."""
        since_s = now_s() - older_than_s if older_than_s else float("inf")
        for peer, subscriber in list(self._subscribers.items()):
            for stream in subscriber.batches.older_than(since_s):
                self._send_rows(peer, subscriber, stream, subscriber.batches.release(stream))

    def hops(self, stream: str) -> frozenset[int]:
        """The hops that a stream's subscribers ask for; 1 stands for every row."""
        readers = (each for each in self._subscribers.values() if stream in each.streams)
        return frozenset(hop for each in readers for hop in each.batches.hops.get(stream, (1,)))

    def serve_if_sent(self) -> None:
        """A send may swallow the signal on `fileno`, so look for requests after one."""
        if self._has_sent:
            self.serve()

    def serve(self) -> None:
        """Answer all requests, and go on with subscribers that have room again."""
        while True:
            for peer, subscriber in list(self._subscribers.items()):
                if subscriber.outbox:
                    self._send_outbox(peer, subscriber)
            self._has_sent = False
            if not self._socket.get(_EVENTS) & _POLLIN:  # type: ignore[operator]
                return
            peer, *_, payload = self._socket.recv_multipart()
            try:
                self._answer(peer, wire.decode(payload, wire.MAX_REQUEST_BYTES))
            except wire.WireError as error:
                self.malformed += 1
                self._send(peer, wire.encode("error", error=str(error)))

    @property
    def drained(self) -> bool:
        """Whether every subscriber has been sent everything."""
        return not any(each.outbox or each.batches.held for each in self._subscribers.values())

    def close(self) -> None:
        """Give what is under way a moment to leave."""
        self._socket.close(linger=500)
        self._context.term()

    def _bind(self, address: str, keys: Keys | None) -> None:
        # ZeroMQ gives each bind the options that hold at that moment.
        if keys:
            if not self._authenticating:
                start_authenticator(self._context, keys)
                self._authenticating = True
            self._socket.curve_publickey, self._socket.curve_secretkey = keys.pair()
        self._socket.curve_server = bool(keys)
        host, port = host_and_port(address)
        try:
            ipaddress.ip_address(host)
        except ValueError:
            host = "127.0.0.1" if host == "localhost" else "*"
        try:
            self._socket.bind(f"tcp://{host}:{port}")
        except zmq.ZMQError as error:
            raise EarstreamError(
                f"cannot listen on {address} ({zmq.strerror(error.errno or 0)}). "
                "If this service is not "
                "running already, give it another `address`."
            ) from None

    def _answer(self, peer: bytes, request: wire.Message) -> None:
        match request["type"]:
            case "ping":
                if subscriber := self._subscribers.get(peer):
                    hops = request.get("hops", {})
                    self.hops_changed |= hops != subscriber.batches.hops
                    subscriber.batches.set_hops(hops)
                pong = wire.encode(
                    "pong",
                    sent_s=wire.field(request, "sent_s", float),
                    clock_s=now_s(),
                    subscribed=peer in self._subscribers,
                    streams=self._streams,
                )
                self._send(peer, pong)
            case "subscribe":
                self._subscribe(peer, request)
            case "command":
                try:
                    reply = wire.encode("reply", result=self._run_command(request))
                except wire.WireError:
                    raise
                except Exception as error:  # A user's command can fail in any way.
                    reply = wire.encode("reply", error=explain(error)[1])
                self._send(peer, reply)
            case other:
                raise wire.WireError(f'there is no request "{other:.40}"')

    def _subscribe(self, peer: bytes, request: wire.Message) -> None:
        names = wire.field(request, "streams", list)
        if unknown := [f"{name!s:.80}" for name in names if name not in self._streams]:
            hint = suggest(unknown[0], self._streams)
            raise wire.WireError(f'there is no stream "{unknown[0]}" here. {hint}')
        streams = frozenset(names)
        if peer in self._subscribers and self._subscribers[peer].streams == streams:
            return
        if len(self._subscribers) >= MAX_SUBSCRIBERS:
            # Only a send shows that a peer has gone.
            for other in list(self._subscribers):
                self._send(other, wire.encode("live"))
            if len(self._subscribers) >= MAX_SUBSCRIBERS:
                raise wire.WireError(f"there are {MAX_SUBSCRIBERS} subscribers already")
        outbox = deque(self._backlog.of(streams) if request.get("backlog") else ())
        outbox += [self._backlog.entry(stream, b"") for stream in streams]
        outbox.append(self._backlog.entry("", wire.encode("live")))
        self._subscribers[peer] = _Subscriber(streams, outbox)
        self.hops_changed = True

    def _send_rows(
        self, peer: bytes, subscriber: _Subscriber, stream: str, chunks: list[Chunk]
    ) -> None:
        for chunk in chunks:
            subscriber.outbox.append(self._backlog.entry(stream, wire.encode_chunk(stream, chunk)))
            self._send_outbox(peer, subscriber)

    def _send_outbox(self, peer: bytes, subscriber: _Subscriber) -> None:
        outbox = subscriber.outbox
        while outbox:
            _, _, stream, info, payload = outbox[0]
            if info and subscriber.described.get(stream) != info:
                if not self._send(peer, info):
                    break
                subscriber.described[stream] = info
            if payload and not self._send(peer, payload):
                break
            outbox.popleft()
        while outbox and self._backlog.has_dropped(outbox[0]):
            outbox.popleft()

    def _send(self, peer: bytes, payload: bytes) -> bool:
        self._has_sent = True
        try:
            self._socket.send(peer, _FIRST_PART)
            self._socket.send(payload, _LAST_PART)
        except zmq.ZMQError as error:
            if error.errno != errno.EAGAIN:
                self._subscribers.pop(peer, None)
            return False
        return True
