"""The service loop: runs some of a pipeline's services in this process, and links them up."""

import logging
import os
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import zmq

from earstream.runtime.contract import registry
from earstream.runtime.contract.io_service import IOService
from earstream.runtime.graph.graph import Graph
from earstream.runtime.graph.hops import EVERY_ROW
from earstream.runtime.graph.node import Node
from earstream.runtime.graph.stage_node import StageNode
from earstream.runtime.host.commands import Commands
from earstream.runtime.host.graph_lock import GraphLock
from earstream.runtime.host.inputs import Inputs
from earstream.runtime.host.io_node import IONode
from earstream.runtime.host.losses import LossLog
from earstream.runtime.host.meter import Meter
from earstream.runtime.host.outlets import Outlets
from earstream.runtime.host.status import service_status
from earstream.runtime.instance.addresses import Instance
from earstream.runtime.streams.tally import Tally
from earstream.runtime.threads import BackgroundThread
from earstream.runtime.transport.clock import RunClock, now_s
from earstream.runtime.transport.publisher import Publisher
from earstream.runtime.transport.subscriber import BATCH
from earstream.schemas.chunks import Chunk, Item
from earstream.schemas.errors import EarstreamError
from earstream.schemas.pipeline import EVENTS, Feed, Pipeline, Service

log = logging.getLogger(__name__)

_TICK_S = 0.25
_STOPPING_TICK_S = 0.02
_NO_WAIT_S = 0.001
_SAVE_S = 1.0
_LONGEST_HOLD_S = 0.3
_GRACE_S = 1.0
"""How long a process that is told to exit waits for its inputs to end."""
_LSL_LINGER_S = 0.6
"""LabRecorder fetches samples twice a second."""


