"""Which of a file's channels are electrodes."""

from pathlib import Path

import numpy as np
import pytest

import earstream
from tests.formats import makers as make
from tests.formats.gate.support import DATA, ROWS, TIME_S
from tests.formats.makers import CODES, LABELS, UNIX_S, eeg, info, marks, pulses
from tests.processes import cli
from tests.support import noise


@pytest.mark.parametrize(
    ("label", "unit", "type", "values"),
    [
        ("Timestamp", "seconds", "EEG", UNIX_S + TIME_S),
        ("Counter", "microvolts", "EEG", np.arange(ROWS) % 128),
        ("Interpolate", "", "EEG", 0 * TIME_S),
        ("x", "ms", "EEG", 1000 * TIME_S),
        ("x", "", "Gyroscope", DATA[:, 0]),
        ("x", "", "EEG", np.arange(ROWS) % 256),
        ("x", "uV", "EEG", 1000 * (UNIX_S + TIME_S)),
        ("x", "", "", 0 * TIME_S + 1),
        ("Battery Level", "", "", 0 * TIME_S + 93),
        ("", "", "", TIME_S),
    ],
)
def test_what_is_no_voltage_is_no_electrode(label, unit, type, values):
    channels = [(label, unit, type), *((each, "microvolts", "EEG") for each in LABELS)]
    data = np.column_stack((values, DATA))
    path = make.xdf(make.stream("amp", "EEG", 250, data, TIME_S, channels, "double64"))
    facts = info(path)
    assert (facts["channels"], facts["other_channels"]) == (LABELS, [label or "CH1"])
    assert "not taken as electrodes" in cli("info", path).stdout
    assert len(info(path, "--electrodes", f"{label or 'CH1'}, L1")["channels"]) == 2


def test_a_dead_railed_or_oddly_named_electrode_stays_an_electrode():
    odd = {
        "left": 0 * TIME_S,
        "right": 0 * TIME_S + 187_500,
        "Trigger": DATA[:, 0],
        "X1": DATA[:, 1],
    }
    odd |= {"temporal": DATA[:, 2], "drifting": DATA[:, 3] + 30 * TIME_S, "CH1": np.arange(ROWS)}
    facts = info(make.table({"time_s": TIME_S, **odd}))
    assert (facts["channels"], facts["warnings"]) == (list(odd), [])


def test_mind_monitor_has_four_electrodes_and_its_event_rows_are_markers():
    stamps = [f"2023-11-14 22:13:{20 + t:06.3f}" for t in np.arange(768) / 256]
    raw = {
        f"RAW_{x}": 800 + v
        for x, v in make.named(eeg(3, 256), ["TP9", "AF7", "AF8", "TP10"]).items()
    }
    others = {
        x: noise(768)[:, 0] for x in ("Delta_TP9", "AUX_RIGHT", "Gyro_X", "HeadBandOn", "HSI_TP9")
    }
    lines = Path(make.table({"TimeStamp": stamps, **raw, **others})).read_text().split("\n")
    lines[0] += ",Elements"
    for row in (769, 513, 257):
        lines.insert(row, stamps[min(row - 1, 767)] + "," * 10 + "/muse/elements/jaw_clench")
    Path("a.csv").write_text("\n".join(lines))
    facts = info("a.csv")
    assert (facts["channels"], facts["samples"], facts["warnings"]) == (list(raw), 768, [])
    assert [time_s for time_s, _ in marks(earstream.read("a.csv"))] == [1, 2, 3]


def test_a_dsi_table_and_a_gui_file_with_renamed_headers_keep_only_their_electrodes():
    columns = {
        "Time": TIME_S,
        **make.named(DATA),
        "Trigger": pulses(ROWS),
        "Time_Offset": 0 * TIME_S,
    }
    columns |= {"ADC_Status": 0 * TIME_S + 85, "ADC_Sequence": np.arange(ROWS) % 256}
    recording = earstream.read(make.table(columns, above=["# Sample_Frequency_(Hz) =,250"]))
    assert (recording.info.labels, marks(recording)) == (LABELS, CODES)

    names = ["Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2"]
    columns = make.board_columns(eeg(channels=8))
    columns[1:9] = [(name, values) for name, (_, values) in zip(names, columns[1:9], strict=True)]
    for above in (make.gui_comments(), []):
        facts = info(make.table(columns, above=above))
        assert (facts["channels"], facts["rate"], facts["warnings"]) == (names, 250, [])
    assert info(make.table(columns[:4] + columns[9:]))["channels"] == names[:3]
