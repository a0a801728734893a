"""What a script pays for `window` and `marker` in a 60 Hz loop, and how soon an epoch comes.

After `make .venv/peers`, MNE-LSL's epochs are timed too.
"""

import argparse
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pylsl
import pyxdf
from common import print_table
from outside import PEERS, PEERS_PYTHON, beats, source

import earstream

TAKE_EPOCHS = """
import sys, pylsl, earstream
with earstream.start(sys.argv[1], fused=True) as run:
    epochs = run.epochs("relay", "1", -0.2, 0.8, markers="lsl:bench-cues")
    print("ready", flush=True)
    for epoch in epochs:
        print(pylsl.local_clock(), flush=True)
"""


def frames(seconds, kill_every_s, file):
    """The ms that each frame spends in the two calls; then markers lost, and markers doubled."""
    chance, costs_ms, kills = random.Random(0), [], 0
    settings = {"acquire.port": "simulate", "simulate.channels": 16, "log": "quiet"}
    with earstream.start("cyton", settings, record=file) as run:
        clean = run.subscribe("filter")
        clean.get()
        for frame in beats(seconds, 1 / 60):
            began_s = time.perf_counter()
            clean.window(2.0)
            run.marker(f"frame/{frame}")
            costs_ms.append(1000 * (time.perf_counter() - began_s))
            if kill_every_s and frame % (60 * kill_every_s) == 60:
                os.kill(chance.choice(run.status())["pid"], signal.SIGKILL)
                kills += 1
    (events,), _ = pyxdf.load_xdf(file, [{"name": "earstream-events"}])
    recorded = [row[0] for row in events["time_series"] if row[0].startswith("frame/")]
    counts = [len(costs_ms), kills, len(costs_ms) - len(set(recorded))]
    quantiles = [f"{each:.3f}" for each in np.quantile(costs_ms, [0.5, 0.99, 0.999])]
    return [*quantiles, *map(str, counts), str(len(recorded) - len(set(recorded)))]


def epoch_delays_ms(commands, trials=30):
    """From the push of an epoch's last row until each program has it. All run at once."""
    eeg = source(16, 250)
    cues = pylsl.StreamOutlet(pylsl.StreamInfo("bench-cues", "stim", 1, 0, "int32", "bench-cues"))
    programs = [subprocess.Popen(x, stdout=subprocess.PIPE, text=True) for x in commands]
    try:
        for program in programs:
            while program.stdout.readline() != "ready\n":
                assert program.poll() is None
        signal_uv = np.random.default_rng(0).normal(0, 10, (101, 16)).astype("f4")
        first_s, complete_s = pylsl.local_clock(), []
        for row in beats(1.2 * (trials + 3), 1 / 250):
            if row % 300 == 200 and 2 <= row // 300 < trials + 2:
                complete_s.append(pylsl.local_clock())
            eeg.push_sample(signal_uv[row % 101], first_s + row / 250)
            if row % 300 == 0 and 2 <= row // 300 < trials + 2:
                cues.push_sample([1], first_s + row / 250 - 1e-4)
    finally:
        for program in programs:
            program.kill()
    times_s = [[float(x) for x in program.communicate()[0].split()] for program in programs]
    return [1000 * (np.array(each) - complete_s) for each in times_s]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        rows = [
            [name, *frames(args.seconds, every_s, Path(folder, f"{every_s}.xdf"))]
            for name, every_s in (("undisturbed", 0), ("a service killed every 5 s", 5))
        ]
        header = ["", "median", "99 %", "99.9 %", "frames", "kills", "markers lost", "doubled"]
        print_table("`window(2.0)` and `marker` together, in ms", header, rows)

        (pipeline := Path(folder, "p.toml")).write_text('services.relay.input = "lsl:bench-in"')
        commands = {"earstream": [sys.executable, "-c", TAKE_EPOCHS, pipeline]}
        if PEERS_PYTHON.exists():
            commands["MNE-LSL"] = [PEERS_PYTHON, PEERS / "epochs_with_mne_lsl.py"]
        delays_ms = epoch_delays_ms(commands.values())
    rows = [
        [name, f"{np.median(each):.2f}", f"{each.max():.2f}"]
        for name, each in zip(commands, delays_ms, strict=True)
    ]
    print_table("From an epoch's last row to the epoch, in ms", ["", "median", "worst"], rows)


if __name__ == "__main__":
    main()
