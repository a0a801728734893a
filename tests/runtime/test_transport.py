import socket
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import pytest
import zmq

from earstream import Chunk, StreamInfo
from earstream.formats import wire
from earstream.planning.planner import load
from earstream.runtime.instance.addresses import claimed_instance, fixed_instance
from earstream.runtime.streams.dedupe import Deduplicator
from earstream.runtime.transport import backlog
from earstream.runtime.transport import publisher as publisher_module
from earstream.runtime.transport.curve import Keys
from earstream.runtime.transport.publisher import Publisher
from earstream.runtime.transport.subscriber import Subscriber
from earstream.schemas.pipeline import Network
from tests.support import chunk_of, eeg_info, noise, wait_until

PLAIN = Network()
ROWS = chunk_of(noise(20_000, 64))
INFO = eeg_info(64)


class Link:
    """A publisher and its subscribers, all turned by hand."""

    def __init__(self, stack):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.address = f"127.0.0.1:{probe.getsockname()[1]}"
        self._stack = stack
        self.items = {}

    def listen(self, network=PLAIN):
        publisher = Publisher([self.address], network, 30, ["s"], lambda request: None)
        self.publisher = self._stack.enter_context(closing(publisher))
        publisher.publish("s", INFO)
        return publisher

    def subscribe(self, network=PLAIN, **options):
        subscriber = Subscriber(self.address, network, ["s"], **options)
        self.items[self._stack.enter_context(closing(subscriber))] = []
        return subscriber

    def turn_until(self, condition):
        def turn():
            for _ in range(50):
                self.publisher.serve()
                for subscriber, items in self.items.items():
                    if subscriber.socket.poll(1):
                        items += [item for _, item in subscriber.receive()]
                    subscriber.keep_alive()
            return condition()

        wait_until(turn)

    def rows(self, subscriber):
        cursor = Deduplicator()
        seen = [cursor.advance(c, INFO) for c in self.items[subscriber] if isinstance(c, Chunk)]
        return sum(len(chunk) for chunk, _ in seen), sum(missed for _, missed in seen)


@pytest.fixture
def link():
    with ExitStack() as stack:
        yield Link(stack)


@pytest.mark.parametrize(("backlog", "expected"), [(True, 20), (False, 10)])
def test_a_late_subscriber_gets_the_description_first_and_the_backlog_if_it_asks(
    link, backlog, expected
):
    link.listen().publish("s", ROWS[:10])
    subscriber = link.subscribe(backlog=backlog)
    link.turn_until(lambda: subscriber.connected)
    link.publisher.publish("s", ROWS[10:20])
    link.publisher.publish("s", None)
    link.turn_until(lambda: link.items[subscriber][-1] is None)
    assert link.items[subscriber][0] == INFO
    assert link.rows(subscriber) == (expected, 0)


def test_a_subscriber_may_come_first_and_outlive_its_publisher(link):
    subscriber = link.subscribe()
    link.listen().publish("s", ROWS[:10])
    link.turn_until(lambda: link.rows(subscriber)[0] == 10)
    link.publisher.close()
    link.listen().publish("s", ROWS[:30])
    link.turn_until(lambda: link.rows(subscriber) == (30, 0))


@pytest.mark.parametrize("backlog_bytes", [2**30, 2**20])
def test_a_stalled_subscriber_blocks_nobody_and_catches_up_or_knows_what_it_missed(
    link, monkeypatch, backlog_bytes
):
    monkeypatch.setattr(backlog, "MAX_BYTES", backlog_bytes)
    link.listen()
    subscriber = link.subscribe()
    link.turn_until(lambda: subscriber.connected)
    for i in range(10_000):
        link.publisher.publish("s", Chunk(ROWS.data[:20], ROWS.time_s[:20], "run", 20 * i))
    assert not link.publisher.drained
    link.turn_until(lambda: sum(link.rows(subscriber)) == 200_000)
    assert (link.rows(subscriber)[1] > 0) == (backlog_bytes == 2**20)


