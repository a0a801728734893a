"""A Cyton's sign, its Daisy's delay and its all-zero first row."""

from pathlib import Path

import numpy as np
import pytest

import earstream
from tests.formats import makers as make
from tests.formats.gate.support import BOARD, DATA, ROWS, TIME_S
from tests.formats.makers import eeg, info


def test_a_cytons_files_state_its_sign_and_the_daisys_delay():
    data = eeg(4, 125, 16)
    delays_s = {f"CH{number}": 0.004 for number in range(9, 17)}
    released = make.stream(
        "eeg",
        "EEG",
        125,
        data,
        np.arange(500) / 125,
        [(f"CH{i}", "uV", "EEG") for i in range(1, 17)],
        facts={"model": "Cyton+Daisy"},
    )
    for path in (make.gui(data), make.brainflow(data), make.xdf(released)):
        facts = info(path)
        assert (facts["polarity"], facts["delays_s"]) == ("reference-minus-electrode", delays_s)
    assert list(info(make.gui_bdf(data, rate_hz=125))["delays_s"])[-1] == "EEG 16"

    # The GUI up to v4 and early BrainFlow, whose counter is odd, have channels 1-8 first.
    (name, counter), *columns = make.board_columns(data)
    early = make.table([(name, counter + 1), *columns], header=False)
    for path in (early, make.gui_bdf(data / make.COUNT_UV, rate_hz=125)):
        assert list(info(path)["delays_s"])[-1][-1] == "8"
    assert info(make.gui(data, board="BrainFlowSynthetic"))["polarity"] is None
    assert info(make.xdf(make.amplifier(DATA)))["polarity"] is None


@pytest.mark.parametrize(
    "write",
    [make.gui, make.sd_card, lambda data: make.table({"time_s": TIME_S, **make.named(data)})],
)
def test_the_all_zero_first_row_is_dropped_and_labels_keep_their_times(write):
    data = BOARD + 9000
    data[0], data[500] = 0, 9999
    path = write(data)
    Path(f"{Path(path).stem}_events.tsv").write_text("onset\ttrial_type\n0\trest\n2\tpeak\n")
    facts, recording = info(path), earstream.read(path)
    assert (facts["samples"], facts["dropped_rows"]) == (ROWS - 1, 1)
    assert recording.markers[1].time_s == pytest.approx(recording.time_s[499], abs=1e-3)
    assert recording.data[499, 0] == pytest.approx(9999, abs=0.1)
    assert list(recording.to_mne().annotations.description) == ["rest", "peak"]


def test_a_signal_that_merely_starts_at_zero_keeps_its_first_row():
    assert info(make.table({"time_s": TIME_S, **make.named(DATA - DATA[0])}))["samples"] == ROWS
