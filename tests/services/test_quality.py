import numpy as np
import pytest
from hypothesis import given

import earstream
from earstream.schemas.configs.quality import QualitySettings
from earstream.services.quality.stage import Quality
from tests.support import (
    assert_same_outputs,
    chunk_of,
    cuts,
    eeg_info,
    noise,
    real,
    run_stage,
    sine,
    wearer_uv,
    with_gap,
)


def outputs(chunks, channels, at=(), rate_hz=250):
    return run_stage(Quality(QualitySettings(), eeg_info(channels, rate_hz)), chunks, at)


def measures(data_uv, rate_hz=250):
    """Shaped (rows, channels): railed, flat, rms, mains, fit and noise."""
    rows = outputs(chunk_of(data_uv, rate_hz), data_uv.shape[1], rate_hz=rate_hz)[""].data
    return rows.reshape(len(rows), -1, 6).transpose(2, 0, 1)


@given(cuts(1000))
def test_chunking_changes_nothing(at):
    chunks = with_gap(chunk_of(wearer_uv(4)), 600, 3)
    assert_same_outputs(outputs(chunks, 8), outputs(chunks, 8, at), atol=1e-4)


@pytest.mark.parametrize("rate_hz", [125, 250])
def test_each_fault_shows_in_its_own_measure(rate_hz):
    eeg_uv = 30_000 + 10 * noise(10 * rate_hz)
    hum_uv = sine(60.1, 400, 10, rate_hz)
    data_uv = np.hstack(
        (eeg_uv, eeg_uv + hum_uv, 30 * eeg_uv - 9e5, 0 * eeg_uv + 187_500, 0 * eeg_uv)
    )
    railed, flat, rms_uv, mains_uv, fit, score = measures(data_uv, rate_hz)[:, -1]
    assert (railed.tolist(), flat.tolist()) == ([0, 0, 0, 1, 0], [0, 0, 0, 0, 1])
    np.testing.assert_allclose(rms_uv[:3], [10, 10, 300], rtol=0.3)
    assert mains_uv[1] == pytest.approx(400 / np.sqrt(2), rel=0.02)
    assert fit[:2].tolist() == [100, 100] and fit[2] < 40 and fit[3:].max() < 1
    assert score[0] == 100 and score[1] < 25


def test_the_fit_rises_from_a_half_as_in_the_paper():
    fit = measures(5 * noise(500))[4, :, 0]
    np.testing.assert_allclose(fit, 110 - 60 * 0.8 ** np.arange(1, 5), rtol=1e-6)


def test_a_real_cyton_at_rest_fits_and_its_railed_channels_do_not():
    rest = measures(earstream.read(real("cyton/blinks-clench-alpha.txt")).data)[4, 112:126]
    assert np.median(rest, axis=0).min() > 75
    assert measures(earstream.read(real("cyton/eyes-open.txt")).data)[4, -1, 2:5].max() < 1
