"""Stalls, rewinds and leaps in a file's stamps."""

import time
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

import earstream
from earstream.formats.gate.clock import Stalls
from earstream.schemas.chunks import Chunk
from tests.formats import makers as make
from tests.formats.gate.support import BOARD, DATA, ROWS, TIME_S, warned
from tests.formats.makers import UNIX_S, eeg, info
from tests.support import cuts


def stalling(stalls, chunk_rows=5):
    """Which of 20 s of rows come, and their stamps. Each stall is (first row, rows lost)."""
    kept = np.ones(5000, dtype=bool)
    for row, lost in stalls:
        kept[row : row + lost] = False
    jitter_s = np.repeat(np.random.default_rng(0).random(5000 // chunk_rows), chunk_rows) / 500
    return kept, (1000 + np.arange(5000) / 250 + jitter_s)[kept]


@pytest.mark.parametrize(
    "stalls",
    [
        [(10 + 225 * i, 215) for i in range(4)] + [(910, 90)],
        [(400 * i, 50 + 25 * (i % 3)) for i in range(1, 12)],
        [(2000, 600), (2610, 40)],
    ],
    ids=["at the start", "throughout", "one after another"],
)
def test_stalls_become_gaps_and_rows_stay_at_their_stamps(stalls):
    kept, time_s = stalling(stalls)
    path = make.xdf(make.amplifier(eeg(20)[kept], time_s))
    facts = info(path)
    assert (facts["rate"], facts["gaps"]) == (250, len(stalls))
    assert facts["lost_samples"] == pytest.approx(np.sum(~kept), abs=len(stalls))
    assert_allclose(earstream.read(path).time_s, time_s, rtol=0, atol=0.01)
    assert_allclose(earstream.process("lsl", path)["filter"].time_s, time_s, rtol=0, atol=0.01)


@given(cuts(4700))
def test_a_late_burst_is_no_stall_however_the_stream_is_cut(at):
    _, time_s = stalling([(1000, 200), (1210, 100)])
    time_s[2000:2200] = time_s[2199]
    whole, stalls = Chunk(np.zeros((4700, 1)), time_s), Stalls(250)
    edges = sorted({0, *at, 4700})
    chunks = [x for a, z in pairwise(edges) for x in stalls.push(whole[a:z])]
    assert [(x.index, x.lost) for x in chunks if x.lost] == [(1000, 200), (1010, 100)]
    assert sum(map(len, chunks)) == 4700


@pytest.mark.parametrize("start_s", [UNIX_S, -500])
def test_markers_on_another_clock_are_named(start_s):
    path = make.xdf(make.amplifier(DATA), make.cues(), make.cues(name="late", start_s=start_s))
    (warning,) = info(path)["warnings"]
    assert 'stream "late"' in warning and "another clock" in warning


def test_onsets_in_milliseconds_are_named():
    Path("a_events.tsv").write_text("onset\ttrial_type\n1000\ta\n3000\tb\n")
    assert "another unit" in warned(make.edf(make.electrodes(DATA)))


@pytest.mark.parametrize(
    "write",
    [
        lambda time_s: make.gui(BOARD, arrival_s=time_s),
        lambda time_s: make.table({"time_s": time_s, **make.named(DATA)}),
        lambda time_s: make.xdf(make.amplifier(DATA, time_s)),
        lambda time_s: make.xdf(make.amplifier(DATA, time_s), make.cues(start_s=200)),
    ],
    ids=["gui", "table", "xdf", "xdf with markers"],
)
def test_time_that_runs_back_is_named_and_gives_no_negative_length(write):
    facts = info(write(200 + TIME_S - 102 * (TIME_S >= 4)))
    assert facts["seconds"] == pytest.approx(9, abs=0.02)
    assert "time runs back by 102.0 s at row 1001" in facts["warnings"][0]
    facts = info(write(200 + TIME_S + 1000 * (TIME_S == 4)))
    assert (round(facts["seconds"], 1), facts["gaps"]) == (9, 0)
    assert "far from their neighbours" in facts["warnings"][0]


@pytest.mark.parametrize("row", [1080, 1000])
def test_rows_that_come_in_bursts_stay_evenly_timed_across_a_rewind(row):
    arrival_s = make.in_bursts(TIME_S, 0.48) - 3600 * (np.arange(ROWS) >= row)
    time_s = earstream.read(make.gui(BOARD[:2160], arrival_s=arrival_s[:2160])).time_s
    assert_allclose(time_s - time_s[0], TIME_S[:2160], atol=0.002)


def test_a_clock_that_leaps_by_years_is_named_and_takes_no_memory():
    path = make.gui(BOARD, arrival_s=TIME_S + 256 / 250 * 10**9 * (TIME_S >= 4))
    assert "leaps forward by 11852 days at row 1001" in warned(path)
    assert len(earstream.read(path).data) == ROWS


@pytest.fixture
def in_new_york(monkeypatch):
    if not hasattr(time, "tzset"):
        pytest.skip("the time zone cannot be set on this system")
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "EST5")
        time.tzset()
        yield
    time.tzset()


def test_an_edfs_start_is_local_time_read_and_written(in_new_york):
    recording = earstream.read(make.edf(make.electrodes(DATA)))
    assert recording.start == datetime(2024, 3, 12, 15, tzinfo=UTC)
    recording.start = recording.start.astimezone(UTC)
    recording.save("b.bdf")
    assert Path("b.bdf").read_bytes()[168:184] == b"12.03.2410.00.00"
    assert earstream.read("b.bdf").start == recording.start
