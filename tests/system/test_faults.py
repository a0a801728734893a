"""Faults at the edges of a run: each must end promptly, and with a true account."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pylsl
import pytest
import pyxdf

import earstream
from tests.processes import BURSTS, cli, kill, statuses, wait_for_rows
from tests.support import load_xdf, recording_of, texts, wait_until, wearer_uv

BOARD = """
[services.acquire]
port = "simulate"
[services.dejitter]
input = "acquire"
lsl = "earstream-eeg"
lsl_outputs = { aux = "earstream-aux" }
"""
STAGE = """
import pathlib, time, earstream

class Mine(earstream.Stage):
    def process(self, chunk):
        if chunk.index >= 100:
            pathlib.Path("reached").touch()
            {fault}
        return chunk
"""
HANG, RAISE = "time.sleep(1e6)", "open('weights.npy')"


def pipeline(fault=None):
    mine = '[services.mine]\nkind = "mine:Mine"\ninput = "dejitter"\nlsl = "mine"\n'
    Path("mine.py").write_text(STAGE.format(fault=fault))
    Path("p.toml").write_text(BOARD + mine * bool(fault))
    return "p.toml"


def assert_raw_is_whole(streams, at_least):
    counter = streams["earstream-aux"]["time_series"][:, -1]
    np.testing.assert_array_equal(counter, (1 + np.arange(len(counter))) % 256)
    assert len(streams["earstream-eeg"]["time_stamps"]) == len(counter) >= at_least
    assert "footer" in streams["earstream-eeg"]


def account_in(streams):
    (text,) = texts(streams["earstream-account"])
    return {each["stream"]: each for each in json.loads(text)["streams"]}


@pytest.mark.parametrize(
    ("fault", "mode"), [(RAISE, "--fused"), (HANG, "--fused"), (HANG, "--set=hang_s=60")]
)
def test_the_raw_recording_survives_a_stage_that_raises_or_hangs(launch, fault, mode):
    run = launch("run", pipeline(fault), mode, "--record=a.xdf", "--json", BURSTS)
    wait_until(Path("reached").exists)
    rows = wait_for_rows("dejitter", 250)["rows"]
    run.press_ctrl_c()
    if fault == HANG:
        run.says("waiting for mine")
        run.press_ctrl_c()
    assert run.process.wait(60) == 1

    streams = load_xdf("a.xdf")
    assert_raw_is_whole(streams, rows)
    printed, stored = json.loads(run.stdout), account_in(streams)
    assert printed["streams"] == list(stored.values())
    assert stored["mine"]["due"] == stored["earstream-eeg"]["recorded"] > stored["mine"]["recorded"]
    assert len(printed["problems"]) == 1 and printed["problems"][0].startswith("mine")
    assert run.stderr.count("Traceback") == (fault == RAISE)
    assert "dongle" not in run.stderr and "Restarting" not in run.stderr


def test_a_dongle_that_stays_out_is_counted_and_run_stop_does_not_raise():
    settings = {"simulate.unplug": [{"start_s": 1, "seconds": 600}], "simulate.burst_ms": 60}
    with earstream.start(pipeline(), settings, record="a.xdf", fused=True) as run:
        events = run.subscribe("events", max_lag_s=None)
        lost = next(chunk for chunk in events if "board/lost" in chunk.data)
        assert lost.origin == "acquire" and run.account is None
        wait_until(lambda: pylsl.local_clock() > lost.time_s[0] + 3)
        run.marker("gap/100000")
        stop_s = pylsl.local_clock()
    streams = load_xdf("a.xdf")
    eeg = account_in(streams)["earstream-eeg"]
    assert eeg in run.account["streams"] and run.account["problems"][0].startswith("acquire")
    due = 250 * (stop_s - streams["earstream-eeg"]["time_stamps"][0])
    assert due - 1 < eeg["due"] < due + 500 and list(eeg["why"]) == ["end"]
    origins = dict(streams["earstream-event-origins"]["time_series"])
    assert (origins["gap/100000"], origins["board/lost"]) == ("", "acquire")
    assert json.loads(cli("info", "a.xdf", "--json").stdout)["account"]["streams"][0]["due"]


def test_announced_radio_loss_alone_ends_well_also_without_a_recording(launch):
    options = ("--fused", "--seconds=2", "--json", "--set=simulate.loss=0.1", BURSTS)
    run = launch("run", pipeline(), *options).wait(0)
    (eeg,) = [x for x in json.loads(run.stdout)["streams"] if x["stream"] == "dejitter"]
    assert list(eeg["why"]) == ["gaps"] and f"{eeg['lost']} lost" in run.stderr


@pytest.mark.posix("a pseudo-terminal and SIGHUP")
def test_a_terminal_that_takes_no_output_and_then_closes_costs_nothing():
    import pty
    import termios

    master, terminal = pty.openpty()
    termios.tcflow(terminal, termios.TCOOFF)
    command = [sys.executable, "-m", "earstream", "run", pipeline(), "--record=a.xdf", BURSTS]
    with subprocess.Popen(command, stdout=terminal, stderr=terminal, start_new_session=True) as run:
        try:
            rows = wait_for_rows("record", 500) and statuses(5)["dejitter"]["rows"]
            os.close(master)
            os.killpg(run.pid, signal.SIGHUP)
            assert run.wait(90) == 0
        finally:
            os.close(terminal)
            run.kill()
    assert_raw_is_whole(streams := load_xdf("a.xdf"), rows)
    assert not texts(streams["earstream-events"])


@pytest.mark.long
@pytest.mark.parametrize("fault", [HANG, "import re; re.match('(a+)+$', 'a' * 99 + 'b')"])
def test_a_served_stage_that_hangs_ends_its_process(launch, fault):
    for name in ("simulate", "acquire", "dejitter"):
        launch("serve", pipeline(fault), name, BURSTS)
    served = launch("serve", "p.toml", "mine", "--set=hang_s=2")
    assert served.process.wait(90) == 1 and Path("reached").exists()


def cues(source_id, kind="string"):
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo("cues", "Markers", 1, 0, kind, source_id))
    if kind == "int64":  # pylsl leaves this out on Windows.
        outlet.do_push_sample = pylsl.lib.lib.lsl_push_sample_ltp
    return outlet


def test_markers_outlast_a_late_start_two_restarts_of_their_outlet_and_a_killed_recorder(launch):
    run = launch("run", pipeline(), "--record=a.xdf", "--set=record.optional=['cues']", BURSTS)
    run.says("recording to").says('waiting for the LSL stream "cues"')
    sent = []
    for number, source_id in enumerate(["first", "first", "other"], 1):
        outlet = cues(source_id, "int64")
        wait_until(lambda: run.stderr.count('"cues" is') == number)  # noqa: B023
        if number == 1:
            kill(statuses(5)["record"]["pid"])
        for _ in range(20):
            sent.append(2**60 + len(sent))
            outlet.push_sample(sent[-1:])
        # An outlet that is closed at once does not send what it still holds.
        wait_for_rows("record", 250)
        del outlet
        wait_until(lambda: run.stderr.count('"cues" has closed') == number)  # noqa: B023
    run.interrupt()

    streams = pyxdf.load_xdf("a.xdf")[0]
    parts = [each["time_series"][:, 0] for each in streams if each["info"]["name"] == ["cues"]]
    assert np.concatenate(parts).tolist() == sent
    by_name = {each["info"]["name"][0]: each for each in streams}
    breaks = [x.split("/")[1] for x in texts(by_name["earstream-events"]) if x.startswith("lsl/")]
    assert breaks == ["found", "lost", "back", "lost", "back", "lost"]
    assert [account_in(by_name)["cues"][key] for key in ("recorded", "breaks")] == [60, 3]


def test_a_break_begins_when_the_holder_of_the_inlets_died_and_not_when_it_is_back(launch):
    outlet = cues("first")
    run = launch("run", pipeline(), "--record=a.xdf", "--set=record.require=['cues']", BURSTS)
    run.says("recording to")
    outlet.push_sample(["before"])
    wait_for_rows("record", 250)
    kill(statuses(5)["record+lsl"]["pid"])
    killed_s = pylsl.local_clock()
    run.says('"cues" is back')
    run.interrupt()

    events = load_xdf("a.xdf")["earstream-events"]
    stamps_s = dict(zip(texts(events), events["time_stamps"], strict=True))
    assert stamps_s["lsl/lost/cues"] < killed_s + 0.1 < stamps_s["lsl/back/cues"]


def test_a_replay_ends_by_itself_although_a_marker_stream_never_came(launch):
    recording_of(wearer_uv(2)).save("day.xdf")
    Path("p.toml").write_text(
        '[services.replay]\nfile = "day.xdf"\nspeed = 4\n'
        '[services.record]\nfile = "a.xdf"\noptional = ["cues"]'
    )
    launch("run", "p.toml", "--fused").wait()
    assert account_in(load_xdf("a.xdf"))["replay"]["recorded"] == 500


def test_an_lsl_source_is_recorded_unfiltered_too_and_readers_choose_as_before():
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo("amp", "EEG", 8, 250, "float32", "amp"))
    sent_uv = wearer_uv(4).astype(np.float32)
    with earstream.start("lsl", record="a.xdf", fused=True) as run:
        clean = run.subscribe("filter", max_lag_s=None)
        assert outlet.wait_for_consumers(60)
        outlet.push_chunk(sent_uv)
        next(chunk for chunk in clean if chunk.index + len(chunk) == len(sent_uv))
    streams = load_xdf("a.xdf")
    np.testing.assert_array_equal(streams["earstream-raw"]["time_series"], sent_uv)
    np.testing.assert_array_equal(
        earstream.read("a.xdf").data, streams["earstream-clean"]["time_series"]
    )
    assert "earstream-raw" in cli("info", "a.xdf").stdout


SENDER = """
import time, pylsl
outlet = pylsl.StreamOutlet(pylsl.StreamInfo("lab's amp", "EEG", 1, 100, "float32", "{source_id}"))
while True:
    outlet.push_sample([{value}])
    time.sleep(0.01)
