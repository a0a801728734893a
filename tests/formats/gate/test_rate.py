"""A file's stated rate, against its stamps."""

import numpy as np
import pytest

import earstream
from earstream.formats.gate.clock import Stalls
from earstream.formats.gate.rate import measure_rate
from earstream.formats.xdf import reader as xdf_reader
from earstream.schemas.chunks import Chunk
from tests.formats import makers as make
from tests.formats.gate.support import DATA, TIME_S, warned
from tests.formats.makers import eeg, info
from tests.support import real, sine


@pytest.mark.parametrize(
    ("stated_hz", "true_hz", "chunk_rows"),
    [(250, 125, 5), (250, 125, 60), (125, 250, 10), (250, 256, 12), (256, 250, 1), (250, 200, 1)],
)
def test_a_wrong_rate_is_corrected_so_that_alpha_stays_alpha(stated_hz, true_hz, chunk_rows):
    data = eeg(20, true_hz)
    time_s = make.back_dated(1000 + np.arange(len(data)) / true_hz, chunk_rows, stated_hz)
    path = make.xdf(make.amplifier(data, time_s, stated_hz))
    facts = info(path)
    assert (facts["rate"], facts["gaps"]) == (true_hz, 0)
    assert facts["seconds"] == pytest.approx(20, abs=0.1)
    assert f"--rate {stated_hz} overrides" in facts["warnings"][0]
    bands = earstream.process("lsl", path)["features"]
    assert np.median(bands.data[:, bands.info.labels.index("L1_alpha")]) == pytest.approx(
        200, rel=0.1
    )
    assert info(path, "--rate", stated_hz)["rate"] == stated_hz


def test_brainflows_usual_rate_yields_to_its_time_column():
    arrival_s = make.in_bursts(np.arange(2500) / 1000, 0.01)
    facts = info(make.brainflow(eeg(2.5, 1000, 8), arrival_s=arrival_s))
    assert (facts["rate"], round(facts["seconds"], 1)) == (1000, 2.5)


def test_loss_that_happens_to_leave_a_usual_rate_is_not_taken_for_one():
    kept = np.arange(5000) % 250 < 200
    facts = info(make.xdf(make.amplifier(eeg(20)[kept], 1000 + np.flatnonzero(kept) / 250)))
    assert (facts["rate"], facts["gaps"], facts["lost_samples"]) == (250, 19, 950)
    assert "200 rows/s, not 250" in facts["warnings"][0] and "--rate 200" in facts["warnings"][0]


@pytest.mark.parametrize("hum_uv", [0, 30])
def test_a_lossy_table_gets_its_rate_from_the_hum_or_a_warning(hum_uv):
    kept = np.repeat(np.random.default_rng(1).random(375) > 0.09, 20)
    data = (eeg(30) + sine(50, hum_uv, 30))[kept]
    arrival_s = make.in_bursts(np.flatnonzero(kept) / 250, 0.48)
    facts = info(make.table({"time_s": arrival_s, **make.named(data)}))
    if hum_uv:
        assert facts["rate"] == 250 and "rows are missing" in facts["warnings"][0]
    else:
        assert "--rate" in facts["warnings"][0]


def test_a_rate_that_changes_later_is_named(monkeypatch):
    monkeypatch.setattr(xdf_reader, "PIECE_VALUES", 5000)
    time_s = np.append(np.arange(5000) / 250, 20 + np.arange(5000) / 500)
    assert "Its rate changes" in warned(make.xdf(make.amplifier(eeg(40, channels=1), time_s)))


def test_a_stream_without_a_rate_gets_it_from_its_stamps():
    assert info(make.xdf(make.amplifier(DATA, 1000 + TIME_S, rate_hz=0)))["rate"] == 250


def test_real_arrival_times_confirm_their_rate_and_have_no_false_stall():
    for path in sorted(real("timing").glob("*.csv")):
        counter, arrival_s = np.loadtxt(path, delimiter=",", skiprows=1).T
        rate_hz = 250 / np.median(np.diff(counter) % 256)
        for seconds in (4, 30):
            measured = measure_rate(arrival_s[arrival_s < arrival_s[0] + seconds])
            assert measured is None or measured.allows(rate_hz), path.name
        assert not measured.allows(rate_hz / 2) and not measured.allows(rate_hz * 1.2)
        stalls = Stalls(rate_hz)
        chunks = stalls.push(Chunk(counter[:, np.newaxis], arrival_s)) + stalls.flush()
        assert sum(bool(each.lost) for each in chunks) == ("pause" in path.name), path.name
