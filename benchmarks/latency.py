"""earstream beside its peers: LSL in, a notch, a band-pass, LSL out."""

import argparse
import itertools
import time

import numpy as np
import pylsl
from common import print_table
from outside import EARSTREAM, PEERS, PEERS_PYTHON, RELEASE, beats, inlet_of, running, source

LOADS = [(16, 250, 1), (64, 2000, 8)]
"""Channels, rate, and rows at a time."""
BARE, EZMSG_FOUR = "bare loop", "ezmsg, four processes"
SINGLE_PEERS = ["ezmsg, one process", "MNE-LSL"]
OURS = {"earstream": EARSTREAM, "release 0.1.0": RELEASE}


def commands(channels: int, rate_hz: int) -> dict[str, list]:
    def peer(script: str, *more: int) -> list:
        return [PEERS_PYTHON, PEERS / script, channels, rate_hz, *more]

    return {
        BARE: peer("bare.py"),
        **{
            f"{k}, one process": [*v, "run", PEERS / "one.toml", "--fused"] for k, v in OURS.items()
        },
        "ezmsg, one process": peer("with_ezmsg.py", 1),
        "MNE-LSL": peer("with_mne_lsl.py"),
        **{f"{k}, four processes": [*v, "run", PEERS / "four.toml"] for k, v in OURS.items()},
        EZMSG_FOUR: peer("with_ezmsg.py", 4),
    }


def measure(command, channels: int, rate_hz: int, rows: int, seconds: float):
    """Latencies in ms, from a push until its last row is back; then CPU, memory and start-up."""
    outlet = source(channels, rate_hz)
    signal_uv = np.random.default_rng(0).normal(0, 10, (101, rows, channels)).astype("f4")
    pushes, first_s = itertools.count(), pylsl.local_clock()

    def push() -> None:
        # Stamps are even, as an amplifier's are. This script's own waits would look like stalls.
        number = next(pushes)
        outlet.push_chunk(signal_uv[number % 101], first_s + number * rows / rate_hz)

    with running(*command) as program:
        # Some peers open their outlet only when data has come.
        inlet = inlet_of("bench-out", push)
        while not len(inlet.pull_chunk(0.05, min_samples=1)[1]):
            push()
        start_s = time.perf_counter() - program.began_s
        # Four seconds of signal, since earstream checks a new stream once, after three.
        for _ in beats(1, rows / rate_hz / 4):
            push()
        while len(inlet.pull_chunk(0.3, min_samples=1)[1]):
            pass
        latencies_ms, cpu_s = [], program.cpu_s()
        for _ in beats(seconds, rows / rate_hz):
            sent_s = time.perf_counter()
            push()
            assert len(inlet.pull_chunk(5, rows, as_numpy=True)[1]) == rows, "rows were lost"
            latencies_ms.append(1000 * (time.perf_counter() - sent_s))
        return latencies_ms, [
            100 * (program.cpu_s() - cpu_s) / seconds,
            program.megabytes(),
            start_s,
        ]


def print_ratios(loads: list[dict[str, np.ndarray]]) -> None:
    table = []
    for setup, others in (("one process", SINGLE_PEERS), ("four processes", [EZMSG_FOUR])):
        for name in (f"{each}, {setup}" for each in OURS):
            ratios = (x[name] / np.min([x[other] for other in others], axis=0) for x in loads)
            table.append([name, *(f"{latency:.2f}, {cpu:.2f}" for latency, cpu in ratios)])
    header = ["", *(f"{channels} channels" for channels, *_ in LOADS)]
    print_table("Latency and CPU, against the best peer with as many processes", header, table)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=2)
    parser.add_argument("--only", nargs="*", default=[""], help="words in the programs' names")
    args = parser.parse_args()
    loads = []
    for channels, rate_hz, rows in LOADS:
        chosen = commands(channels, rate_hz)
        runs = {name: [] for name in chosen if any(word in name for word in args.only)}
        # In turns, so that a noisy minute hits all alike.
        for _ in range(args.rounds):
            for name, found in runs.items():
                found.append(measure(chosen[name], channels, rate_hz, rows, args.seconds))
        table = []
        loads.append({})
        for name, found in runs.items():
            latencies_ms = np.quantile(np.concatenate([each for each, _ in found]), [0.5, 0.99])
            cpu, megabytes, start_s = np.median([each for _, each in found], axis=0)
            loads[-1][name] = np.array([latencies_ms[0], cpu])
            costs = [f"{cpu:.1f}", f"{megabytes:.0f}", f"{start_s:.1f}"]
            table.append([name, *(f"{each:.2f}" for each in latencies_ms), *costs])
        header = ["", "median, ms", "99th percentile", "% of a core", "MB", "start, s"]
        print_table(f"{channels} channels at {rate_hz} Hz, {rows} at a time", header, table)
    if args.only == [""]:
        print_ratios(loads)


if __name__ == "__main__":
    main()
