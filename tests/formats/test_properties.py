"""One known signal through every format and quirk, and damaged bytes through every parser."""

import random
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import earstream
from earstream import InputError, Marker
from earstream.formats.tables.decimals import parse_decimals
from earstream.formats.text import parse_toml
from earstream.recordings.source import FileSource
from earstream.recordings.summary import summarise
from earstream.schemas.reading import ReadOptions
from tests.formats import makers as make
from tests.formats.makers import LABELS, UNIX_S, eeg, info, pulses
from tests.support import recording_of

CODES = [(1.0, "1"), (2.0, "2"), (5.0, "7")]
MORE = [f"CH{number}" for number in range(1, 9)]
SCALES = {"uV": 1, "mV": 1e-3, "V": 1e-6}
EXPORTS = ["xdf", "csv", "bdf", "edf", "fif", "set"]
STALL = slice(750, 950)


def stamps(quirks, rows):
    """Which rows are in the file, and their stamps from 0."""
    kept = np.ones(rows, dtype=bool)
    kept[STALL] = "stall" not in quirks
    time_s = np.arange(rows) / 250
    if "bursts" in quirks:
        time_s = make.in_bursts(time_s, 0.016) - 0.004
    return kept, (time_s - 50 * ("rewind" in quirks) * (time_s > 5.5))[kept]


def bookkeeping(quirks, rows):
    columns = {
        "Battery": np.full(rows, 80),
        "GyroX": np.cos(np.arange(rows)),
        "n2": np.arange(rows),
    }
    return columns if "bookkeeping" in quirks else {}


def as_xdf(data, unit, quirks):
    kept, time_s = stamps(quirks, len(data))
    others = bookkeeping(quirks, len(data))
    others |= {"Trigger": pulses(len(data), codes=CODES, width=4)} if "trigger" in quirks else {}
    stated = "uV" if "wrong unit" in quirks else unit
    channels = [*((x, stated, "EEG") for x in LABELS), *((x, "", "EEG") for x in others)]
    values = np.column_stack((data * SCALES[unit], *others.values()))[kept]
    rate_hz = 500 if "wrong rate" in quirks else 250
    streams = [make.stream("amp", "EEG", rate_hz, values, 100 + time_s, channels)]
    start_s = UNIX_S if "other clock" in quirks else 100
    if "numeric" in quirks and "trigger" not in quirks:
        time_s, codes = np.array(CODES, dtype=float).T
        streams.append(make.stream("n", "", 0, codes, start_s + time_s, format="int32"))
    elif "trigger" not in quirks:
        streams.append(make.cues(CODES, start_s=start_s))
    return make.xdf(*streams)


def as_table(data, unit, quirks):
    kept, time_s = stamps(quirks, len(data))
    stated = "uV" if "wrong unit" in quirks else unit
    columns = {f"{x} ({stated})": v * SCALES[unit] for x, v in zip(LABELS, data.T, strict=True)}
    columns |= {**bookkeeping(quirks, len(data)), "Marker": pulses(len(data), codes=CODES)}
    above = ["# Sample rate: 500 Hz"] * ("wrong rate" in quirks)
    return make.table({"time_s": time_s, **{x: v[kept] for x, v in columns.items()}}, above=above)


def as_board(data, unit, quirks, above=None):
    kept, time_s = stamps(quirks, len(data))
    columns = make.board_columns(np.tile(data, 2), markers=pulses(len(data), codes=CODES))
    columns = [(x, UNIX_S + 1e-4 + time_s if x == "Timestamp" else v[kept]) for x, v in columns]
    return make.table(columns, above=above or (), header=bool(above))


def as_gui(data, unit, quirks):
    comments = make.gui_comments()
    comments[2] = "%Sample Rate = 1000 Hz" if "wrong rate" in quirks else comments[2]
    return as_board(data, unit, quirks, comments)


def as_edf(data, unit, quirks, path="a.edf"):
    stated, ends = "uV" if "wrong unit" in quirks else unit, 250 * SCALES[unit]
    ranges = ((f"{-ends:g}", f"{ends:g}"), (-25_000, 25_000))
    signals = [
        make.signal(x, 100 * v, stated, *ranges) for x, v in zip(LABELS, data.T, strict=True)
    ]
    signals += [make.signal(x, v, "%") for x, v in bookkeeping(quirks, len(data)).items()]
    signals += [make.signal("-", data[:, 0], "", (0, 0), (0, 0))] * ("numeric" in quirks)
    if "trigger" in quirks:
        return make.edf([*signals, make.signal("Status", pulses(len(data), codes=CODES))], path)
    return make.edf(signals, path, [(time_s, text.encode()) for time_s, text in CODES])


def as_bdf(data, unit, quirks):
    return as_edf(data, unit, quirks, "a.bdf")


