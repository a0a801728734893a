"""The `brainflow` source with BrainFlow's own drivers."""

from pathlib import Path

import numpy as np
import pytest

from tests.processes import wait_for_rows
from tests.support import ADC_STEP_UV, described, load_xdf, texts, wearer_uv, write_ramp

needs_terminal = pytest.mark.posix("a pseudo-terminal")


def run_preset(launch, *options, **settings):
    sets = [f"--set=brainflow.{key}={value}" for key, value in settings.items()]
    return launch("run", "brainflow", "--fused", "--record=a.xdf", *options, *sets)


def test_the_synthetic_board_runs_to_decisions_and_a_whole_recording(launch):
    run = run_preset(launch)
    wait_for_rows("bruxism", 60)  # About half of them go by while it learns the rest level.
    assert "this signal is made up" in run.interrupt().stderr
    streams = load_xdf("a.xdf")
    assert described(streams["earstream-eeg"], "label")[:3] == ["Fz", "C3", "Cz"]
    counter = streams["earstream-aux"]["time_series"][:, -1]
    np.testing.assert_array_equal(counter, np.arange(len(counter)) % 256)
    assert len(streams["earstream-clean"]["time_stamps"]) == len(counter)
    assert np.isfinite(streams["earstream-bruxism"]["time_series"][-1, 0])


def test_a_played_file_keeps_its_values_markers_and_loss_and_ends_the_run(launch):
    rows = np.zeros((750, 24))
    rows[:, 0], rows[:, 22] = np.arange(750) % 256, 1.7e9 + np.arange(750) / 250
    rows[1:, 1:9], rows[[300, 600], 23] = wearer_uv(3)[1:], (1, 202)
    rows = np.delete(rows, [400, 401, 402], axis=0)
    np.savetxt("cyton.csv", rows, fmt="%.6f", delimiter="\t")
    run_preset(launch, board="playback_file", master_board="cyton", file="cyton.csv").wait()

    streams = load_xdf("a.xdf")
    eeg, events = streams["earstream-eeg"], streams["earstream-events"]
    np.testing.assert_allclose(eeg["time_series"], rows[1:, 1:9], atol=0.01)
    stamps_s = dict(zip(texts(events), events["time_stamps"], strict=True))
    assert [stamps_s[x] for x in ("1", "gap/3", "202")] == list(eeg["time_stamps"][[299, 399, 596]])


def test_a_file_of_another_board_is_refused(launch):
    Path("a.csv").write_text("1\t2\t3\n")
    run = run_preset(launch, board="playback_file", master_board="cyton", file="a.csv").wait(2)
    assert "has no row with the 24 columns of this board" in run.stderr


def test_a_ganglion_that_is_not_found_ends_the_run_with_advice(launch):
    Path("port").touch()
    run = run_preset(launch, board="ganglion", serial_port=Path("port").absolute(), wait_s=1).wait(
        1
    )
    assert "could not use the board ganglion" in run.stderr and "Switch it on" in run.stderr


@needs_terminal
@pytest.mark.long
def test_the_cyton_driver_gets_every_sample_and_doctor_leaves_its_port_alone(launch):
    source_uv = write_ramp("source.txt", 20_000, 16)
    port = Path(launch("simulate", "--from=source.txt", "--link=board", "--burst-ms=60").port)
    run = run_preset(launch, board="cyton_daisy", serial_port=port.absolute(), commands='["/3"]')
    run.says("running:")
    assert f"process {run.process.pid})" in launch("doctor", "--port", port).wait(1).stdout
    wait_for_rows("dejitter", 250)
    run.interrupt()
    streams = load_xdf("a.xdf")
    rows_uv = streams["earstream-eeg"]["time_series"]
    np.testing.assert_allclose(rows_uv, source_uv[: len(rows_uv)], rtol=0, atol=ADC_STEP_UV)
    assert {"D11/rise", "D11/fall"} <= set(texts(streams["earstream-events"]))


@needs_terminal
@pytest.mark.long
def test_an_unplugged_board_is_found_again_and_its_gap_is_counted(launch):
    write_ramp("source.txt", 50_000)
    board = launch("simulate", "--from=source.txt", "--link=board", "--unplug=3:1", "--burst-ms=60")
    run = run_preset(launch, board="cyton", serial_port=Path(board.port).absolute()).says("is back")
    wait_for_rows("dejitter", 250)
    run.interrupt()
    streams = load_xdf("a.xdf")
    events = texts(streams["earstream-events"])
    assert events.count("board/lost") == events.count("board/back") == 1
    missing = np.rint(np.diff(streams["earstream-eeg"]["time_series"][:, 0]) - 1).sum()
    announced = sum(int(text[4:]) for text in events if text.startswith("gap/"))
    assert missing > 1000 and announced == pytest.approx(missing, abs=25)
