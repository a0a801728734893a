"""Turns a suspend of the computer into a gap in a live source's stream."""

import logging
from dataclasses import replace
from math import inf

from earstream.runtime.graph.node import Node
from earstream.runtime.instance.crash_state import StateFile
from earstream.runtime.transport.clock import SuspendWatch
from earstream.schemas.chunks import Chunk, rows_not_arrived
from earstream.schemas.streams import StreamInfo

log = logging.getLogger(__name__)


class Suspends:
    """With a `state`, it also notices a suspend that came while its process was down."""

    def __init__(self, node: Node, state: StateFile | None = None, restarted: bool = False) -> None:
        self._node = node
        self._state = state
        self._watch = SuspendWatch(state.load(inf) if state and restarted else None)
        self._last_s: float | None = None
        self._save()

    def mark(self, chunk: Chunk, info: StreamInfo, woke_s: float = -inf) -> Chunk:
        """If the computer has slept since the last chunk, announce it and count the rows lost.

        Rows from before `woke_s` were kept by their source over the suspend, and precede its gap.
        """
        if not (info.rate_hz and len(chunk)):
            return chunk
        last_s, self._last_s = self._last_s, chunk.time_s.item(-1)
        if self._last_s < woke_s or not (slept_s := self._watch.slept_s()):
            return chunk
        self._save()
        log.warning(
            "the computer was suspended for %.0f s, and nothing was recorded meanwhile.",
            slept_s,
            extra={"service": self._node.service.name},
        )
        self._node.event(f"clock/suspend/{slept_s:.3f}", chunk.time_s[0])
        lost = chunk.lost
        if info.stamps == "arrival" and last_s is not None:
            # `dejitter` takes for the suspend whatever exceeds the silence that the stamps show.
            lost = max(lost, rows_not_arrived(last_s, chunk, info.rate_hz))
        return replace(chunk, lost=lost + round(slept_s * info.rate_hz))

    def close(self) -> None:
        """The source has ended."""
        if self._state:
            self._state.clear()

    def _save(self) -> None:
        if self._state:
            self._state.save(self._watch.lead_s)