QUIRKS = {
    as_xdf: {"wrong rate", "wrong unit", "stall", "bursts", "rewind", "other clock"},
    as_table: {"wrong rate", "wrong unit", "stall", "bursts", "rewind"},
    as_gui: {"wrong rate", "stall", "bursts", "rewind"},
    as_board: {"stall", "bursts", "rewind"},
    as_edf: {"wrong unit"},
    as_bdf: {"wrong unit"},
}
WARNINGS = {
    "wrong rate": "--rate",
    "wrong unit": "--unit",
    "rewind": "time runs back",
    "other clock": "another clock",
}


@pytest.mark.parametrize("write", QUIRKS)
@pytest.mark.parametrize("seeds", [range(2, 5), pytest.param(range(5, 45), marks=pytest.mark.long)])
def test_a_known_signal_comes_back_or_gets_the_named_warning(write, seeds):
    for seed in seeds:
        dice = random.Random(f"{write.__name__} {seed}")
        possible = sorted({*QUIRKS[write], "bookkeeping", "trigger", "numeric"})
        quirks = set(dice.sample(possible, seed % 5))
        unit = dice.choice(["V", "mV"] if "wrong unit" in quirks else list(SCALES))
        export = EXPORTS[(seed + list(QUIRKS).index(write)) % len(EXPORTS)]
        print(seed, quirks, unit, export)
        check_round_trip(write, quirks, unit, export)


def check_round_trip(write, quirks, unit, export):
    quirks -= {"other clock"} if "trigger" in quirks else set()
    data = eeg(8, seed=len(quirks))
    path = write(data, unit, quirks)

    warnings = " ".join(info(path)["warnings"])
    for quirk, words in WARNINGS.items():
        assert (words in warnings) == (quirk in quirks), warnings
    assert not warnings or quirks - {"stall", "bursts"}

    # Following a warning's advice must give the signal back, and so must every export of it.
    options = {"unit": unit} if "wrong unit" in quirks else {}
    options |= {"rate_hz": 250} if "wrong rate" in quirks and "to correct it" in warnings else {}
    recording = earstream.read(path, **options)
    kept = stamps(quirks, len(data))[0]
    recordings = [recording]
    if not quirks & {"rewind", "other clock"}:
        recording.save(f"{write.__name__}.{export}", force=True)
        recordings.append(earstream.read(f"{write.__name__}.{export}"))
    for each in recordings:
        assert each.info.rate_hz == 250 and each.info.labels in (LABELS, MORE)
        assert_allclose(each.data[:, :4], data[kept], atol=0.01)
        assert_allclose(
            each.time_s[:1150] - each.time_s[0], np.flatnonzero(kept)[:1150] / 250, atol=0.01
        )
        assert [marker.label for marker in each.markers] == [text for _, text in CODES]
        onsets_s = [marker.time_s - each.time_s[0] for marker in each.markers]
        assert "other clock" in quirks or onsets_s == pytest.approx([1, 2, 5], abs=0.015)


def our_export(suffix):
    recording = recording_of(eeg(2, channels=2))
    recording.info = recording.info.replace(meta={"model": "Cyton", "polarity": "x"})
    recording.markers = [Marker(1.0, 0.5, "cue")]
    recording.save(f"a.{suffix}")
    return f"a.{suffix}"


def sidecar(ending, text):
    Path(our_export("bdf")).rename("sub-1_eeg.bdf")
    Path("dataset_description.json").write_text("{}")
    Path(f"sub-1_{ending}").write_text(text)
    return "sub-1_eeg.bdf", f"sub-1_{ending}"


def foreign_xdf():
    codes = make.stream(
        "n", "Markers", 250, pulses(500, codes=CODES[:1]), 1000 + np.arange(500) / 250
    )
    events = make.cues([(1, "clock/suspend/5"), (1.5, "pause/9")], "earstream-events")
    origins = make.stream("o", "EventOrigins", 0, [["pause/9", "a"]], [1001.5], format="string")
    return make.xdf(events, origins, make.amplifier(eeg(2, channels=2)), codes)


def openvibe():
    columns = {"Time:250Hz": np.arange(80) / 250, **make.named(eeg(0.32, channels=2))}
    events = {"Event Id": "1:2", "Event Date": "0.1:0.2", "Event Duration": "0:1"}
    return make.table(columns | {name: [text, None] * 40 for name, text in events.items()})