"""


@pytest.mark.parametrize("source_id", ["amp", "it's"])
def test_a_source_that_returns_with_another_clock_is_stamped_right_from_its_first_row(source_id):
    shifted = ["unshare", "--time", "--fork", "--kill-child", "--monotonic", "5000"]
    works = (
        sys.platform == "linux" and not subprocess.run([*shifted, "true"], check=False).returncode
    )
    if not works:
        pytest.skip("another clock needs Linux's time namespaces")
    Path("p.toml").write_text('[services.relay]\ninput = "lsl:type=EEG"')
    with earstream.start("p.toml", fused=True) as run:
        rows, ages_s = run.subscribe("relay", max_lag_s=None), []
        for value, prefix in enumerate([shifted, []], 1):
            script = SENDER.format(source_id=source_id, value=value)
            with subprocess.Popen([*prefix, sys.executable, "-c", script]) as sender:
                try:
                    first = next(chunk for chunk in rows if chunk.data[0, 0] == value)
                finally:
                    sender.kill()
            ages_s.append(pylsl.local_clock() - first.time_s[0])
    assert all(0 < age_s < 100 for age_s in ages_s) and first.lost


@pytest.mark.posix("SIGTERM")
def test_sigterm_leaves_no_unfinished_output(launch):
    Path("mine.py").write_text(STAGE.format(fault=HANG).replace("chunk.index >= 100", "True"))
    Path("p.toml").write_text('[services.mine]\nkind = "mine:Mine"\ninput = "lsl:x"')
    recording_of(wearer_uv(2)).save("a.xdf")
    job = launch("process", "p.toml", "a.xdf", "--out=out")
    wait_until(Path("reached").exists)
    job.process.terminate()
    job.wait(128 + signal.SIGTERM)
    assert not list(Path("out").iterdir())
