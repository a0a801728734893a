"""Files as people and their programs save them are read, or refused by name."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import earstream
from earstream import InputError
from tests.formats import makers as make
from tests.formats.gate.support import BOARD, DATA, ROWS, TIME_S, warned
from tests.formats.makers import LABELS, eeg, info
from tests.processes import cli


def test_a_clean_file_gets_no_warning_and_info_shows_each_judgement():
    path = make.xdf(make.amplifier(DATA), make.cues())
    assert not warned(path)
    shown = cli("info", path).stdout
    assert "rate     250 Hz, which its stamps confirm" in shown
    assert "unit     microvolts, as stated; the electrodes vary by 14.5 µV" in shown
    assert 'markers  4 from stream "cues"' in shown


def test_an_unused_edf_signal_is_left_out_with_a_warning():
    facts = info(
        make.edf([*make.electrodes(DATA), make.signal("-", 0 * TIME_S, "", (0, 0), (0, 0))])
    )
    assert facts["channels"] == LABELS and '"-" is left out' in facts["warnings"][0]


@pytest.mark.parametrize("index", [False, True])
def test_brainflows_table_is_known_after_pandas_saved_it(index):
    columns = [(str(i), values) for i, (_, values) in enumerate(make.board_columns(BOARD))]
    facts = info(make.table([("", np.arange(ROWS))] * index + columns))
    assert (facts["format"], len(facts["channels"]), facts["warnings"]) == ("BrainFlow CSV", 8, [])


def test_a_gui_file_may_have_zeros_in_place_of_its_header():
    lines = Path(make.gui(BOARD)).read_text().split("\n")
    lines[4] = ", ".join(["0"] * 25)
    Path("a.txt").write_text("\n".join(lines))
    recording = earstream.read("a.txt")
    assert_allclose(recording.data, BOARD, atol=0.001)
    assert_allclose(recording.time_s - recording.time_s[0], TIME_S, atol=0.001)


def test_tables_of_numpy_and_r_are_read():
    np.savetxt("a.csv", np.column_stack((TIME_S, DATA)), delimiter=",", header="time_s,L1,L2,R1,R2")
    assert info("a.csv")["channels"] == LABELS
    text = Path(
        make.table({"": np.arange(1, ROWS + 1), "time_s": TIME_S, **make.named(DATA)})
    ).read_text()
    Path("a.csv").write_text(text[1:])
    assert_allclose(earstream.read("a.csv").data, DATA, atol=0.001)


def test_an_sd_cards_footer_gives_the_rate_and_is_no_damage():
    facts = info(make.sd_card(eeg(2, 1000, 16), rate_hz=1000), "--gain", 24)
    assert (facts["rate"], facts["dropped_rows"], facts["warnings"]) == (1000, 0, [])
    assert (facts["polarity"], facts["delays_s"]) == ("reference-minus-electrode", {})


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"GDF 2.20" + bytes(300), "GDF"),
        (b"MATLAB 5.0 MAT-file" + bytes(300), "MATLAB"),
        (b"\x93NUMPY\1\0", "NumPy"),
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
        (b"version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
        (b'{"a": [1, 2]}', "JSON"),
        (bytes(range(256)), "binary"),
        (b"", "empty"),
        (bytes.fromhex("000000640000001f") + bytes(99), "FIF"),
        (b"\xffBIOSEMI" + bytes(20), "BDF header is damaged"),
    ],
)
def test_a_refusal_names_the_format(content, name):
    Path("a.dat").write_bytes(content)
    with pytest.raises(InputError, match=name):
        earstream.read("a.dat")


@pytest.mark.parametrize(
    "form", ["14.11.2023 12:00:{}", "11/14/2023 12:00:{} PM", "14 Nov 2023 12:00:{}"]
)
def test_a_date_in_any_notation_leaves_the_time_of_day(form):
    stamps = [form.format(f"{time_s:06.3f}") for time_s in TIME_S]
    facts = info(make.table({"TimeStamp": stamps, **make.named(DATA)}))
    assert (facts["rate"], facts["seconds"], facts["start"]) == (250, 9, None)


def test_a_time_column_that_cannot_be_read_is_named():
    with pytest.raises(InputError, match=r"column 1 holds '0\.0 s', which is no number"):
        info(make.table({"time_s": [f"{time_s} s" for time_s in TIME_S], **make.named(DATA)}))


@pytest.mark.parametrize(("cells", "fault"), [("EEG.\t0", "'EEG.'"), ("EEG\t4 ms", "'4 ms'")])
def test_a_mistyped_channels_table_costs_no_electrode(cells, fault):
    Path("a_channels.tsv").write_text(f"name\ttype\tdelay_s\nL1\t{cells}\n")
    facts = info(make.edf(make.electrodes(DATA)))
    assert facts["channels"] == LABELS and fault in facts["warnings"][0]
