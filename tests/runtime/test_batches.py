"""Rows that are held back until a reader needs them: none is lost, and none comes late."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given

from earstream.formats import wire
from earstream.planning.document import read_document
from earstream.planning.planner import plan
from earstream.runtime.graph.graph import Graph
from earstream.runtime.graph.hops import hops_needed
from earstream.runtime.graph.node import Node
from earstream.runtime.graph.stage_node import StageNode
from earstream.runtime.transport.backlog import Backlog
from earstream.runtime.transport.batches import Batches
from earstream.schemas.chunks import Chunk, join
from earstream.schemas.configs.acquire import AcquireSettings
from earstream.schemas.pipeline import Feed
from tests.runtime.test_transport import ROWS, link  # noqa: F401
from tests.support import chunk_of, cuts, eeg_info, noise, with_gap


@given(cuts(400))
def test_rows_leave_with_the_row_that_ends_a_hop_or_follows_a_gap(at):
    batches, sent = Batches(), []
    batches.set_hops({"s": [31, 50]})
    whole = with_gap(chunk_of(noise(410)), 200, 10)
    for part in whole:
        edges = sorted({0, len(part), *(x for x in at if x < len(part))})
        for chunk in (part[a:b] for a, b in pairwise(edges)):
            sent += batches.add("s", chunk)
            end = chunk.index + len(chunk)
            needed = max(end // 31 * 31, end // 50 * 50, 201 * (end > 200))
            assert sum(map(len, sent)) >= needed
    sent += batches.release("s")
    np.testing.assert_array_equal(join(sent).data, join(whole).data)
    assert [(chunk.index, chunk.lost) for chunk in sent if chunk.lost] == [(200, 10)]
    assert len(sent) <= 400 // 31 + 400 // 50 + 3


@pytest.mark.parametrize("how", ["end", "stall"])
def test_a_subscriber_gets_whole_hops_and_then_the_rest(link, how):  # noqa: F811
    publisher, subscriber = link.listen(), link.subscribe()
    subscriber.set_hops("s", {4})
    link.turn_until(lambda: any(x.batches.hops for x in publisher._subscribers.values()))
    for row in range(10):
        publisher.publish("s", ROWS[row : row + 1])
    publisher.publish("s", None) if how == "end" else publisher.release_held(1e-9)
    link.turn_until(lambda: link.rows(subscriber) == (10, 0))
    assert [len(item) for item in link.items[subscriber] if isinstance(item, Chunk)] == [4, 4, 2]


def hops_of(process, reads, demand, info=None):
    pipeline = plan(read_document("cyton", ["record.file=a.xdf"]))
    graph = Graph(pipeline, lambda feed, item: None)
    for service in pipeline.services.values():
        if service.process == process:
            graph.add((Node if service.is_sink else StageNode)(graph, service))
    graph.open()
    feed, info = Feed("service", reads), info or eeg_info()
    graph.deliver(feed, info)
    graph.settle()
    asked = {Feed("service", process, output): frozenset(x) for output, x in demand.items()}
    return hops_needed(graph, feed, info, asked)


@pytest.mark.parametrize(
    ("process", "reads", "demand", "hops"),
    [
        ("features", "filter", {"": {1}}, {62}),
        ("bruxism", "filter", {"": {1}}, {31}),
        ("record", "dejitter", {}, {31}),
        ("filter", "dejitter", {"": {31, 50}}, {31, 50}),
        ("filter", "dejitter", {"": {1, 31}}, {1}),
        ("filter", "dejitter", {"events": {1}}, {62}),
    ],
)
def test_a_process_asks_for_rows_when_it_or_its_readers_need_them(process, reads, demand, hops):
    assert hops_of(process, reads, demand) == hops


@pytest.mark.parametrize(("aux", "hops"), [("accel", {20, 31}), ("digital", {1}), ("analog", {1})])
def test_dejitter_waits_for_its_readers_unless_a_pin_could_give_a_marker(aux, hops):
    board = AcquireSettings(aux=aux).describe_board(8)
    assert hops_of("dejitter", "acquire", {"": {31}, "aux": {20}}, board) == hops


def test_a_publisher_knows_at_once_what_its_subscribers_ask_for(link):  # noqa: F811
    publisher, first = link.listen(), link.subscribe()
    link.turn_until(lambda: publisher.hops("s") == {1})
    publisher.hops_changed = False
    first.set_hops("s", {4})
    link.turn_until(lambda: publisher.hops("s") == {4})
    assert publisher.hops_changed
    link.subscribe()
    link.turn_until(lambda: publisher.hops("s") == {1, 4})
    first.set_hops("s", set(range(2, 40)))  # More than a ping may carry.
    link.turn_until(lambda: publisher.hops("s") == {1})
    assert not publisher.malformed


def test_the_backlog_gives_rows_that_nobody_read_in_their_order_and_in_few_messages():
    backlog, info = Backlog(30, ["a", "b"]), eeg_info(ROWS.data.shape[1])
    backlog.describe("a", wire.encode_info("a", info))
    for row in range(70):
        backlog.add_rows("a", ROWS[row : row + 1])
    backlog.add("b", wire.encode("end", stream="b"))
    backlog.add_rows("a", ROWS[70:75])
    _, *messages = (entry[-1] for entry in backlog.of(frozenset("ab")))
    assert wire.decode(messages.pop(3))["type"] == "end"
    chunks = [wire.decode_chunk(wire.decode(each), info) for each in messages]
    assert [len(chunk) for chunk in chunks] == [32, 32, 6, 5]
    np.testing.assert_array_equal(join(chunks).data, ROWS.data[:75])
