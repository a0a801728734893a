import json
from pathlib import Path

import edfio
import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest

import earstream
from earstream import Channel, Marker
from earstream.formats.tables import writer as tables
from tests.processes import cli
from tests.support import ADC_STEP_UV, load_xdf, real, recording_of, texts, wearer_uv


@pytest.fixture
def gappy():
    """Rows 500 to 749 are lost, and the board runs fast."""
    recording = recording_of(wearer_uv(5))
    kept = np.r_[:500, 750:1249]
    recording.data, recording.time_s = recording.data[kept], 100 + recording.time_s[kept] / 1.003
    recording.markers = [Marker(recording.time_s[900], 0.2, "=cmd|'Größe'!A1")]
    return recording


@pytest.mark.parametrize("number", range(22))
def test_real_files_survive_a_round_trip_judged_by_pyxdf_mne_and_pandas(number):
    path = real("formats/" + json.loads(real("formats/manifest.json").read_text())[number]["name"])
    original = earstream.read(path)
    for name in ("a.xdf", "b.bdf", "c.csv"):
        assert cli("convert", path, name).status == 0
        again = earstream.read(name)
        assert (again.info.labels, again.data.shape) == (original.info.labels, original.data.shape)
        assert len(again.markers) >= sum(bool(m.label.strip()) for m in original.markers)
        np.testing.assert_allclose(again.data, original.data, rtol=0, atol=2 * ADC_STEP_UV)

    stream = load_xdf("a.xdf")["eeg"]
    np.testing.assert_array_equal(stream["time_series"], original.data)
    np.testing.assert_allclose(stream["time_stamps"], original.time_s, rtol=0, atol=1e-6)
    frame = pd.read_csv("c.csv")
    np.testing.assert_array_equal(frame[original.info.labels].to_numpy("f4"), original.data)
    raw = mne.io.read_raw_bdf("b.bdf", stim_channel=None, verbose="error")
    assert raw.info["sfreq"] == pytest.approx(original.info.rate_hz)
    real_uv = 1e6 * raw.get_data(reject_by_annotation="omit", verbose="error").T
    np.testing.assert_allclose(real_uv, original.data, rtol=0, atol=2 * ADC_STEP_UV)


@pytest.mark.parametrize("name", ["a.bdf", "a_raw.fif"])
def test_a_grid_fills_gaps_marks_them_bad_and_keeps_markers_on_their_sample(gappy, name):
    gappy.data[10:12, 3] = np.nan
    gappy.save(name)
    raw = mne.io.read_raw(name, verbose="error")
    notes = {each["description"]: each for each in raw.annotations}
    assert raw.n_times == 1248  # At the nominal rate, the gap is 249 rows long.
    assert (notes["BAD_gap"]["onset"], notes["BAD_gap"]["duration"]) == pytest.approx((2, 0.996))
    assert notes["BAD_nan"]["duration"] == pytest.approx(0.008)
    row = raw.time_as_index(notes[gappy.markers[0].label]["onset"], use_rounding=True)[0]
    np.testing.assert_allclose(1e6 * raw.get_data()[:, row], gappy.data[900], atol=0.01)


def test_a_long_bdf_of_awkward_length_is_padded_and_edfio_reads_it():
    recording = recording_of(np.resize(wearer_uv(4)[:, :1], (100_003, 1)))
    recording.save("a.bdf")
    assert [each.text for each in edfio.read_bdf("a.bdf").annotations] == ["BAD_padding"]
    assert len(earstream.read("a.bdf").data) == 100_003


def test_pyxdf_keeps_the_gap_and_text_stays_text(gappy):
    gappy.info = gappy.info.replace(channels=[Channel(label="<a>&\x01"), *gappy.info.channels[1:]])
    gappy.save("a.xdf")
    streams = load_xdf("a.xdf")
    np.testing.assert_allclose(streams["eeg"]["time_stamps"], gappy.time_s, rtol=0, atol=1e-9)
    assert texts(streams["markers"]) == [gappy.markers[0].label]
    assert earstream.read("a.xdf").markers == gappy.markers


def test_labels_cannot_become_formulas_and_come_back_as_they_were(gappy):
    gappy.info = gappy.info.replace(channels=[Channel(label="@SUM(1,2)"), *gappy.info.channels[1:]])
    gappy.save("a.csv")
    assert pd.read_csv("a.csv").columns[1] == "'@SUM(1,2)"
    assert pd.read_csv("a_events.tsv", sep="\t").trial_type[0].startswith("'=")
    again = earstream.read("a.csv")
    assert (again.info.labels[0], again.markers[0].label) == ("@SUM(1,2)", gappy.markers[0].label)


def test_an_output_replaces_a_file_only_with_force_and_never_its_input(gappy):
    gappy.save("a.xdf")
    Path("b.csv").write_text("precious")
    refused = cli("convert", "a.xdf", "b.csv")
    assert (refused.status, Path("b.csv").read_text()) == (2, "precious")
    assert "--force" in refused.stderr
    assert cli("convert", "a.xdf", "b.csv", "--force").status == 0
    assert Path("b.csv").read_text().startswith("time_s,CH1")
    assert "being read" in cli("convert", "a.xdf", "a.xdf", "--force").stderr


def test_a_write_that_fails_leaves_nothing(gappy, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(tables, "write_rows", full_disk)
    with pytest.raises(earstream.EarstreamError, match="No space left"):
        gappy.save("out/a.csv")
    assert not list(Path("out").iterdir())


@pytest.mark.windows
def test_a_name_that_windows_refuses_is_explained(gappy):
    with pytest.raises(earstream.EarstreamError, match="a name cannot hold"):
        gappy.save("why?.xdf")


@pytest.mark.filterwarnings("ignore")
def test_bids_takes_several_people_and_mne_bids_reads_them(gappy):
    gappy.save("a.xdf")
    for subject, status in (("01", 0), ("02", 0), ("02", 2), ("../x", 2)):
        result = cli("convert", "a.xdf", "study", "--subject", subject, "--task", "rest")
        assert result.status == status, result.stderr
    assert mne_bids.get_entity_vals("study", "subject") == ["01", "02"]
    assert len(pd.read_csv("study/participants.tsv", sep="\t")) == 2
    place = mne_bids.BIDSPath(subject="02", task="rest", datatype="eeg", root="study")
    assert "BAD_gap" in mne_bids.read_raw_bids(place, verbose="error").annotations.description
    assert len(earstream.read(next(Path("study").rglob("*02*.bdf"))).data) == len(gappy.data)
