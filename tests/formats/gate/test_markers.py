"""Markers from streams, trigger channels, pins and label columns."""

from pathlib import Path

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import earstream
from tests.formats import makers as make
from tests.formats.gate.support import BOARD, DATA, ROWS, TIME_S, warned
from tests.formats.makers import CODES, LABELS, UNIX_S, eeg, info, marks, pulses
from tests.processes import cli


@pytest.mark.parametrize(
    ("name", "type", "rate_hz", "format"),
    [
        ("codes", "Events", 0, "int32"),
        ("codes", "", 0, "int8"),
        ("triggers", "misc", 0, "float32"),
        ("obci_eeg2", "Markers", 250, "float32"),
        ("obci_eeg2", "EEG", 250, "float32"),
    ],
)
def test_numeric_markers_come_from_any_stream(name, type, rate_hz, format):
    values, time_s = (pulses(ROWS), TIME_S) if rate_hz else ([1, 2, 1, 2], np.array([1, 3, 5, 7]))
    codes = make.stream(name, type, rate_hz, values, 1000 + time_s, format=format)
    assert marks(earstream.read(make.xdf(make.amplifier(DATA), codes))) == CODES
    assert not warned("a.xdf")


def test_a_marker_stream_that_states_a_rate_but_sends_only_its_codes_gives_each():
    codes = make.stream("n", "Markers", 100, [1, 1, 2], [1001, 1003, 1005], format="int32")
    assert marks(earstream.read(make.xdf(make.amplifier(DATA), codes))) == [
        (1, "1"),
        (3, "1"),
        (5, "2"),
    ]


def test_measurements_in_other_streams_are_no_markers():
    heart = make.stream("Polar", "HR", 0, [61, 64, 62], [1001, 1002, 1003], format="int32")
    battery = make.stream("Battery", "", 0, [99, 98], [1001, 1002])
    sound = make.stream("tones", "Stimulus", 250, DATA[:, 0], 1000 + TIME_S)
    assert not info(make.xdf(make.amplifier(DATA), heart, battery, sound))["markers"]
    assert '--stream chooses "Polar", "Battery", "tones"' in cli("info", "a.xdf").stdout


def test_a_trigger_channel_gives_each_marker_once_also_after_converting():
    channels = [*((each, "uV", "EEG") for each in LABELS), ("TRG", "", "")]
    data = np.column_stack((DATA, pulses(ROWS, width=20)))
    assert (
        cli(
            "convert", make.xdf(make.stream("a", "EEG", 250, data, TIME_S, channels)), "b.xdf"
        ).status
        == 0
    )
    assert marks(earstream.read("a.xdf")) == marks(earstream.read("b.xdf")) == CODES


@pytest.mark.parametrize(
    ("path", "digital", "unit", "physical", "limits"),
    [
        ("a.bdf", lambda x: x + 0x1C0000, "uV", (-187_500, 187_500), (-(2**23), 2**23 - 1)),
        ("a.bdf", lambda x: x + 0x1CFF00, "Boolean", (-(2**23), 2**23 - 1), (-(2**23), 2**23 - 1)),
        ("a.edf", lambda x: 257 * x - 32768, "", (0, 255), None),
        ("a.edf", lambda x: 10 * x, "uV", None, None),
        ("a.edf", lambda x: x, "uV", None, None),
        ("a.edf", lambda x: np.where(x, x, 255), "", (-32768, 32767), None),
    ],
    ids=["in microvolts", "upper lines high", "scaled", "physical", "digital", "rests at 255"],
)
@pytest.mark.parametrize("rate_hz", [250, 500])
def test_a_status_signal_gives_its_codes(path, digital, unit, physical, limits, rate_hz):
    values = digital(pulses(9 * rate_hz, rate_hz, width=5))
    status = make.signal("Status", values, unit, physical, limits, rate_hz=rate_hz)
    recording = earstream.read(make.edf([*make.electrodes(DATA), status], path))
    assert (recording.info.labels, marks(recording)) == (LABELS, CODES)


def test_a_scaled_trigger_gives_the_events_that_mne_finds():
    codes = [*CODES[:3], (7.0, "202")]
    trigger = make.signal("Trigger", 257 * pulses(ROWS, codes=codes, width=5) - 32768, "", (0, 255))
    raw = mne.io.read_raw_edf(make.edf([*make.electrodes(DATA), trigger]), verbose="error")
    theirs = [(row / 250, str(code)) for row, _, code in mne.find_events(raw, verbose="error")]
    assert marks(earstream.read("a.edf")) == theirs == codes


EDGES = [(1.0, "rise"), (1.1, "fall"), (3.0, "rise"), (3.1, "fall")]
LEVEL = pulses(ROWS, codes=[(1, 1), (3, 1)], width=25)


def aux_bytes(pin):
    values = np.zeros((ROWS, 6))
    if pin == "D17":
        values[:, 3] = LEVEL
    else:
        values[:, 0], values[:, 1] = np.divmod(100 + 600 * LEVEL + np.arange(ROWS) % 3, 256)
    return values


