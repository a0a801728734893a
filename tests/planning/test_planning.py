import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from earstream import InputError
from earstream.planning.document import PRESETS, preset_text
from earstream.planning.planner import load
from earstream.runtime.instance.addresses import check_links


def faults(*overrides, source="cyton"):
    with pytest.raises(InputError) as caught:
        load(source, overrides)
    return str(caught.value).splitlines()


@pytest.mark.parametrize("preset", PRESETS)
def test_presets_are_valid_without_a_note(preset):
    assert load(preset).notes == []


def test_all_faults_come_at_once_with_place_cause_and_nearest_name():
    Path("lab.toml").write_text("""
        nam = "lab"
        [services.acquire]
        channels = 16
        montage = "cegrid-2022"
        [services.dejitter]
        input = "acquire"
        [services.filter]
        input = "dejitter"
        steps = [
          { type = "noch" },
          { type = "bandpass", lo_hz = 1, high_hz = 40 },
          { type = "notch", hz = 100 },
          { type = "pick", channels = ["ch1"] },
        ]
        [services.features]
        input = "filter"
        bands = { gamma = [30, 80] }
        [services.jaw]
        kind = "clasify"
        input = "features"
        [services.load]
        kind = "classify"
        imput = "features"
        model = "worklod"
        [services.more]
        kind = "features"
        input = "filtre"
        window_s = "long"
    """)
    found = dict(
        line.removeprefix("lab.toml, ").split(": ", 1) for line in faults(source="lab.toml")
    )
    expected = {
        "nam": '"name"',
        "services.acquire.montage": '"ceegrid-2022"',
        "services.filter.steps.0.type": '"notch"',
        "services.filter.steps.1.lo_hz": '"low_hz"',
        "services.filter.steps.2.hz": "below 62.5 Hz, or use 8 channels",
        "services.filter.steps.3.channels": '"CH1"',
        "services.features.bands.gamma": "80 Hz cannot be measured",
        "services.jaw.kind": '"classify"',
        "services.load.imput": '"input"',
        "services.load.input": "missing",
        "services.load.model": '"workload"',
        "services.more.input": '"filter"',
        "services.more.window_s": "valid number",
    }
    assert found.keys() == expected.keys()
    for place, hint in expected.items():
        assert hint in found[place]


@pytest.mark.parametrize(
    ("override", "expected"),
    [
        ("dejitter.input=features", "in a circle"),
        ("filter.lsl=earstream-eeg", "Rename one"),
        ("filter.steps.1.high_hz=130", "below 125 Hz"),
        ("filter.steps.1.low_hz=50", "must be below high_hz"),
        ("filter.steps.7.hz=50", "no such place"),
        ("filter.steps.0.hz=fifty", "valid number or 'auto'"),
        ("features.bands.x=[10.2, 10.4]", "none in this band"),
        ("features.input=events", "needs electrodes"),
        ("filtr.steps=[]", 'Did you mean "filter"'),
        ("acquire.labels=['a', 'b']", "2 are given for a board of 8"),
        ("acquire.gain=5", "1, 2, 4, 6, 8, 12 or 24"),
        ("bruxism.channels=['L1']", 'no channel "L1"'),
        ("filter.kind=nowhere:Stage", "could not be loaded"),
        ("filter.input=tcp://host", "HOST:PORT"),
        ("workload.lsl_outputs.jaw=strength", "classify has no such output"),
        ("version=2", "should be 1"),
        ("acquire.port", "SERVICE.KEY=VALUE"),
    ],
)
def test_a_wrong_setting_is_explained(override, expected):
    assert any(expected in line for line in faults(override)), faults(override)


def test_what_fails_only_with_a_daisy_is_a_note_until_the_board_is_known():
    (note,) = load("cyton", ["filter.steps.0.hz=100"]).notes
    assert note.startswith("if the board has 16 channels, services.filter.steps.0.hz")


def test_the_command_line_overrides_the_environment_which_overrides_the_file(monkeypatch):
    monkeypatch.setenv("EARSTREAM_ACQUIRE__PORT", "COM4")
    monkeypatch.setenv("EARSTREAM_FEATURES_WINDOW_S", "4")
    monkeypatch.setenv("EARSTREAM_NETWORK__TRUSTED", "true")
    pipeline = load("cyton", [r"acquire.port=\\.\COM10"])
    assert pipeline.services["acquire"].settings["port"] == r"\\.\COM10"
    assert pipeline.services["features"].settings["window_s"] == 4
    assert pipeline.header.network.trusted


def test_a_decider_gets_what_it_needs_and_keeps_the_users_other_steps():
    steps = "[{type='pick', channels=['CH2']}, {type='bandpass', low_hz=2, high_hz=15}]"
    pipeline = load("cyton", [f"filter.steps={steps}"])
    own = pipeline.services["bruxism+filter"]
    assert [step["type"] for step in own.settings["steps"]] == ["notch", "pick", "bandpass"]
    assert own.settings["steps"][-1]["high_hz"] == 45
    assert pipeline.processes == load("cyton").processes


def test_links_beyond_loopback_need_keys_or_trust():
    for override in ("acquire.address=0.0.0.0:7700", "dejitter.input=tcp://lab-pc:7700"):
        with pytest.raises(InputError, match="health data"):
            check_links(load("cyton", [override]))
        check_links(load("cyton", [override, "network.trusted=true"]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_a_file_as_windows_saves_it_gives_the_same_plan(encoding, line_end):
    text = preset_text("cyton").replace("earstream-eeg", "Größe")
    Path("plain.toml").write_text(text, encoding="utf-8")
    Path("other.toml").write_bytes(text.replace("\n", line_end).encode(encoding))
    assert load("other.toml").services == load("plain.toml").services


@settings(max_examples=150)
@given(st.data())
def test_any_damage_gives_a_plan_or_our_error(data):
    text = preset_text("cyton").encode()
    at = data.draw(st.integers(0, len(text)))
    junk = data.draw(st.binary(max_size=4) | st.sampled_from([b"[", b'"', b"\n", b"=1\n", b".x"]))
    Path("lab.toml").write_bytes(text[:at] + junk + text[at + data.draw(st.integers(0, 40)) :])
    try:
        assert load("lab.toml").services
    except InputError as error:
        assert str(error).startswith("lab.toml")


keys = st.sampled_from(
    [
        "services",
        "name",
        "network",
        "filter.steps",
        "filter.steps.0",
        "filter.steps.0.type",
        "filter.input",
        "filter.kind",
        "filter.sides",
        "features.bands",
        "features.bands.x",
        "acquire.gain",
        "acquire.labels",
        "dejitter.lsl_outputs",
        "workload.markers",
        "record.inputs",
        "record.kind",
        "events",
    ]
)
values = st.sampled_from(
    ["1", "x", "[]", "[1]", "[[1]]", "{}", "{a=1}", "[{}]", "''", "nan", "events"]
)


@settings(max_examples=300)
@given(st.lists(st.tuples(keys, values), min_size=1, max_size=3))
def test_any_value_anywhere_gives_a_plan_or_our_error(changes):
    try:
        assert load("cyton", [f"{key}={value}" for key, value in changes]).services
    except InputError as error:
        assert str(error).startswith("cyton, ")


def test_checking_imports_no_algorithm():
    code = (
        "import sys; from earstream.planning.planner import load; load('cyton');"
        "print([m for m in sys.modules if m.startswith(('earstream.services', 'scipy', 'zmq'))])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
