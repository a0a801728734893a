"""The streams that one process reads from outside itself: other processes, and LSL."""

import threading
from collections import defaultdict

from earstream.runtime.graph.graph import Graph
from earstream.runtime.graph.hops import Demand, hops_needed
from earstream.runtime.graph.node import Node
from earstream.runtime.host.graph_lock import GraphLock
from earstream.runtime.host.lsl_feeder import LslFeeder
from earstream.runtime.instance.addresses import Instance
from earstream.runtime.transport.subscriber import Subscriber
from earstream.schemas.pipeline import Feed
from earstream.schemas.streams import StreamInfo


class Inputs:
    """One subscriber for each process that the graph reads, and a thread for each LSL stream."""

    def __init__(
        self, graph: Graph, instance: Instance, lock: GraphLock, stopping: threading.Event
    ) -> None:
        self.links: dict[Subscriber, dict[str, Feed]] = {}
        """Each link's feeds, by their names on the wire."""
        self.feeders: dict[Feed, LslFeeder] = {}
        self.replaying = False
        """Whether the graph is working through a backlog from before this process started."""
        self._graph = graph
        self._stopping = stopping
        self._demand: Demand = {}
        self._infos: dict[tuple[Subscriber, str], StreamInfo] = {}
        by_address: dict[str, dict[str, Feed]] = defaultdict(dict)
        for feed in graph.readers:
            if feed.via == "lsl":
                self.feeders[feed] = LslFeeder(graph, feed, instance.name, lock, stopping)
            elif feed.via == "tcp":
                by_address[feed.origin][feed.output] = feed
            elif feed.origin not in graph.nodes:
                process = graph.pipeline.services[feed.origin].process
                by_address[instance.addresses[process]][str(feed)] = feed
        for address, feeds in by_address.items():
            self.links[Subscriber(address, instance.network, feeds)] = feeds

    def receive(self, link: Subscriber, limit: int) -> None:
        """Run up to `limit` messages from a readable link through the graph."""
        self.replaying = not link.caught_up
        feeds = self.links[link]
        for stream, item in link.receive(limit):
            feed = feeds[stream]
            # A service of another pipeline may restart, and goes on after this pipeline stops.
            if feed.via != "tcp" or (item is not None and not self._stopping.is_set()):
                self._graph.deliver(feed, item)
            if isinstance(item, StreamInfo):
                self._infos[link, stream] = item
                self._ask_for_hops()
        self._graph.settle()
        self.replaying = False

    def follow(self, demand: Demand) -> None:
        """Ask for the inputs as often as the readers of this process need its outputs."""
        if demand != self._demand:
            self._demand = demand
            self._ask_for_hops()

    def _ask_for_hops(self) -> None:
        for (link, stream), info in self._infos.items():
            feed = self.links[link][stream]
            # In a fast replay, rows come in batches anyway.
            regular = info.rate_hz and feed.via == "service" and self._graph.pipeline.speed == 1
            hops = hops_needed(self._graph, feed, info, self._demand) if regular else ()
            link.set_hops(stream, hops)

    def links_of(self, node: Node) -> list[Subscriber]:
        """The links that a service reads."""
        feeds = node.service.feeds
        return [link for link, carried in self.links.items() if feeds & set(carried.values())]

    def trouble(self, node: Node) -> str:
        """Why one of a service's inputs does not arrive; empty if all do."""
        feeders = [self.feeders[feed] for feed in node.service.feeds if feed in self.feeders]
        troubles = [feeder.inlet.trouble for feeder in feeders] + [
            link.refusal or f"no link to {link.address}"
            for link in self.links_of(node)
            if not link.connected
        ]
        return next(filter(None, troubles), "")

    def down(self, node: Node) -> str:
        """Why the outside signal that a service depends on has stopped; empty if it has not."""
        for feed in node.service.inputs.get("", []):
            if feed.via == "tcp":
                return self.trouble(node)
            inlet = self.feeders[feed].inlet if feed in self.feeders else None
            # An experiment's markers may well end before the run does.
            if inlet and not (inlet.openings and inlet.info.format == "string"):
                return inlet.trouble
        return ""

    def close(self) -> None:
        """Close all links."""
        for link in self.links:
            link.close()
