"""A night of 16-channel signal through a process per service, fast, with random faults."""

import argparse
import os
import random
import signal
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import common
import numpy as np
import psutil
import pyxdf
from fast_board import NUMBERS

import earstream

VICTIMS = ["dejitter", "filter", "features", "bruxism", "workload", "record", "events"]
RATE_HZ = 125


def board_faults(seconds, chance):
    def spans(every_s, longest_s):
        starts_s = sorted(chance.uniform(60, seconds - 60) for _ in range(int(seconds / every_s)))
        return [{"start_s": s, "seconds": chance.uniform(0.1, longest_s)} for s in starts_s]

    faults = {"clock_ppm": 2000, "drift_ppm": 50, "loss": 0.001, "corrupt": 0.0005}
    return {"channels": 16, **faults, "dropouts": spans(900, 12), "unplug": spans(3600, 20)}


def published(run):
    return next(each["rows"] for each in run.status() if each["service"] == "acquire")


def soak(hours, speed, seed, file):
    """Returns the samples that `acquire` published, the harm done, and each service's memory."""
    chance = random.Random(seed)
    seconds = 3600 * hours
    settings = {
        "acquire.kind": "fast_board:FastAcquire",
        "acquire.port": "fast",
        "acquire.speed": speed,
        "acquire.board": board_faults(seconds, chance),
        "log": "quiet",
    }
    memory, harm = {}, {"killed": 0, "paused": 0}
    os.chdir(Path(__file__).parent)
    with earstream.start("cyton", settings, record=file) as run:
        next_harm_s = time.monotonic() + 10
        while (share := published(run) / RATE_HZ / seconds) < 1:
            time.sleep(1)
            pids = {each["service"]: each["pid"] for each in run.status()}
            for name in ["acquire", *VICTIMS]:
                with suppress(KeyError, psutil.NoSuchProcess):
                    memory.setdefault(name, []).append(
                        (share, psutil.Process(pids[name]).memory_info().rss)
                    )
            # First all die at once. The second half has no kills, which would hide a leak.
            if not harm["killed"] and share > 0.06:
                for name in VICTIMS:
                    os.kill(pids[name], signal.SIGKILL)
                harm["killed"] = len(VICTIMS)
            elif time.monotonic() > next_harm_s and 0.1 < share < 0.98:
                next_harm_s = time.monotonic() + chance.uniform(8, 20)
                if pid := pids.get(chance.choice(VICTIMS)):
                    how = chance.choice(list(harm)) if share < 0.5 else "paused"
                    harm[how] += 1
                    os.kill(pid, signal.SIGKILL if how == "killed" else signal.SIGSTOP)
                    if how == "paused":
                        time.sleep(chance.uniform(1, 5))
                        os.kill(pid, signal.SIGCONT)
    return published(run), harm, memory


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=8)
    parser.add_argument("--speed", type=float, default=50)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        sent, harm, memory = soak(args.hours, args.speed, args.seed, Path(folder, "night.xdf"))
        wanted = [{"name": "earstream-eeg"}, {"name": "earstream-events"}]
        found = pyxdf.load_xdf(Path(folder, "night.xdf"), wanted, synchronize_clocks=False)[0]
    eeg, events = sorted(found, key=lambda stream: stream["info"]["name"])

    # A damaged frame can pass for a good one; such a row is kept, but has lost its number.
    numbers = eeg["time_series"][:, 0]
    sound = np.abs(numbers - np.rint(numbers)) < 0.02
    steps = np.diff(np.rint(numbers[sound])) % NUMBERS
    taken = (
        int(steps[steps < NUMBERS / 2].sum() + (steps[steps >= NUMBERS / 2] - NUMBERS).sum()) + 1
    )
    labels = [row[0] for row in events["time_series"]]
    reported = sum(int(label[4:]) for label in labels if label.startswith("gap/"))
    recorded = len(numbers)
    rows = [
        ["hours of signal", f"{taken / RATE_HZ / 3600:.2f}"],
        ["services killed, paused", f"{harm['killed']}, {harm['paused']}"],
        ["times the board was lost", labels.count("board/lost")],
        ["samples taken by the board", taken],
        ["published by acquire", sent],
        ["recorded", recorded],
        ["reported lost", reported],
        ["unaccounted for", taken - recorded - reported],
    ]
    common.print_table("Samples (simulated)", ["", ""], [[a, str(b)] for a, b in rows])

    peaks_mb = {
        name: [max(rss for share, rss in points if int(10 * share) == n) / 1e6 for n in range(10)]
        for name, points in memory.items()
    }
    rows = [[name, *(f"{mb:.0f}" for mb in each)] for name, each in peaks_mb.items()]
    title = "Peak resident memory in each tenth of the run, in MB"
    common.print_table(title, ["service", *map(str, range(1, 11))], rows)

    # A restart of the board leaves no counter to go by, so its gap is known to a sample or two.
    accounted = abs(taken - recorded - reported) <= 2 * labels.count("board/lost")
    leaks = any(max(each[6:]) > 1.05 * each[5] for each in peaks_mb.values())
    sys.exit(0 if recorded == sent and accounted and not leaks else "The soak failed.")


if __name__ == "__main__":
    main()
