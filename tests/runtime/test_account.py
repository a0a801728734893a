"""Every row that was due is recorded, or is counted as lost for the right reason."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from earstream.planning.document import Document
from earstream.planning.planner import plan
from earstream.runtime.host.losses import LossLog
from earstream.runtime.streams.tally import Tally, close_account
from earstream.schemas.chunks import Chunk, markers
from earstream.schemas.pipeline import Feed
from earstream.schemas.streams import MARKERS
from tests.support import chunk_of, eeg_info, noise, with_gap

INFO, ROWS = eeg_info(1), chunk_of(noise(2500))
SERVICES = {"acquire": {}, "dejitter": {"input": "acquire"}, "filter": {"input": "dejitter"}}
PIPELINE = plan(Document({"name": "t", "services": SERVICES}, "t", Path()))


def tally_of(*chunks, ended_s=None):
    tally = Tally()
    tally.describe(INFO)
    for chunk in chunks:
        tally.add(chunk, INFO, chunk.time_s[-1])
        # As a restart does.
        tally = Tally.from_data(json.loads(json.dumps(tally.as_data())))
    tally.ended_s = ended_s
    return tally


def account(stop_s=10.0, run_ended=True, **tallies):
    by_feed = {Feed("service", name): tally for name, tally in tallies.items()}
    closed = close_account(PIPELINE, by_feed, str, stop_s, run_ended)
    assert all(each.due == each.recorded + each.lost for each in closed.streams)
    return {x.stream: (x.recorded, x.why) for x in closed.streams}, closed.problems


def test_a_whole_run_has_no_loss_and_no_problem():
    whole = tally_of(ROWS[:1000], ROWS[500:])
    assert account(dejitter=whole, filter=whole) == (
        {"dejitter": (2500, {}), "filter": (2500, {})},
        [],
    )


def test_radio_loss_and_rows_that_a_service_missed_are_told_apart_and_are_no_problem():
    before, after = with_gap(ROWS, 1000, 30)
    streams, problems = account(
        dejitter=tally_of(before, after), filter=tally_of(before[:200], before[300:], after)
    )
    assert streams == {
        "dejitter": (2470, {"gaps": 30}),
        "filter": (2370, {"gaps": 30, "missed": 100}),
    }
    assert not problems


def test_a_pause_is_no_loss():
    before, after = with_gap(ROWS, 1000, 30)
    assert account(dejitter=tally_of(before, replace(after, paused=True)))[0]["dejitter"][1] == {}


def test_a_source_that_stays_away_leaves_every_stream_short():
    short = tally_of(ROWS[:1500], ended_s=10.0)
    streams, problems = account(dejitter=short, filter=short)
    assert streams == dict.fromkeys(("dejitter", "filter"), (1500, {"end": 1000}))
    assert problems == ["dejitter had no samples in the last 4 s."]


def test_a_source_that_ended_long_before_the_stop_lacks_nothing():
    assert account(60.0, dejitter=tally_of(ROWS, ended_s=10.0)) == ({"dejitter": (2500, {})}, [])


def test_a_hop_that_was_not_full_at_the_stop_is_no_loss():
    def why(samples):
        hops = Tally(rate_hz=5, sampled=False)
        hops.add(ROWS[249:250], INFO, 1.0)
        return account(1.2, dejitter=tally_of(ROWS[:samples]), filter=hops)[0]["filter"][1]

    assert (why(299), why(300)) == ({}, {"end": 1})


def test_a_stage_that_never_gave_a_row_lacks_them_all():
    assert account(dejitter=tally_of(ROWS), filter=tally_of())[0]["filter"] == (0, {"end": 2500})


def test_rows_that_are_under_way_when_a_recording_is_ended_by_hand_are_no_loss():
    tallies = {"dejitter": tally_of(ROWS), "filter": tally_of(ROWS[:2490])}
    assert account(run_ended=False, **tallies)[0]["filter"] == (2490, {})
    assert account(run_ended=True, **tallies)[0]["filter"] == (2490, {"end": 10})


@given(st.lists(st.tuples(st.integers(1, 2499), st.integers(1, 400)), max_size=8))
def test_whatever_part_of_a_stream_arrives_however_often_the_sum_is_what_was_sent(spans):
    chunks = [ROWS[:1], *(ROWS[start : start + rows] for start, rows in sorted(spans))]
    recorded, why = account(dejitter=tally_of(ROWS), filter=tally_of(*chunks))[0]["filter"]
    assert recorded == len(np.unique(np.concatenate([chunk.time_s for chunk in chunks])))
    assert recorded + sum(why.values()) == 2500


def test_the_log_counts_each_stream_apart_and_no_marker_of_a_user(caplog):
    losses = LossLog(PIPELINE)
    losses.count(markers(["gap/100000"], [0]))
    holes = markers(["missed/filter/a/40", "missed/filter/b.aux/40"], [0, 0])
    losses.count(replace(holes, origin="filter"))
    losses.report(0)
    assert [each.message.split()[2] for each in caplog.records] == ["a", "b.aux"]
    assert all(each.message.endswith(": 40.") for each in caplog.records)


def test_a_gap_among_rows_that_were_missed_is_counted_too():
    before, after = with_gap(ROWS, 1000, 300)
    assert account(dejitter=tally_of(before[:900], after[100:]))[0]["dejitter"] == (
        2000,
        {"gaps": 300, "missed": 200},
    )


def test_rows_that_died_with_their_source_are_counted_beside_the_gap_that_it_announces():
    restarted = replace(ROWS[1500:], run="next", index=0, lost=100)
    assert account(dejitter=tally_of(ROWS[:1000], restarted))[0]["dejitter"][1] == {"gaps": 500}


def fast_board(first, rows, run, lost=0, slept_s=0.0):
    """Rows of a board whose clock is 0.2 % fast."""
    time_s = (first + np.arange(rows)) / 250.5 - slept_s
    return Chunk(np.zeros((rows, 1), dtype=np.float32), time_s, run, 0, lost)


def entry_after_a_restart(restarted, events=()):
    before, told = fast_board(0, 25_000, "first"), Tally()
    for text, origin in events:
        told.add(replace(markers([text], restarted.time_s[:1]), origin=origin), MARKERS, 0)
    tallies = {
        Feed("service", "acquire", "events"): told,
        Feed("service", "dejitter"): tally_of(before[:1], before[1:], restarted),
    }
    return close_account(PIPELINE, tallies, str, restarted.time_s[-1]).streams[-1]


@pytest.mark.parametrize("announced", [0, 49_900, 50_000])
def test_a_gap_at_a_restart_is_timed_at_the_true_rate_and_is_called_an_estimate(announced):
    entry = entry_after_a_restart(fast_board(75_000, 100, "next", announced))
    assert entry.lost == 50_000
    # Two rows at the edges, 200 ppm of drift, and 80 ppm for a rate measured over 100 s.
    assert entry.margin == pytest.approx(2 + 14, abs=1)
    assert f"an estimate, to within {entry.margin} rows" in entry.as_text()


@pytest.mark.parametrize(
    ("announced", "origin", "lost"),
    [(0, "acquire", 6000), (6000, "acquire", 6000), (6000, "", 6000), (0, "", 990)],
)
def test_a_suspend_while_the_source_was_down_counts_once_and_a_users_marker_never(
    announced, origin, lost
):
    restarted = fast_board(31_000, 100, "next", announced, slept_s=20)
    assert entry_after_a_restart(restarted, [("clock/suspend/20.000", origin)]).lost == lost


def test_a_gap_that_the_counter_spans_is_exact():
    tallies = {Feed("service", "dejitter"): tally_of(*with_gap(ROWS, 1000, 30))}
    (entry,) = close_account(PIPELINE, tallies, str, 10.0).streams
    assert (entry.lost, entry.margin) == (30, 0) and "estimate" not in entry.as_text()
