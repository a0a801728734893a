"""The figures of a service's main output, for `earstream status` and the run's account."""

from collections import deque

from earstream.runtime.streams.tally import Tally
from earstream.schemas.chunks import Chunk
from earstream.schemas.streams import StreamInfo

_SPAN_S = 3.0


class Meter:
    """Counts rows, and measures their rate and age over the last few seconds."""

    def __init__(self, tally: Tally | None = None) -> None:
        self.tally = tally or Tally()
        """Unlike `rows`, it goes on across restarts and counts each row once."""
        self._info: StreamInfo | None = None
        self.rows = 0
        self.lost = 0
        self._recent: deque[tuple[float, int, float]] = deque(maxlen=1024)

    def describe(self, info: StreamInfo | None, now_s: float) -> None:
        """Note the stream's description, or with None its end."""
        if info is None:
            self.tally.ended_s = now_s
        else:
            self._info = info
            self.tally.describe(info)

    def count(self, chunk: Chunk, now_s: float) -> None:
        """Note a chunk as it is published."""
        assert self._info is not None
        self.tally.add(chunk, self._info, now_s)
        self.rows += len(chunk)
        self.lost += 0 if chunk.paused else chunk.lost
        self._recent.append((now_s, self.rows, now_s - chunk.time_s.item(-1)))

    def figures(self, now_s: float) -> dict[str, float | None]:
        """`latency_s` is the median age of a chunk's newest row when it was published."""
        recent = [each for each in self._recent if now_s - each[0] < _SPAN_S]
        rate_hz, latency_s = 0.0, None
        if recent:
            latency_s = float(sorted([age_s for _, _, age_s in recent])[len(recent) // 2])
            if recent[-1][0] > recent[0][0]:
                rate_hz = (recent[-1][1] - recent[0][1]) / (recent[-1][0] - recent[0][0])
        return {"rows": self.rows, "lost": self.lost, "rate_hz": rate_hz, "latency_s": latency_s}
