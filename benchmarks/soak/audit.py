"""Compares the soak's recording with what its sources say that they sent."""

import json

import numpy as np
import pyxdf

NUMBERS = 100_000
"""Each sample carries its own number, up to this."""
_BRIDGED_ROWS = 2
"""A window closes over a gap this short (`max_gap_s`), so it costs no row of features."""


def audit(path, markers):
    """A row for each stream: sent, recorded, announced as lost, and the margin that it declares.

    Also returns whether all adds up.
    """
    found = pyxdf.load_xdf(path, synchronize_clocks=False, dejitter_timestamps=False)[0]
    streams = {each["info"]["name"][0]: each for each in found}
    account = json.loads(streams["earstream-account"]["time_series"][0][0])
    entries = {each["stream"]: each for each in account["streams"]}
    events = [row[0] for row in streams["earstream-events"]["time_series"]]

    eeg = streams["earstream-eeg"]
    gaps = _true_gaps(eeg)
    taken = len(eeg["time_stamps"]) + int(gaps.sum())
    rows, sound = [], len(streams) == len(found)
    for name in ("eeg", "aux", "clean", "bands", "bruxism", "workload"):
        stream, entry = streams[f"earstream-{name}"], entries[f"earstream-{name}"]
        time_s, sent = stream["time_stamps"], taken
        if (hop := round(_rate_hz(eeg) / _rate_hz(stream))) > 1:
            # A row is due at each hop, from the first full window on.
            first = np.searchsorted(eeg["time_stamps"], time_s[0])
            sent = int(taken - 1 - first - gaps[gaps <= _BRIDGED_ROWS].sum()) // hop + 1
        rows.append([entry["stream"], sent, len(time_s), entry["lost"], entry["margin"]])
        sound &= abs(sent - len(time_s) - entry["lost"]) <= entry["margin"]
        sound &= entry["recorded"] == len(time_s) and bool((np.diff(time_s) > 0).all())

    through_api = [text for text in events if text.startswith("api/")]
    rows.append(["`run.marker`", markers.through_api, len(through_api), 0, 0])
    sound &= sorted(through_api) == sorted(f"api/{n}" for n in range(markers.through_api))

    # The file is in the order of the stamps, and those overlap around a suspend.
    numbers = np.array([int(row[0]) for row in streams["cues"]["time_series"]])
    order = numbers.argsort()
    numbers, stamps_s = numbers[order], streams["cues"]["time_stamps"][order]
    breaks_s = streams["earstream-events"]["time_stamps"][np.array(events) == "lsl/lost/cues"]
    # LSL cannot count what a break has cost. The hole must hold an announced break, though.
    in_breaks = sum(
        numbers[i + 1] - numbers[i] - 1
        for i in np.flatnonzero(np.diff(numbers) > 1)
        if ((stamps_s[i] - 4 < breaks_s) & (breaks_s < stamps_s[i + 1] + 4)).any()
    )
    rows.append(["LSL markers", markers.through_lsl, len(numbers), in_breaks, 0])
    sound &= markers.through_lsl == len(numbers) + in_breaks and len(set(numbers)) == len(numbers)
    return rows, sound


def _rate_hz(stream):
    return float(stream["info"]["nominal_srate"][0])


def _true_gaps(eeg):
    """How many samples are missing between each two rows, by the numbers that they carry."""
    # A damaged frame can pass for a good one; such a row is kept, but has lost its number.
    numbers = eeg["time_series"][:, 0]
    sound = np.flatnonzero(np.abs(numbers - np.rint(numbers)) < 0.02)
    steps = np.diff(np.rint(numbers[sound]).astype(int))
    wraps = np.rint((np.diff(eeg["time_stamps"][sound]) * _rate_hz(eeg) - steps) / NUMBERS)
    return steps + NUMBERS * wraps.astype(int) - np.diff(sound)
