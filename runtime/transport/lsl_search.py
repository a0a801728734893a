"""Finds another program's LSL stream, and notices at once when its outlet closes."""

from collections import Counter, deque
from contextlib import suppress
from typing import Any

from earstream.runtime.transport.clock import now_s
from earstream.runtime.transport.liblsl import make_inlet, pylsl

LSL_ERRORS = (pylsl.util.TimeoutError, pylsl.util.LostError)
_OPEN_S = 2.0
_FORGET_S = 6.0
_QUICK_EVERY_S, _SLOW_EVERY_S = 0.1, 0.5
_QUICK_FOR_S = 120.0
_ANSWERS_S = 0.8
"""A resolver asks by multicast first, and asks the known peers half a second later."""


class Search:
    """Asks for streams several times a second, since what an outlet sends unheard is lost.

    One resolver asks only about once a second, so several run staggered.
    """

    def __init__(self) -> None:
        self.began_s = now_s()
        self._resolvers: deque[tuple[float, Any]] = deque()

    def results(self) -> list[Any]:
        """The streams that have answered lately. It does not wait."""
        now = now_s()
        every_s = _QUICK_EVERY_S if now - self.began_s < _QUICK_FOR_S else _SLOW_EVERY_S
        seen = {each.uid(): each for _, x in self._resolvers for each in x.results()}
        while self._resolvers and now - self._resolvers[0][0] > _ANSWERS_S:
            self._resolvers.popleft()
        if not self._resolvers or now - self._resolvers[-1][0] >= every_s:
            self._resolvers.append((now, pylsl.ContinuousResolver()))
        return list(seen.values())


class OutletWatch:
    """Notices the end of an outlet without a regular rate, whose silence means nothing.

    It holds a second inlet, which does not recover and so raises when the connection ends. The
    first cannot be of that kind, since it would discard the rows that it has not handed over yet.
    """

    def __init__(self, found: Any) -> None:
        self._uid, self._began_s = found.uid(), now_s()
        self._resolver = pylsl.ContinuousResolver(forget_after=_FORGET_S)
        self._inlet = make_inlet(found, max_buflen=1, recover=False)
        with suppress(*LSL_ERRORS):
            self._inlet.open_stream(_OPEN_S)

    @property
    def closed(self) -> bool:
        """Whether the outlet has ended the connection."""
        try:
            self._inlet.pull_chunk(0.0, 16)
        except pylsl.util.LostError:
            return True
        return False

    def others_if_unreachable(self) -> list[Any] | None:
        """None while the outlet answers queries. A pulled cable ends no connection."""
        seen = self._resolver.results()
        known = now_s() - self._began_s < _FORGET_S or any(x.uid() == self._uid for x in seen)
        return None if known else list(seen)


def how_to_choose(twins: list[Any]) -> str:
    """Advice that can be followed, for several streams that match one name."""
    counts = Counter(text for each in twins for text in {each.name(), each.source_id()})
    choices = [
        f'"lsl:{unique[0]}" ({each.name()} on {each.hostname()})'
        for each in twins
        if (unique := [x for x in (each.name(), each.source_id()) if x and counts[x] == 1])
    ]
    if len(choices) == len(twins):
        return f"Name one of them: {'; '.join(choices)}."
    hosts = ", ".join(sorted({each.hostname() for each in twins}))
    return f"They share their name and source id (on {hosts}). Rename or stop all but one."
