from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import earstream
from earstream import Marker
from earstream.recordings.recorded_inputs import in_order
from tests.processes import cli, wait_for_rows
from tests.support import (
    ROOT,
    chunk_of,
    eeg_info,
    load_xdf,
    recording_of,
    texts,
    wearer_uv,
    write_ramp,
)


def test_process_on_a_live_runs_input_gives_that_runs_results(launch):
    steps = "[{type='nlms', reference='accel'}, {type='notch'}, {type='bandpass', low_hz=1}]"
    shared = ["--set", f"filter.steps={steps}", "--set", "workload.baseline_s=5"]
    board = [
        "--set=acquire.port=simulate",
        "--set=simulate.loss=0.01",
        "--set=simulate.burst_ms=16",
        "--set=simulate.dropouts=[{start_s=11, seconds=0.5}]",
        "--set=simulate.script=[{type='clench', start_s=7, seconds=1}, "
        "{type='movement', start_s=2, seconds=3}]",
    ]
    run = launch("run", "cyton", "--fused", "--record", "live.xdf", *shared, *board)
    wait_for_rows("dejitter", 4000)
    run.interrupt()
    assert cli("process", "cyton", "live.xdf", "--out", "out", *shared).status == 0

    live, offline = load_xdf("live.xdf"), load_xdf("out/live.xdf")
    pairs = {"clean": "filter", "bands": "features", "bruxism": "bruxism", "workload": "workload"}
    for lsl, service in pairs.items():
        was, now = live[f"earstream-{lsl}"], offline[service]
        assert np.isfinite(was["time_series"][-1]).all()
        np.testing.assert_allclose(now["time_series"], was["time_series"], rtol=1e-5, atol=1e-4)
        np.testing.assert_allclose(now["time_stamps"], was["time_stamps"], rtol=0, atol=1e-9)
    assert "clench/start" in texts(offline["events"])
    assert sorted(texts(offline["events"])) == sorted(texts(live["earstream-events"]))


def test_one_bad_file_does_not_stop_the_rest_and_tables_hold_the_decisions(launch):
    recording_of(wearer_uv(12)).save("a.bdf")
    write_ramp("b.txt", 1000, 16)
    Path("bad.txt").write_text("nothing here")
    run = launch("process", "cyton", "bad.txt", "a.bdf", "b.txt", "--out", "out", "--jobs", 2).wait(
        2
    )
    assert "bad.txt: no samples" in run.stderr
    assert sorted(run.stdout.split()) == ["out/a.xdf", "out/b.xdf"]
    services = {"acquire", "dejitter", "filter", "features", "bruxism", "workload", "events"}
    assert set(load_xdf("out/a.xdf")) == {*services, "bruxism.jaw"}

    table = pd.read_csv("out/a_bruxism.tsv", sep="\t")
    assert list(table) == ["onset", "duration", "label", "probability"]
    assert set(table.label[table.onset < 2]) == {"unknown"}
    assert set(table.label[table.onset.between(6.1, 7.5)]) == {"clench"}
    assert set(table.label[table.onset > 9]) == {"none"}
    features = pd.read_csv("out/a_features.tsv", sep="\t").CH1_alpha
    np.testing.assert_allclose(
        features, load_xdf("out/a.xdf")["features"]["time_series"][:, 2], rtol=1e-6
    )
    assert "--force" in cli("process", "cyton", "a.bdf", "--out", "out").stderr


def test_settings_are_checked_against_the_file_not_against_a_board():
    recording_of(wearer_uv(12), 1000).save("fast.bdf")
    recording_of(wearer_uv(12), 250).save("slow.bdf")
    result = cli(
        "process",
        "cyton",
        "fast.bdf",
        "slow.bdf",
        "--out",
        "out",
        "--set=features.bands.x=[100,200]",
    )
    assert result.stdout == f"{Path('out/fast.xdf')}\n"
    assert "slow.bdf does not fit the pipeline: cyton, services.features.bands.x" in result.stderr
    assert not list(Path("out").glob("*slow*"))


def test_the_file_replaces_any_source_and_takes_the_montages_labels():
    recording = recording_of(wearer_uv(4))
    named = earstream.process("cyton", recording, {"acquire.montage": "ceegrid-2022"})
    assert named["filter"].info.labels[:3] == ["L1", "L2", "L4"]
    np.testing.assert_array_equal(
        earstream.process("lsl", recording)["filter"].data, named["filter"].data
    )
    assert earstream.process(ROOT / "examples/envelope.toml", recording)["envelope"].data.shape == (
        1000,
        8,
    )


def baseline_events_s(recording, settings):
    results = earstream.process("cyton", recording, {"workload.baseline_s": 5, **settings})
    edges = [x for x in results["workload"].markers if x.label.startswith("workload/baseline/")]
    return sorted({round(each.time_s) for each in edges if each.time_s > 15})


@pytest.mark.parametrize("source", ["events", "lsl:task"])
def test_a_files_markers_reach_a_stage_as_they_would_live(source):
    recording = recording_of(wearer_uv(40, script=[]))
    recording.markers = [Marker(20, 0, "baseline/start"), Marker(32, 0, "baseline/end")]
    recording.save("a.xdf")
    for each in (recording, "a.xdf"):
        assert baseline_events_s(each, {"workload.markers": source}) == [20, 32]


def test_of_a_recordings_own_events_only_the_commands_act_again():
    class Source:
        info, start = eeg_info(), None
        labels = (Marker(1, 0, "clench/start"),)
        markers = (*labels, Marker(2, 0, "clench/end"), Marker(3, 0, "command/workload/baseline"))

        def chunks(self):
            yield chunk_of(wearer_uv(4))

    marker, command, rows = in_order(Source())
    assert (marker, command) == (Source.labels[0], (3, "workload", "baseline", False, None))
    assert len(rows) == 1000
