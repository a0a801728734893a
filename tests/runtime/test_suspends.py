"""A suspend costs the rows of its whole length, whatever else goes wrong around it."""

from unittest import mock

import numpy as np
import pytest

from earstream.runtime.host.suspend import Suspends
from earstream.runtime.instance.crash_state import StateFile
from earstream.runtime.transport import clock
from earstream.schemas.chunks import Chunk
from earstream.schemas.configs.acquire import AcquireSettings
from earstream.timing.streaming import Retimer

INFO = AcquireSettings().describe_board(8)
TRUE_RATE_HZ = 250.5
BURST_ROWS = 120


def bursts(first, count, run, index, slept_s=0):
    for start in range(0, count * BURST_ROWS, BURST_ROWS):
        numbers = first + start + np.arange(BURST_ROWS)
        data = np.zeros((BURST_ROWS, 12), dtype=np.float32)
        data[:, -1] = numbers % 256
        arrival_s = np.full(BURST_ROWS, numbers[-1] / TRUE_RATE_HZ - slept_s)
        yield Chunk(data, arrival_s, run, index + start)


@pytest.mark.parametrize(
    ("slept_s", "silent_s", "meanwhile"),
    [(600, 0, ""), (2, 4, ""), (20, 8, "reset"), (2, 8, "reset"), (2, 8, "restart")],
)
def test_the_gap_is_the_sleep_and_the_silence_around_it(tmp_path, slept_s, silent_s, meanwhile):
    state, retimer, out = StateFile(tmp_path / "clock"), Retimer(INFO), []
    with mock.patch.object(clock, "_lead_s", return_value=100.0) as lead_s:
        suspends = Suspends(mock.Mock(), state)
        for chunk in bursts(0, 100, "run", 0):
            out += retimer.push(suspends.mark(chunk, INFO))

        lead_s.return_value += slept_s
        missing = round((slept_s + silent_s) * TRUE_RATE_HZ)
        run, index = ("next", 0) if meanwhile == "restart" else ("run", 12_000)
        after = list(bursts(12_000 + missing, 10, run, index, slept_s))
        if meanwhile == "restart":
            suspends = Suspends(mock.Mock(), state, restarted=True)
        elif meanwhile == "reset":
            after[0].lost = silent_s * 250
        for chunk in after:
            out += retimer.push(suspends.mark(chunk, INFO))
    assert sum(chunk.lost for chunk in out) == pytest.approx(missing, abs=1)


@pytest.mark.parametrize("earlier", [0, 100])
@pytest.mark.parametrize("missing", [512 + 20, 512 + 50, 512 + 200])
def test_the_counters_jump_after_buffered_rows_moves_no_stamp(missing, earlier):
    slept_s, retimer, first = missing / TRUE_RATE_HZ, Retimer(INFO), (earlier + 1) * BURST_ROWS
    chunks = list(bursts(0, earlier + 1, "run", 0))
    chunks[-1].lost = round(slept_s * 250)
    chunks += bursts(first + missing, 10, "run", first, slept_s)
    out = [each for chunk in chunks for each in retimer.push(chunk)]
    time_s = np.concatenate([chunk.time_s for chunk in out])
    assert len(time_s) > first + 8 * BURST_ROWS
    np.testing.assert_allclose(time_s, np.arange(len(time_s)) / TRUE_RATE_HZ, atol=0.01)
    # Without earlier rows there is no gap to announce; the account goes by the event.
    assert sum(chunk.lost for chunk in out) == pytest.approx(missing * bool(earlier), abs=1)


def test_a_new_run_ignores_the_clock_that_an_earlier_one_left(tmp_path):
    (state := StateFile(tmp_path / "clock")).save(0.0)
    with mock.patch.object(clock, "_lead_s", return_value=100.0):
        assert Suspends(mock.Mock(), state).mark(next(bursts(0, 1, "run", 0)), INFO).lost == 0
