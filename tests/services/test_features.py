import antropy
import numpy as np
import pytest
from hypothesis import given
from scipy import signal

from earstream.planning.planner import load
from earstream.schemas.configs.features import DEFAULT_BANDS, FeaturesSettings
from earstream.services.features.stage import Features
from tests.support import (
    assert_same_outputs,
    chunk_of,
    cuts,
    eeg_info,
    run_stage,
    sine,
    wearer_uv,
    with_gap,
)

ALL = ["power", "relative", "waveform", "dominant"]


def features(chunks, channels=8, rate_hz=250, at=(), **settings):
    stage = Features(FeaturesSettings(**settings), eeg_info(channels, rate_hz))
    return run_stage(stage, chunks, at), stage.output


@given(cuts(1500))
def test_chunking_changes_nothing(at):
    data = wearer_uv(6)
    data[700, 1] = np.nan
    head, rest = with_gap(chunk_of(data), 400, 2)
    chunks = [head, *with_gap(rest, 500, 100)]
    whole, pieces = (features(chunks, at=a, measures=ALL, window_s=1)[0] for a in ((), at))
    assert_same_outputs(whole, pieces)


@pytest.mark.parametrize("rate_hz", [125, 250, 256])
@pytest.mark.parametrize("window_s", [0.5, 2, 3.3])
def test_band_powers_are_scipys_welch(rate_hz, window_s):
    chunk = chunk_of(wearer_uv(8), rate_hz)
    bands = {**DEFAULT_BANDS, "all": (0, rate_hz / 2)}
    out, info = features(chunk, rate_hz=rate_hz, window_s=window_s, bands=bands, measures=ALL[:2])
    end = round(out[""].time_s[-1] * rate_hz) + 1
    window = chunk.data[end - round(window_s * rate_hz) : end, 2].astype(float)
    hz, density = signal.welch(window, rate_hz, nperseg=min(rate_hz, len(window)))
    row = dict(zip(info.labels, out[""].data[-1], strict=True))
    for name, (low, high) in bands.items():
        power = density[(hz >= low) & (hz < high - 1e-9)].sum() * hz[1]
        assert row[f"CH3_{name}"] == pytest.approx(power, rel=1e-5)
        assert row[f"CH3_{name}_relative"] == pytest.approx(power / row["CH3_all"], rel=1e-5)


def test_a_sine_has_its_power_and_its_frequency():
    out, info = features(chunk_of(50_000 + sine(10, 20, 3)), 1, measures=["power", "dominant"])
    row = dict(zip(info.labels, out[""].data[-1], strict=True))
    assert row["CH1_alpha"] == pytest.approx(20**2 / 2, rel=1e-3)
    assert row["CH1_dominant"] == 10


@pytest.mark.parametrize("rate_hz", [125, 250])
def test_the_papers_seven_features_are_antropys(rate_hz):
    chunk = chunk_of(wearer_uv(8, channels=16), rate_hz)
    out, info = features(chunk, 16, rate_hz, window_s=1, hop_s=1, measures=["waveform"])
    assert len(info.channels) == 112
    for row, window in zip(out[""].data, chunk.data.reshape(-1, rate_hz, 16), strict=True):
        x = window[:, 0].astype(float) - window[:, 0].mean(dtype=float)
        shape = (x.var(), *antropy.hjorth_params(x), np.abs(x).max(), np.abs(x).sum())
        fractal = (antropy.higuchi_fd(x, kmax=5), antropy.petrosian_fd(x))
        np.testing.assert_allclose(row[:7], [*shape, *fractal], rtol=1e-5)


def test_a_window_is_nan_over_a_long_gap_or_a_bad_channel_but_not_over_one_lost_sample():
    data = wearer_uv(12)
    data[2500:2510, 0] = 187_500
    head, rest = with_gap(chunk_of(data), 600, 1)
    out = features([head, *with_gap(rest, 649, 250)])[0][""]
    blank = np.isnan(out.data).reshape(len(out), 8, 5).all(axis=2)
    over_gap = (out.time_s >= 6) & (out.time_s < 7.995)
    np.testing.assert_array_equal(blank[:, 1], over_gap)
    np.testing.assert_array_equal(blank[:, 0], over_gap | (out.time_s >= 10))


@pytest.mark.parametrize(("hops", "lost"), [(0.2, 1), (3.4, 3), (3.6, 4)])
def test_a_gap_costs_the_nearest_number_of_hops_and_one_at_least(hops, lost):
    chunks = with_gap(chunk_of(wearer_uv(8)), 750, round(50 * hops))
    assert features(list(chunks), hop_s=0.2)[0][""].lost.sum() == lost


def test_a_restarted_stage_cuts_and_numbers_the_same_windows():
    chunk = chunk_of(wearer_uv(10))
    whole, late = features(chunk)[0][""], features(chunk[777:])[0][""]
    np.testing.assert_allclose(late.data, whole.data[late.index - whole.index :], rtol=1e-6)


@pytest.mark.parametrize("rate_hz", [125, 250, 512])
def test_emg_features_of_a_tone_a_half_filled_window_and_a_click(rate_hz):
    config = FeaturesSettings(window_s=1, hop_s=1, measures=["emg"])
    tone_uv = sine(35, 10, 1, rate_hz)
    late_uv = tone_uv * np.where(np.arange(rate_hz) > 0.7 * rate_hz, 1, 0.01)[:, np.newaxis]
    click_uv = 0.01 * tone_uv + 100 * (np.arange(rate_hz) == rate_hz // 2)[:, np.newaxis]
    stage = Features(config, eeg_info(3, rate_hz))
    rows = stage.process(chunk_of(np.hstack((tone_uv, late_uv, click_uv)), rate_hz))
    tone, late, click = (
        dict(zip(config.units(), x, strict=True)) for x in rows.data.reshape(3, -1)
    )
    assert tone.pop("emg_spike") == pytest.approx(0, abs=0.5)
    assert tone == pytest.approx(dict.fromkeys(tone, 50), rel=0.08)
    assert late["emg_sustained"] < 0.01 and late["emg_latest"] == pytest.approx(50, rel=0.08)
    assert late["emg_spike"] < 3 and click["emg_spike"] > 30


def test_a_window_that_is_analysed_far_too_often_gets_a_warning(caplog):
    Features(FeaturesSettings(window_s=60, hop_s=0.25), eeg_info(16))
    assert not caplog.text
    Features(FeaturesSettings(window_s=600, hop_s=0.008), eeg_info(8))
    assert "every sample 75,000 times" in caplog.text and "hop_s to 0.24" in caplog.text
    notes = load("cyton", ["features.window_s=600", "features.hop_s=0.008"]).notes
    assert any("services.features: window_s = 600" in note for note in notes)
