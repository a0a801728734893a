"""The lock under which a source's thread runs the stages of its process."""

import threading
from collections.abc import Callable

from earstream.runtime.graph.graph import Graph


class GraphLock:
    """Locks the graph for the calling thread, and runs the stages before unlocking."""

    def __init__(self, graph: Graph, after: Callable[[], None]) -> None:
        """`after` is called last, still under the lock."""
        self.bare = threading.RLock()
        """For the loop, which runs the stages itself."""
        self.closed = False
        self._graph = graph
        self._after = after

    def __enter__(self) -> None:
        self.bare.acquire()
        if self.closed:
            self.bare.release()
            raise SystemExit  # Ends a thread that outlived the loop.

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            if error is None:
                self._graph.settle()
                self._after()
            elif isinstance(error, OSError):
                raise error
        except OSError as cause:
            # A source would take it for a fault of its own device.
            raise RuntimeError("a service in this process failed") from cause
        finally:
            self.bare.release()