def words(pin):
    return aux_bytes(pin)[:, ::2] * 256 + aux_bytes(pin)[:, 1::2]


@pytest.mark.parametrize("pin", ["D17", "A5"])
@pytest.mark.parametrize(
    "write",
    [
        lambda pin: make.gui(BOARD, aux_bytes=aux_bytes(pin)),
        lambda pin: make.brainflow(BOARD, aux_bytes=aux_bytes(pin)),
        lambda pin: make.gui_v4(
            BOARD, aux_bytes(pin)[:, [0, 1, 2, 3, 5]] if pin == "D17" else words(pin)
        ),
        lambda pin: make.sd_card(BOARD, words(pin)),
    ],
    ids=["gui", "brainflow", "gui v4", "sd card"],
)
def test_edges_on_a_cytons_pins_are_markers_at_their_samples(write, pin):
    recording = earstream.read(write(pin))
    assert_allclose(recording.data, BOARD, atol=0.03)
    assert marks(recording) == [(time_s, f"{pin}/{edge}") for time_s, edge in EDGES]
    assert recording.markers[0].time_s == recording.time_s[250]
    assert np.ptp(recording.aux.data[:, recording.aux.info.labels.index(pin)]) >= 1
    recording.save("b.xdf")
    assert earstream.read("b.xdf").markers == recording.markers


def test_pins_that_are_switched_on_during_a_recording_are_read():
    late = TIME_S >= 2.5
    values = np.where(late[:, np.newaxis], aux_bytes("D17"), 200)
    path = make.gui(BOARD, aux_bytes=values, footer=192 + late)
    assert marks(earstream.read(path)) == [(3.0, "D17/rise"), (3.1, "D17/fall")]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_marker_text_survives_its_encoding(encoding):
    texts = [(1.0, "drücken"), (3.0, "Zähne zu €")]
    raw = [(time_s, text.encode(encoding)) for time_s, text in texts]
    assert marks(earstream.read(make.edf(make.electrodes(DATA), annotations=raw))) == texts
    assert marks(earstream.read(make.xdf(make.amplifier(DATA), make.cues(raw)))) == texts


def test_an_events_time_and_duration_columns_are_no_markers():
    events = {
        250: ("769", "1.002", "0"),
        750: ("768:770", "3.0:3.0", "0:0.5"),
        751: ("770", "3.004", "0"),
    }
    cells = zip(*(events.get(row, (None,) * 3) for row in range(ROWS)), strict=True)
    columns = {"Time:250Hz": TIME_S, "Epoch": np.arange(ROWS) // 32, **make.named(DATA)}
    columns |= dict(zip(("Event Id", "Event Date", "Event Duration"), cells, strict=True))
    found = [
        (round(t, 3), length, x) for t, length, x in earstream.read(make.table(columns)).markers
    ]
    assert found == [(1.002, 0, "769"), (3, 0, "768"), (3, 0.5, "770"), (3.004, 0, "770")]


@pytest.mark.parametrize("first_row", [0, 12, 1500])
def test_muse_lsls_marker_column_may_start_late_and_have_no_name(first_row):
    data = make.named(eeg(9, 256), ["TP9", "AF7", "AF8", "TP10"])
    path = make.table({"timestamps": (UNIX_S + np.arange(2304) / 256).round(3), **data})
    header, *rows = Path(path).read_text().split()
    codes = pulses(2304, 256)
    rows[first_row:] = [f"{row},{code:g}" for row, code in zip(rows, codes, strict=True)][
        first_row:
    ]
    Path(path).write_text("\n".join([header, *rows, ""]))
    recording = earstream.read(path)
    assert recording.data.shape == (2304, 4) and not warned(path)
    assert marks(recording) == [each for each in CODES if each[0] * 256 > first_row]


def test_a_first_cell_that_begins_with_a_hash_is_no_comment():
    make.table({"time_s": TIME_S, **make.named(DATA)})
    events = Path("a_events.tsv")
    events.write_text(
        "onset\tduration\ttrial_type\n0.5\t0\topen\n#N/A\t0\tshut\n# note\n2\t0\tbite\n"
    )
    assert "a_events.tsv, line 3" in warned("a.csv") and "line 4" not in warned("a.csv")
    events.write_text("trial\tonset\ttrial_type\n#1\t0.5\topen\n#2\t1\tshut\n")
    assert marks(earstream.read("a.csv")) == [(0.5, "open"), (1, "shut")]
    events.unlink()

    times = ["#REF!" if row == 700 else time_s for row, time_s in enumerate(TIME_S)]
    assert "line 702 was skipped" in warned(make.table({"time_s": times, **make.named(DATA)}))
    numbers = [f"#{row}" for row in range(ROWS)]
    assert (
        info(make.table({"no": numbers, "time_s": TIME_S, **make.named(DATA)}))["samples"] == ROWS
    )