SHORT = eeg(0.3, channels=8)
PARSERS = {
    "table": lambda: make.table(
        {
            "time": make.in_bursts(np.arange(300) / 250, 0.03),
            "a": eeg(1.2)[:, 0],
            "x": np.arange(300),
        }
    ),
    "openvibe": openvibe,
    "gui": lambda: make.gui(SHORT, aux_bytes=np.ones((75, 6))),
    "gui v4": lambda: make.gui_v4(SHORT, np.zeros((75, 5))),
    "brainflow": lambda: make.brainflow(SHORT),
    "sd card": lambda: make.sd_card(SHORT, np.full((75, 3), 500), 1000),
    "our xdf": lambda: our_export("xdf"),
    "foreign xdf": foreign_xdf,
    "our bdf": lambda: our_export("bdf"),
    "edf": lambda: make.edf(
        [*make.electrodes(eeg(2, channels=2)), make.signal("Status", pulses(500))],
        annotations=[(1, b"a")],
    ),
    "gui bdf": lambda: make.gui_bdf(eeg(2)),
    "events": lambda: sidecar("events.tsv", "onset\tduration\ttrial_type\n0.5\t1\ta\n1\tn/a\tb\n"),
    "channels": lambda: sidecar(
        "channels.tsv", "name\ttype\tunits\tdelay_s\nCH1\tEEG\tuV\t0.004\n"
    ),
    "scans": lambda: sidecar(
        "scans.tsv", "filename\tacq_time\nsub-1_eeg.bdf\t2024-03-12T10:00:00Z\n"
    ),
    "json": lambda: sidecar(
        "eeg.json", '{"SamplingFrequency": 250, "SoftwareFilters": {"a": {"hz": 5}}}'
    ),
}
JUNK = [
    b"\n",
    b",",
    b"\t",
    b'"',
    b":",
    b"#",
    b"-",
    b".",
    b"0",
    b"1e999",
    b"1e300",
    b"1e-300",
    b"nan",
]
JUNK += [b"99999999", b"9" * 400, b"0       ", b"\xff" * 8, bytes(8), b"[" * 2000, b"\x08\x7f\xef"]


def mutated(content, dice):
    for _ in range(dice.randint(1, 4)):
        at = dice.randint(0, min(len(content), dice.choice([300, 1500, 10**6])))
        new = dice.choice([dice.randbytes(dice.randint(0, 9)), dice.choice(JUNK)])
        content = content[:at] + new + content[at + dice.choice([len(new)] * 6 + [0, 1, 10**6]) :]
    return content


@pytest.mark.parametrize("parser", PARSERS)
@pytest.mark.parametrize("rounds", [10, pytest.param(80, marks=pytest.mark.long)])
def test_damaged_bytes_give_a_recording_or_our_own_error_in_bounded_memory(parser, rounds):
    made = PARSERS[parser]()
    path, victim = made if isinstance(made, tuple) else (made, made)
    whole = Path(victim).read_bytes().rstrip(b"\0" * (parser == "sd card"))
    for seed in range(rounds):
        Path(victim).write_bytes(mutated(whole, random.Random(f"{parser} {seed}")))
        if rounds > 10:  # Tracing makes reading five times slower.
            tracemalloc.start()
        try:
            facts = summarise(FileSource(path, ReadOptions(), ("live", "smooth")[seed % 2]))
        except InputError as error:
            assert str(error).startswith((path, victim)), seed
        else:
            assert facts["samples"] > 0 and 0 < facts["seconds"] < np.inf, seed
        finally:
            peak_bytes = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        assert peak_bytes < 100e6, seed


@pytest.mark.parametrize("part", ["a", '"a"', " 'a.b' "])
@pytest.mark.parametrize("form", ["{} = 1", "[{}]", "x = {{ {} = 1 }}"])
def test_a_toml_key_of_40_kb_is_refused_before_it_is_parsed(part, form):
    with pytest.raises(InputError, match=r"a\.toml, line 2: a key has over 32 parts"):
        parse_toml("\n" + form.format(".".join([part] * 20_000)), "a.toml")
    assert len(parse_toml(f"x = [{'1.5,' * 999}]", "a.toml")["x"]) == 999


def test_an_invisible_character_in_toml_is_named():
    with pytest.raises(InputError, match="invisible no-break space"):
        parse_toml("a = 1\nhz =\xa050", "a.toml")


@pytest.mark.parametrize("text", ["hz = 50\nhz = 60\n", "[services.a]\n[services.a]\n"])
def test_a_repeated_key_in_toml_is_named_as_such(text):
    with pytest.raises(InputError, match=r"line 2.*in the file twice"):
        parse_toml(text, "a.toml")


CELLS = ["0", "-0.0", "12", "-3.25", ".5", "-.5", "1e-05", "-2.5e+10", "1700000000.004001"]
BAD_CELLS = [
    "",
    "-",
    ".",
    "1.",
    "1.2.3",
    "1-2",
    ".-5",
    "--1",
    "1 ",
    "e",
    "1_0e1",
    "nan",
    "9" * 19,
    "µ",
]


@pytest.mark.parametrize("separator", ",;\t|")
def test_the_quick_parser_gives_what_float_gives_or_declines(separator):
    dice = random.Random(0)
    for bad in [None] * 20 + BAD_CELLS * 3:
        cells = [dice.choice([*CELLS, f"{dice.gauss(0, 1e4):.9g}"]) for _ in range(12)]
        if bad is not None:
            cells[dice.randrange(12)] = bad
        lines = [separator.join(cells[at : at + 3]) for at in range(0, 12, 3)]
        parsed = parse_decimals(lines, separator, 3)
        if bad is None:
            assert parsed.ravel().tolist() == [float(cell) for cell in cells]
        else:
            assert parsed is None, bad
    assert parse_decimals([f"1{separator}2{separator}3", "4"], separator, 2) is None
