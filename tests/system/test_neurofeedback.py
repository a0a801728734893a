"""The closed-loop examples, and a closed-loop run that is replayed."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import earstream
from tests.oddball import oddball
from tests.processes import cli
from tests.support import ROOT, load_xdf, recording_of, texts, wait_until, wearer_uv

both_sources = pytest.mark.parametrize("file", [[], ["day.xdf"]], ids=["simulator", "replay"])
LOOP = """
[services.acquire]
port = "simulate"
[services.simulate]
burst_ms = 20
script = [
  { type = "clench", start_s = 9, seconds = 1 }, { type = "clench", start_s = 15, seconds = 1 },
]
[services.dejitter]
input = "acquire"
lsl = "earstream-eeg"
[services.features]
input = "dejitter"
window_s = 1
[services.score]
input = "features"
markers = "events"
lsl = "score"
[services.feedback]
input = "score"
above = -9
pause_s = 0.6
max_age_s = 60
lsl_outputs = { level = "level" }
[services.jaw]
kind = "classify"
input = "dejitter"
model = "bruxism"
lsl = "jaw"
[services.rhythm]
input = "dejitter"
announce_deg = 0
lead_s = 0.005
lsl = "rhythm"
"""


def example(name, *args):
    path = ROOT / "examples" / f"{name}.py"
    assert len(path.read_text(encoding="utf-8").splitlines()) <= 25
    done = subprocess.run([sys.executable, path, *args], capture_output=True, text=True)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    return done.stdout


@pytest.mark.long
@both_sources
def test_alpha_feedback_rewards_by_each_blocks_threshold(file):
    recording_of(wearer_uv(25, [("eyes_closed", 10, 15)])).save("day.xdf")
    shown = re.findall(
        r"block (\d): z +(\S+), needs +(\S+) \|(.)", example("alpha_feedback", *file)
    )
    assert {("2", "0.5"), ("3", "1.0")} <= {(block, needs) for block, _, needs, _ in shown}
    rewarded = [float(z) - float(needs) for _, z, needs, bar in shown if bar == "#"]
    assert rewarded and min(rewarded) >= 0


@pytest.mark.long
@both_sources
def test_the_oddball_is_classified_live(file):
    oddball("training.xdf", 120, seed=1)
    oddball("day.xdf", 15, seed=2)
    assert cli("train", "oddball", "training.xdf", "--recipe=erp", "--out=erp.json").status == 0
    said = re.findall(r"(\w+): .* (\S+)\n", example("oddball", "erp.json", *file))
    targets, others = ([float(p) for x, p in said if x == y] for y in ("target", "standard"))
    assert len(said) == 20 and np.nanmean(targets) > np.nanmean(others) + 0.3


@pytest.mark.long
@both_sources
def test_the_trigger_fires_at_announced_peaks(file):
    recording_of(wearer_uv(15)).save("day.xdf")
    late_ms = [float(x) for x in re.findall(r"stimulus (\S+) ms", example("phase_trigger", *file))]
    assert 3 <= len(late_ms) <= 33 and min(late_ms) > -20


@pytest.mark.long
def test_a_replay_with_its_markers_and_changes_gives_the_same_decisions():
    Path("loop.toml").write_text(LOOP)
    changes = [
        (8, "feedback.above", 0.3),
        (10, "score.smooth_s", 0.3),
        (11, "rhythm.announce_deg", 180),
        (12, "feedback.reward_rate", 0.7),
        (13, "jaw.threshold_db", 50),
    ]
    with earstream.start("loop.toml", record="live.xdf") as run:
        rows = run.subscribe("rhythm")
        start_s = wait_until(rows.latest).time_s[-1]
        run.marker("baseline/start", run.now() + 1)
        run.marker("baseline/end", start_s + 7)
        for at_s, key, value in [*changes, (18, "feedback.text", "well done")]:
            wait_until(lambda: (x := rows.latest()) and x.time_s[-1] > start_s + at_s)  # noqa: B023
            run.set(key, value)
        # A replay repeats only the changes that some row follows.
        changed_s = run.now()
        wait_until(lambda: (x := rows.latest()) and x.time_s[-1] > changed_s + 0.5)
    with earstream.start("loop.toml", record="again.xdf", replay="live.xdf", speed=5) as run:
        list(run.subscribe("feedback.level"))

    live, again = load_xdf("live.xdf"), load_xdf("again.xdf")
    for name in ("score", "level", "jaw", "rhythm"):
        rows = (each[name]["time_series"] for each in (live, again))
        np.testing.assert_allclose(*rows, rtol=1e-4, atol=1e-3, err_msg=name)
    events = [sorted(texts(each["earstream-events"])) for each in (live, again)]
    for kind in ("alert/", "set/", "baseline/", "score/", "clench/", "rhythm/phase/"):
        found = [[text for text in each if text.startswith(kind)] for each in events]
        assert found[0] == found[1] != []
    assert events[0].count("clench/start") == 1 and "service/late/rhythm" in events[0]
    _, value, threshold, rewarded, _, frozen = live["level"]["time_series"].T
    assert frozen.any() and 0 < rewarded.sum() < np.isfinite(value).sum()
    assert {np.float32(-9), np.float32(0.3)} < set(threshold)


@pytest.mark.long
def test_restarts_lose_and_repeat_no_decision():
    oddball("day.xdf", 60, seed=1)
    assert cli("train", "oddball", "day.xdf", "--recipe=erp", "--out=erp.json").status == 0
    p300 = {"kind": "classify", "input": "dejitter", "model": "erp.json", "lsl": "p300"}
    settings = {f"p300.{key}": value for key, value in p300.items()}
    settings |= {"feedback.reward_rate": 0.6, "feedback.lsl_outputs.level": "level"}
    settings |= {"feedback.max_age_s": 60}

    def record(name, speed, killed):
        pipeline = ROOT / "examples/alpha_feedback.toml"
        options = {"replay": "day.xdf", "speed": speed, "record": name, "fused": not killed}
        with earstream.start(pipeline, settings, **options) as run:
            for chunk in run.subscribe("feedback.level", max_lag_s=None):
                if killed and np.isfinite(chunk.data[-1, 0]):
                    for each in run.status():
                        if each["service"] in killed:
                            os.kill(each["pid"], getattr(signal, "SIGKILL", signal.SIGTERM))
                    killed = ()
        return load_xdf(name)

    whole, broken = record("whole.xdf", 20, ()), record("broken.xdf", 2, ("feedback", "p300"))
    assert "service/restarted/feedback" in texts(broken["earstream-events"])
    for name in ("level", "p300"):
        rows = (each[name]["time_series"] for each in (whole, broken))
        np.testing.assert_allclose(*rows, atol=1e-3, err_msg=name)