def test_a_publishers_clock_is_moved_onto_ours(link, monkeypatch):
    own_clock = publisher_module.now_s
    monkeypatch.setattr(publisher_module, "now_s", lambda: own_clock() + 1234.5)
    link.listen().publish("s", chunk_of(noise(5, 64), start_s=2000))
    subscriber = link.subscribe()
    link.turn_until(lambda: link.rows(subscriber)[0])
    assert link.items[subscriber][1].time_s[0] == pytest.approx(2000 - 1234.5, abs=0.02)


def test_on_one_machine_stamps_are_untouched(link):
    link.listen().publish("s", ROWS[:5])
    subscriber = link.subscribe()
    link.turn_until(lambda: link.rows(subscriber)[0])
    np.testing.assert_array_equal(link.items[subscriber][1].time_s, ROWS.time_s[:5])


def test_malformed_requests_are_counted_and_never_fatal(link):
    link.listen().publish("s", ROWS[:5])
    junk = [b"", b"\xc1", bytes(wire.MAX_REQUEST_BYTES + 1), wire.encode("subscribe", streams=[[]])]
    with zmq.Context.instance().socket(zmq.DEALER) as stranger:
        stranger.connect(f"tcp://{link.address}")
        for payload in junk:
            stranger.send(payload)
        link.turn_until(lambda: link.publisher.malformed == len(junk))
    subscriber = link.subscribe()
    link.turn_until(lambda: link.rows(subscriber)[0] == 5)


def test_malformed_and_oversized_chunks_are_dropped_and_counted(link, monkeypatch):
    link.listen()
    subscriber = link.subscribe()
    link.turn_until(lambda: subscriber.connected)
    link.publisher.publish("s", ROWS[:5].pick([0, 1]))
    with monkeypatch.context() as patch:
        patch.setattr(wire, "encode_chunk", lambda *_: bytes(wire.MAX_MESSAGE_BYTES + 1))
        link.publisher.publish("s", ROWS[:5])
    link.publisher.publish("s", ROWS[:7])
    link.turn_until(lambda: link.rows(subscriber)[0] == 7)
    assert subscriber.malformed == 2


def test_descriptions_past_the_limits_are_refused():
    for changes in ({"rate_hz": 1e6}, {"channels": [{"label": "x"}] * 9000}):
        with pytest.raises(wire.WireError):
            wire.decode_info({"info": {**INFO.model_dump(), **changes}})


def test_only_a_client_with_an_allowed_key_receives_anything(link, monkeypatch):
    # Treat loopback as any other network, so that the test can stay on it.
    monkeypatch.setattr("earstream.runtime.transport.curve.is_loopback", lambda host: False)
    server, friend, stranger = (Keys(Path(name)) for name in ("server", "friend", "stranger"))
    for keys in (server, friend, stranger):
        keys.create()
        keys.allow("127.0.0.1", server.public_file)
    server.allow("friend", friend.public_file)

    link.listen(Network(keys="server")).publish("s", ROWS[:5])
    unwelcome = [link.subscribe(Network(keys="stranger")), link.subscribe(Network(trusted=True))]
    for count in (1, 2, 3):  # Time enough for the others to have got in, three times over.
        welcome = link.subscribe(Network(keys="friend"))
        link.turn_until(lambda: link.rows(welcome)[0] == 5)  # noqa: B023
        assert isinstance(link.items[welcome][0], StreamInfo), count
    assert [link.items[each] for each in unwelcome] == [[], []]


@pytest.mark.posix("file modes")
def test_only_its_owner_can_read_a_secret_key():
    Keys(Path("keys")).create()
    assert Path("keys/identity.key_secret").stat().st_mode & 0o077 == 0


def test_a_run_and_services_started_by_hand_never_choose_the_same_ports():
    pipeline = load("cyton", ["name=apart"])
    with claimed_instance(pipeline, []) as run:
        assert not {*run.addresses.values()} & {*fixed_instance(pipeline).addresses.values()}
