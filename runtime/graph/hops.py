"""Works out how often a process needs its input, so that it is woken no more than that.

A *hop* of 31 means: at every 31st row, with the rows before it. A stage that only passes rows on
needs them when its readers do, so hops travel up the chain, and no result waits for a timer.
"""

from collections.abc import Mapping

from earstream.runtime.graph.graph import Graph
from earstream.runtime.graph.node import Node
from earstream.schemas.pipeline import EVENTS, Feed
from earstream.schemas.streams import StreamInfo

EVERY_ROW = frozenset({1})
_UNREAD_S = 0.25
"""A stream that nobody reads still shows in the status."""

Demand = Mapping[Feed, frozenset[int]]
"""The hops that readers outside the graph ask of each of its streams."""


def hops_needed(graph: Graph, feed: Feed, info: StreamInfo, demand: Demand) -> frozenset[int]:
    """The hops at which the graph needs a regular feed."""
    unread = frozenset({max(1, int(_UNREAD_S * info.rate_hz))})
    return _of_readers(graph, feed, info, demand) or unread


def _of_readers(graph: Graph, feed: Feed, info: StreamInfo, demand: Demand) -> frozenset[int]:
    hops = demand.get(feed, frozenset())
    for node, port in graph.readers.get(feed, ()):
        if port and not (node.service.is_sink and _can_be_replayed(graph, feed)):
            hops |= EVERY_ROW
        elif not port and "" in node.outputs and node.settings.is_row_for_row(info):
            hops |= _of_outputs(graph, node, demand)
        else:
            hops |= {node.settings.wake_every_rows(info)}
    return EVERY_ROW if 1 in hops else hops


def _of_outputs(graph: Graph, node: Node, demand: Demand) -> frozenset[int]:
    return frozenset(
        hop
        for output, info in node.outputs.items()
        if output != EVENTS
        for hop in _of_readers(graph, Feed("service", node.service.name, output), info, demand)
    )


def _can_be_replayed(graph: Graph, feed: Feed) -> bool:
    """Rows that are held back die with their publisher, unless a backlog before it has them."""
    inputs = graph.pipeline.services[feed.origin].inputs if feed.via == "service" else {}
    return any(each.via == "service" for each in inputs.get("", []))
