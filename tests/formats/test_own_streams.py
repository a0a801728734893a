"""The streams that our recorder adds to an XDF file: origins, the raw signal and the account."""

import json

import numpy as np
from numpy.testing import assert_allclose

import earstream
from earstream.recordings.source import FileSource
from earstream.schemas.reading import ReadOptions
from tests.formats import makers as make
from tests.formats.makers import eeg, info, marks
from tests.processes import cli

DATA = eeg()


def events(rows, with_origins=True):
    """Each row is (seconds, text, origin)."""
    time_s = 1000 + np.array([row[0] for row in rows])
    origins = make.stream(
        "origins", "EventOrigins", 0, [x[1:] for x in rows], time_s, format="string"
    )
    return [make.cues([row[:2] for row in rows], "earstream-events"), *[origins] * with_origins]


def labels(path):
    source = FileSource(path, ReadOptions())
    list(source.chunks())
    return [(round(each.time_s - 1000), each.label) for each in source.labels]


def test_a_users_marker_is_never_taken_for_our_event():
    rows = [(1, "clench/start", ""), (2, "clench/start", "bruxism"), (3, "gap/100000", "")]
    rows += [(4, "beep", "my-stage"), (5, "D17/rise", "dejitter"), (6, "clock/suspend/99", "")]
    rows += [(7, "blink/start", "eyes")]
    users = [row[:2] for row in rows if row[2] not in ("bruxism", "eyes")]
    pipeline = json.dumps({"services": {"eyes": {"kind": "classify"}}})
    header = f"<earstream><pipeline>{pipeline}</pipeline></earstream>"
    path = make.xdf(make.amplifier(DATA), *events(rows), header=header)
    assert labels(path) == users
    assert (len(earstream.read(path).markers), info(path)["seconds"]) == (7, 9)
    assert (
        cli("convert", path, "b.xdf").status == cli("process", "lsl", path, "--out=out").status == 0
    )
    assert labels("b.xdf") == users
    source = FileSource("out/a.xdf", ReadOptions(stream="filter"))
    list(source.chunks())
    assert [each.label for each in source.labels] == [text for _, text in users]


def test_without_origins_our_events_are_known_by_their_beginning():
    rows = [(1, "clench/start"), (2, "cue"), (3, "jaw/chewing")]
    assert labels(make.xdf(make.amplifier(DATA), *events(rows, with_origins=False))) == [(2, "cue")]


def test_the_raw_stream_is_named_but_not_chosen_and_the_account_is_no_marker():
    raw = make.amplifier(DATA + 500, name="amp-raw", facts={"role": "raw"})
    account = make.stream("account", "Account", 0, ['{"rows": 1}'], [1009], format="string")
    path = make.xdf(raw, make.amplifier(DATA, name="earstream-clean"), account)
    recording = earstream.read(path)
    assert_allclose(recording.data, DATA, atol=1e-4)
    assert not recording.markers
    assert 'the untouched signal is in the stream "amp-raw"' in cli("info", path).stdout
    assert_allclose(earstream.read(path, stream="amp-raw").data, DATA + 500, atol=1e-4)


def test_a_suspend_is_added_once_to_all_later_stamps():
    rows = [
        (4, "gap/5000", "dejitter"),
        (4.3, "clock/suspend/20.0", "acquire"),
        (4.5, "clock/suspend/20.1", "other"),
        (6, "cue", ""),
    ]
    path = make.xdf(make.amplifier(DATA, facts={"stamps": "sampled"}), *events(rows))
    facts = info(path)
    assert (facts["seconds"], facts["gaps"], facts["lost_samples"]) == (29, 1, 5000)
    assert marks(earstream.read(path))[-1] == (26, "cue")
    assert np.diff(earstream.read(path).time_s).argmax() == 999
    assert "suspended for 20.0 s" in cli("info", path).stdout
    assert cli("convert", path, "b.xdf").status == 0
    assert info("b.xdf")["seconds"] == 29


def test_a_released_file_gets_its_filter_steps_from_its_pipeline():
    step = {"type": "bandpass", "low_hz": 1}
    services = {
        "acquire": {"lsl": "eeg"},
        "filter": {"input": "acquire", "steps": [step], "lsl": "clean"},
    }
    header = f"<earstream><pipeline>{json.dumps({'services': services})}</pipeline></earstream>"
    make.xdf(make.amplifier(DATA, name="eeg"), make.amplifier(DATA, name="clean"), header=header)
    assert [info("a.xdf", "--stream", x)["filters"] for x in ("eeg", "clean")] == [[], [step]]


def test_a_pause_for_an_impedance_measurement_is_no_loss():
    kept = np.r_[:500, 800:1500, 1510:2250]
    signal = make.amplifier(DATA[kept], 1000 + kept / 250, facts={"stamps": "sampled"})
    facts = info(
        make.xdf(signal, *events([(3.2, "pause/300", "dejitter"), (6.04, "pause/10", "")]))
    )
    assert (facts["paused_samples"], facts["lost_samples"], facts["gaps"]) == (300, 10, 1)


def test_features_and_decisions_keep_their_units_and_get_no_warning():
    values = np.random.default_rng(0).uniform(0, 0.01, (40, 2))
    for type, unit in (("Features", "microvolts^2"), ("Decision", "dB")):
        channels = [("probability", "", ""), ("level", unit, "")]
        path = make.xdf(make.stream("out", type, 4, values, np.arange(40) / 4, channels))
        assert not info(path)["warnings"]
        recording = earstream.read(path, stream="out")
        assert [each.unit for each in recording.info.channels] == ["", unit]
        assert_allclose(recording.data, values, rtol=1e-6)
