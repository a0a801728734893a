"""Carries items between the services of one process."""

from collections.abc import Callable

import numpy as np

from earstream.runtime.graph.node import Node
from earstream.schemas.chunks import Item
from earstream.schemas.pipeline import EVENTS, Feed, Pipeline
from earstream.schemas.streams import MARKERS


class Graph:
    """Carries items between its nodes, and passes all that they publish to `outside`."""

    def __init__(
        self,
        pipeline: Pipeline,
        outside: Callable[[Feed, Item], None],
        now_s: Callable[[], float] | None = None,
    ) -> None:
        """A live graph has a clock, and survives its stages' errors. Over a file it raises them."""
        self.live = now_s is not None
        self.pipeline = pipeline
        self.nodes: dict[str, Node] = {}
        self.now_s = now_s or (lambda: -np.inf)
        self.readers: dict[Feed, list[tuple[Node, str]]] = {}
        self._outside = outside
        self._busy: dict[Node, None] = {}

    def add(self, node: Node) -> None:
        """Wire a node in."""
        self.nodes[node.service.name] = node
        for port, feeds in node.service.inputs.items():
            for feed in feeds:
                self.readers.setdefault(feed, []).append((node, port))

    def open(self) -> None:
        """Describe every node's events, once all nodes have been added."""
        for node in self.nodes.values():
            node.publish(EVENTS, MARKERS)

    def will_end(self, feed: Feed) -> bool:
        """False for the events of a service that reads events: two would wait for each other."""
        if feed.via != "service" or feed.output != EVENTS:
            return True
        return all(each.output != EVENTS for each in self.pipeline.upstream(feed.origin))

    def deliver(self, feed: Feed, item: Item) -> None:
        """Queue an item for its readers in this graph. They process it on `settle`."""
        for node, port in self.readers.get(feed, ()):
            node.accept(port, feed, item)
            self._busy[node] = None

    def publish(self, feed: Feed, item: Item) -> None:
        """Send a node's output to all its readers, inside and outside the graph."""
        self._outside(feed, item)
        self.deliver(feed, item)

    def settle(self) -> None:
        """Let nodes work until none has anything left to do."""
        while self._busy:
            node = next(iter(self._busy))
            del self._busy[node]
            node.work()
