"""The clock of every time stamp, LSL's `local_clock`, and the suspends that it does not count."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from earstream.runtime.transport.liblsl import pylsl

now_s: Callable[[], float] = pylsl.local_clock

_SHORTEST_SUSPEND_S = 1.0
# Linux has a clock for this purpose. On macOS, CLOCK_MONOTONIC goes on during sleep.
_SLEEPLESS_CLOCK = getattr(time, "CLOCK_BOOTTIME", getattr(time, "CLOCK_MONOTONIC", None))


def _lead_s() -> float:
    """How far a clock that goes on during a suspend is ahead of LSL's."""
    if _SLEEPLESS_CLOCK is None:
        return 0.0  # On Windows, LSL's clock goes on too, so a suspend shows as an ordinary gap.
    return time.clock_gettime(_SLEEPLESS_CLOCK) - now_s()


class SuspendWatch:
    """Measures how long LSL's clock has stood still, as it does while a laptop sleeps."""

    def __init__(self, earlier_lead_s: float | None = None) -> None:
        """With the `lead_s` of an earlier watch, it goes on where that one stopped."""
        self.lead_s = max(_lead_s(), _lead_s())
        if earlier_lead_s is not None:
            self.lead_s = min(self.lead_s, earlier_lead_s)

    def slept_s(self) -> float:
        """The length of any suspend since the last call; otherwise 0."""
        if _lead_s() - self.lead_s < _SHORTEST_SUSPEND_S:
            return 0.0
        # A thread that is paused between reading the two clocks gets too low a lead.
        before_s, self.lead_s = self.lead_s, max(_lead_s(), _lead_s())
        return self.lead_s - before_s


@dataclass
class RunClock:
    """The clock of a run's stamps and markers. It is LSL's, except in a replay at another speed."""

    speed: float = 1.0
    start_s: float | None = None
    """When acquisition started; at that moment the two clocks agree."""

    def now_s(self) -> float:
        """The time on the signal's clock."""
        if self.speed == 1 or self.start_s is None:
            return now_s()
        return self.start_s + (now_s() - self.start_s) * self.speed

    def oldest_s(self, max_age_s: float) -> float:
        """The stamp of a row that was taken, or played, `max_age_s` real seconds ago."""
        return self.now_s() - max_age_s * self.speed
