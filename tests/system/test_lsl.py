"""Other programs' LSL streams, in and out."""

from pathlib import Path

import numpy as np
import pylsl
import pytest

import earstream
from tests.processes import statuses, wait_for_rows
from tests.support import described, load_xdf, sine, texts, wait_until


def amplifier(source_id, rate_hz=500, unit="volts", channels=3):
    info = pylsl.StreamInfo("amp", "EEG", channels, rate_hz, "double64", source_id)
    info.set_channel_labels(["Fp1", "<b>&", "Cz"][:channels])
    info.set_channel_units(unit)
    return pylsl.StreamOutlet(info)


def push(outlet, values, start_s, rate_hz=500):
    assert outlet.wait_for_consumers(60)
    stamps_s = start_s + np.arange(len(values)) / rate_hz
    outlet.push_chunk(np.tile(values, outlet.channel_count), stamps_s.tolist())


def until(subscription, condition):
    return next(chunk for chunk in subscription if condition(chunk))


@pytest.mark.parametrize(("rate_hz", "unit", "scale"), [(500, "volts", 1e-6), (100, "mV", 1e-3)])
def test_the_lsl_preset_takes_any_rate_channel_count_and_unit(rate_hz, unit, scale):
    outlet = amplifier("a", rate_hz, unit)
    with earstream.start("lsl", fused=True) as run:
        bands, jaw = (run.subscribe(name, max_lag_s=None) for name in ("features", "bruxism"))
        noise = np.random.default_rng(0).standard_normal((8 * rate_hz, 1))
        start_s = pylsl.local_clock()
        push(outlet, scale * (sine(10, 20, 8, rate_hz) + noise), start_s, rate_hz)
        last = until(bands, lambda chunk: chunk.time_s[-1] > start_s + 7)
        assert last.data[-1, bands.info.labels.index("<b>&_alpha")] == pytest.approx(200, rel=0.1)
        assert until(jaw, lambda chunk: chunk.time_s[-1] > start_s + 7).data[-1, 0] < 0.5


def test_a_source_that_dies_is_reported_followed_and_its_gap_marked():
    outlet = amplifier("first")
    with earstream.start("lsl", fused=True) as run:
        events = run.subscribe("events", max_lag_s=None)
        start_s = pylsl.local_clock()
        push(outlet, sine(10, 1e-5, 1, 500), start_s)
        until(events, lambda chunk: "lsl/lost/type=EEG" in chunk.data)
        del outlet
        outlet = amplifier("second")
        push(outlet, sine(10, 1e-5, 1, 500), start_s + 6)
        until(events, lambda chunk: "gap/2500" in chunk.data)


@pytest.mark.parametrize("settings", [{}, {"record.require": ["amp"]}])
def test_a_stopped_run_no_longer_listens(settings):
    outlet = amplifier("a")
    with earstream.start("lsl", settings, record="a.xdf" if settings else None, fused=True):
        assert outlet.wait_for_consumers(60)

    def left():
        # An outlet learns of a closed link when it next sends.
        outlet.push_sample([0, 0, 0])
        return not outlet.have_consumers()

    wait_until(left, 20)


def test_a_missing_stream_is_named_and_a_foreign_clock_warned_of(launch):
    run = launch("run", "lsl", "--fused", "--set", "filter.input=lsl:amp")
    run.says('waiting for the LSL stream "amp"')
    outlet = amplifier("a")
    push(outlet, sine(10, 1e-5, 1, 500), 1.7e9)
    run.says("Unix time").says("has fallen silent").interrupt(1)


def test_the_recorder_waits_for_required_markers_and_keeps_each_as_it_came(launch):
    settings = ["acquire.port=simulate", "record.require=['cues']", "record.optional=['absent']"]
    run = launch("run", "cyton", "--fused", "--record", "a.xdf", *(f"--set={s}" for s in settings))
    run.says('waiting for the LSL stream "cues"')
    wait_until(lambda: statuses().get("dejitter", {}).get("state") == "ready")
    wait_until(lambda: statuses().get("record", {}).get("trouble") == "waiting for cues")
    assert statuses()["acquire"]["rows"] == 0

    info = pylsl.StreamInfo("cues", "Markers", 1, 0, "string", "cues")
    info.set_channel_labels(["cue"])
    outlet = pylsl.StreamOutlet(info)
    wait_for_rows("dejitter", 50)
    sent = {
        text: pylsl.local_clock() + i / 1000 for i, text in enumerate(["a", "<&>", "ü", "", "=1"])
    }
    for text, time_s in sent.items():
        outlet.push_sample([text], time_s)
    run.interrupt()

    streams = load_xdf("a.xdf")
    assert texts(streams["cues"]) == list(sent)
    assert described(streams["cues"], "label") == ["cue"]
    np.testing.assert_allclose(
        streams["cues"]["time_stamps"], list(sent.values()), rtol=0, atol=1e-3
    )


@pytest.mark.posix("a pseudo-terminal")
def test_the_simulator_publishes_what_it_did(launch):
    board = launch(
        "simulate",
        "--truth",
        "truth",
        "--set",
        "simulate.script=[{type='clench', start_s=1, seconds=0.5}]",
    )
    inlet = pylsl.StreamInlet(
        wait_until(lambda: pylsl.resolve_byprop("name", "truth", timeout=1))[0]
    )
    inlet.open_stream(30)
    with Path(board.port).open("wb", buffering=0) as port:
        port.write(b"b")
    marks, stamps_s = inlet.pull_chunk(30, 3)
    assert marks == [["signal/start"], ["clench/start"], ["clench/end"]]
    np.testing.assert_allclose(np.diff(stamps_s), [1, 0.5])
