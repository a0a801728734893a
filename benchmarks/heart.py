"""R peaks in real ECGs beside SleepECG's, and in real EEG into which that ECG has been mixed."""

import numpy as np
import sleepecg
from common import need_data, print_table
from scipy import signal

import earstream
from earstream.services.heart.beats import beats_in, qrs_band, regularity
from earstream.services.heart.lead import find_lead

RATE_HZ = 125
PATTERN = np.array([1.0, -0.9, 0.8, -0.7, 0.6, -0.5])
"""T3 T4 T5 T6 F7 F8: the heart's field has opposite signs on the two sides."""


def people() -> list[np.ndarray]:
    return [
        earstream.read(path).data.astype(float)
        for path in sorted(need_data("workload").glob("*.bdf"))
    ]


def ecg_beats_s(data_uv: np.ndarray) -> np.ndarray:
    return beats_in(qrs_band(data_uv, RATE_HZ)[:, 6], RATE_HZ, upright=False)


def agreement(data_uv: np.ndarray) -> np.ndarray:
    """For each minute: the beats that both find within 0.1 s, and those that either finds.

    The third column says whether there is an ECG at all, going by SleepECG's own rhythm.
    """
    theirs_s = sleepecg.detect_heartbeats(signal.resample_poly(data_uv[:, 6], 2, 1), 250) / 250
    ours_s = ecg_beats_s(data_uv)
    near = np.abs(ours_s[:, np.newaxis] - theirs_s) < 0.1
    rows = []
    for minute in range(3):
        own, mine = theirs_s // 60 == minute, ours_s // 60 == minute
        either = own.sum() + (mine & ~near.any(axis=1)).sum()
        rows.append([(own & near.any(axis=0)).sum(), either, regularity(theirs_s[own]) > 0.55])
    return np.array(rows)


def mixture(data_uv: np.ndarray, r_wave_uv: float) -> np.ndarray:
    """The EEG, with the ECG at this height on the strongest channel."""
    ecg = data_uv[:, 6] - np.median(data_uv[:, 6])
    height = np.median(np.abs(ecg).reshape(-1, 2 * RATE_HZ).max(axis=1))
    return data_uv[:, :6] + np.outer(ecg * r_wave_uv / height, PATTERN)


def rr_errors_ms(data_uv: np.ndarray, r_wave_uv: float) -> np.ndarray | None:
    """For each of the ECG's intervals; NaN if one of its two beats was missed."""
    band_uv = qrs_band(mixture(data_uv, r_wave_uv), RATE_HZ)
    if not (lead := find_lead(band_uv, RATE_HZ)):
        return None
    ours_s, true_s = beats_in(lead.trace(band_uv), RATE_HZ, upright=True), ecg_beats_s(data_uv)
    off_s = ours_s[np.abs(ours_s[:, np.newaxis] - true_s).argmin(axis=0)] - true_s
    return 1000 * np.abs(np.diff(np.where(np.abs(off_s - np.median(off_s)) < 0.1, off_s, np.nan)))


def main() -> None:
    everybody = people()
    counts = np.concatenate([agreement(each) for each in everybody])
    cases = {"all": counts, "with a heartbeat in the ECG": counts[counts[:, 2] > 0]}
    rows = [
        [k, str(len(x)), str(x[:, 1].sum()), f"{x[:, 0].sum() / x[:, 1].sum():.1%}"]
        for k, x in cases.items()
    ]
    print_table("Real ECG of 23 people, against SleepECG", ["", "minutes", "beats", "agreed"], rows)

    rows = []
    for r_wave_uv in (0, 10, 20, 30):
        found = [x for each in everybody if (x := rr_errors_ms(each, r_wave_uv)) is not None]
        errors_ms = np.concatenate(found) if found else None
        figures = (
            [f"{np.isfinite(errors_ms).mean():.1%}", f"{np.nanmean(errors_ms):.1f}"]
            if found
            else ["", ""]
        )
        rows.append([str(r_wave_uv), f"{len(found)} of 23", *figures])
    header = ["R wave, µV", "heartbeat found in", "intervals recovered", "mean RR error, ms"]
    print_table("A mixture: each person's real EEG plus their real ECG", header, rows)


if __name__ == "__main__":
    main()