class Host:
    """Runs the services of the given processes until `request_exit` is called.

    Data wakes it; the tick is only for housekeeping. Sources and LSL inlets push data through the
    graph from their own threads, under one lock.
    """

    def __init__(
        self,
        pipeline: Pipeline,
        instance: Instance,
        processes: list[str],
        restarts: int = 0,
        tallies: dict[str, Any] | None = None,
    ) -> None:
        """`tallies` are each service's counts from before a restart."""
        self.stopping = threading.Event()
        self.ticks = 0
        """Rises several times a second for as long as the loop turns."""
        self._pipeline = pipeline
        self._instance = instance
        self._processes = processes
        self._restarts = restarts
        self._exiting = False
        # Services that are started by hand do not share a moment of start.
        self._clock = RunClock(pipeline.speed if instance.supervised else 1.0)
        self._graph = Graph(pipeline, self._send_out, self._clock.now_s)
        self._lock = GraphLock(self._graph, lambda: self._publisher.serve_if_sent())
        self._outlets = Outlets(pipeline, instance.name)
        self._meters: dict[str, Meter] = defaultdict(Meter)
        self._meters |= {name: Meter(Tally.from_data(x)) for name, x in (tallies or {}).items()}
        self._losses = LossLog(pipeline)
        self._saved_s = 0.0

    def request_exit(self) -> None:
        """Make `run` drain and return. Safe in a signal handler."""
        self._exiting = True

    def run(self) -> None:
        """Run until `request_exit`. Raises whatever a service raises."""
        with ExitStack() as stack:
            self._open(stack)
            stack.callback(self._shut_down)
            for thread in self._threads():
                thread.start()
            self._loop(until=lambda: self._exiting)
            self._drain()
        for node in self._io_nodes():
            if node.io.failure:
                raise EarstreamError(node.io.failure)

    def _open(self, stack: ExitStack) -> None:
        registry.add_plugin_folder(self._pipeline.folder)
        for service in self._pipeline.services.values():
            if service.process in self._processes:
                self._graph.add(self._node(service))

        # The first stream is what "tcp://HOST:PORT" reads.
        nodes = sorted(
            self._graph.nodes.values(),
            key=lambda node: (bool(node.service.serves), not node.service.wiring.address),
        )
        feeds = [Feed("service", x.service.name, out) for x in nodes for out in x.service.outputs]
        self._streams = {feed: str(feed) for feed in feeds}
        streams = list(self._streams.values())
        addresses = dict.fromkeys(self._instance.addresses[name] for name in self._processes)
        header = self._pipeline.header
        actions = {"start": self._start, "stop": self._stop, "close": self._close}
        self._commands = Commands(self._graph, self._instance, self._clock, actions, self._statuses)
        self._publisher = Publisher(
            addresses, header.network, header.backlog_s, streams, self._commands.run
        )
        stack.callback(self._publisher.close)
        self._inputs = Inputs(self._graph, self._instance, self._lock, self.stopping)
        stack.callback(self._inputs.close)
        self._graph.open()
        if self._restarts:
            for name in self._processes:
                self._graph.nodes[name].event(f"service/restarted/{name}", now_s())
        if not self._instance.supervised:
            self._start(now_s())

    def _node(self, service: Service) -> Node:
        if issubclass(registry.service_class(service.wiring.kind), IOService):
            return IONode(
                self._graph, service, self._lock, self._instance, self._restarts > 0, self._clock
            )
        return StageNode(self._graph, service, self._instance.crash_state(service.name).load())

    def _io_nodes(self) -> list[IONode]:
        return [node for node in self._graph.nodes.values() if isinstance(node, IONode)]

    def _threads(self) -> list[BackgroundThread]:
        return [each.thread for each in self._io_nodes()] + [
            f.thread for f in self._inputs.feeders.values()
        ]

    def _loop(self, until: Callable[[], bool]) -> None:
        housekeeping_s = 0.0
        watched: list[Any] = []
        while not until():
            tick_s = _STOPPING_TICK_S if self.stopping.is_set() else _TICK_S
            idle_s = now_s()
            wait_s = max(0.0, min(tick_s, housekeeping_s - idle_s))
            readable = dict(zmq.zmq_poll(watched, int(1000 * wait_s + 0.5)))
            woken_s = now_s()
            # After a wait, one message has come. Asking for a second would only cost time.
            limit = 1 if woken_s - idle_s > _NO_WAIT_S else BATCH
            with self._lock.bare:
                for link in self._inputs.links:
                    if link.socket in readable:
                        self._inputs.receive(link, limit)
                if self._publisher.fileno in readable:
                    self._publisher.serve()
                if self._publisher.hops_changed or woken_s >= housekeeping_s - 0.001:
                    housekeeping_s = now_s() + tick_s
                    self._housekeeping()
                    watched = [
                        (self._publisher.fileno, 1),
                        *((x.socket, 1) for x in self._inputs.links),
                    ]
                    self._graph.settle()
                    self._publisher.serve()
                self._publisher.serve_if_sent()

    def _send_out(self, feed: Feed, item: Item) -> None:
        if isinstance(item, Chunk):
            # LSL consumers cannot detect repeats, so they get nothing of what a restart replays.
            live = not self._inputs.replaying
            if live:
                self._outlets.push(feed, item)
            self._publisher.publish(self._streams[feed], item)
            if not feed.output:
                self._meters[feed.origin].count(item, now_s())
            elif feed.output == EVENTS and live:
                self._losses.count(item)
            return
        if item:
            self._outlets.describe(feed, item)
        self._publisher.publish(str(feed), item)
        if not feed.output:
            self._meters[feed.origin].describe(item, now_s())

    def _housekeeping(self) -> None:
        self.ticks += 1
        for thread in self._threads():
            if thread.error:
                raise thread.error
        for link in self._inputs.links:
            link.keep_alive()
        self._follow_readers()
        self._publisher.release_held(0 if self.stopping.is_set() else _LONGEST_HOLD_S)
        self._losses.report(now_s())
        for node in self._io_nodes():
            if node.service.inputs and node.inputs_ended and self._sinks_may_end(node):
                node.context.stopping.set()
        if now_s() - self._saved_s >= _SAVE_S:
            self._saved_s = now_s()
            for name, each in self._graph.nodes.items():
                if isinstance(each, StageNode) and (saved := each.state_to_save()) is not None:
                    self._instance.crash_state(name).save(saved)

    def _follow_readers(self) -> None:
        """Have rows come into this process as often as those who read from it need them."""
        self._publisher.hops_changed = False
        demand = {
            feed: EVERY_ROW if self._outlets.has_listener(feed) else self._publisher.hops(stream)
            for feed, stream in self._streams.items()
            if feed.output != EVENTS
        }
        self._inputs.follow(demand)
        for node in self._io_nodes():
            node.follow(demand)

    def _sinks_may_end(self, sink: IONode) -> bool:
        """A sink that was started by hand outlasts its sources, which may be started again."""
        return self.stopping.is_set() or (self._instance.supervised and sink.has_source)

    def _start(self, time_s: float) -> None:
        self._clock.start_s = self._clock.start_s or time_s
        for node in self._io_nodes():
            node.context.started.set()

    def _stop(self, time_s: float) -> None:
        """Stop whatever brings data in. The end of stream follows the data downstream."""
        if not self.stopping.is_set():
            self.stopping.set()
            for node in self._io_nodes():
                node.context.stop_s = time_s
                if not node.service.inputs:
                    node.context.stopping.set()
            for feed in self._graph.readers:
                if feed.via == "tcp":
                    self._graph.deliver(feed, None)

    def _close(self, time_s: float) -> None:
        """Wait no longer for the inputs to end: flush the stages, and let the sinks finish."""
        self._stop(time_s)
        for node in self._graph.nodes.values():
            self._commands.changed[node.service.name].clear()
            if isinstance(node, StageNode):
                node.finish()
                self._graph.settle()
                self._instance.crash_state(node.service.name).clear()
            elif isinstance(node, IONode):
                node.context.stopping.set()

    def _drain(self) -> None:
        with self._lock:
            self._stop(now_s())
        nodes = self._graph.nodes.values()
        deadline_s = now_s() + _GRACE_S
        self._loop(until=lambda: all(node.ended for node in nodes) or now_s() > deadline_s)
        with self._lock:
            self._close(now_s())
        self._loop(until=lambda: not any(node.thread.is_alive() for node in self._io_nodes()))
        deadline_s = now_s() + _GRACE_S
        self._loop(until=lambda: self._publisher.drained or now_s() > deadline_s)
        self._housekeeping()
        self._losses.report(float("inf"))
        if any(self._outlets.listeners().values()):
            time.sleep(_LSL_LINGER_S)

    def _shut_down(self) -> None:
        """Even after a failure, the board is stopped and the recording closed."""
        self.stopping.set()
        for node in self._io_nodes():
            node.context.stopping.set()
        for thread in self._threads():
            thread.join(3.0)
        with self._lock.bare:
            self._lock.closed = True
            self._outlets.close()

    def _statuses(self) -> list[dict[str, Any]]:
        return [
            {
                **service_status(node, self._meters[name], self._inputs),
                "malformed": self._publisher.malformed
                + sum(link.malformed for link in self._inputs.links_of(node)),
                "restarts": self._restarts,
                "run": self._instance.run,
                "pid": os.getpid(),
                "address": self._instance.addresses[node.service.process],
                "listeners": self._outlets.listeners(name),
            }
            for name, node in self._graph.nodes.items()
        ]
