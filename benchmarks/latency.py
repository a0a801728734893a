"""earstream beside its peers: LSL in, a notch, a band-pass, LSL out. `make bench` runs it."""

import argparse
import time
from pathlib import Path

import numpy as np
from common import print_table
from outside import EARSTREAM, beats, inlet_of, running, source

PEERS = Path(__file__).with_name("peers")
LOADS = [(16, 250, 1), (64, 2000, 8)]
"""Channels, rate, and rows at a time."""
ONE, FOUR = "earstream, one process", "earstream, four processes"
SINGLE_PEERS = ["ezmsg, one process", "MNE-LSL"]
TARGETS = {
    "one process: latency to the best peer's": (0.7, "latency", ONE, SINGLE_PEERS),
    "one process: CPU to the best peer's": (0.7, "cpu", ONE, SINGLE_PEERS),
    "one process: latency to the bare loop's": (1.2, "latency", ONE, ["bare loop"]),
    "four processes: latency to ezmsg's": (0.7, "latency", FOUR, ["ezmsg, four processes"]),
    "four processes: CPU to ezmsg's": (0.6, "cpu", FOUR, ["ezmsg, four processes"]),
}


def commands(python: str, channels: int, rate_hz: int) -> dict[str, list]:
    return {
        "bare loop": [python, PEERS / "bare.py", channels, rate_hz],
        ONE: [*EARSTREAM, "run", PEERS / "one.toml", "--fused"],
        "ezmsg, one process": [python, PEERS / "with_ezmsg.py", channels, rate_hz, 1],
        "MNE-LSL": [python, PEERS / "with_mne_lsl.py", channels, rate_hz],
        FOUR: [*EARSTREAM, "run", PEERS / "four.toml"],
        "ezmsg, four processes": [python, PEERS / "with_ezmsg.py", channels, rate_hz, 4],
    }


def measure(command, channels: int, rate_hz: int, rows: int, seconds: float):
    """Latencies in ms, from a push until its last row is back; then CPU, memory and start-up."""
    outlet = source(channels, rate_hz)
    signal_uv = np.random.default_rng(0).normal(0, 10, (101, rows, channels)).astype("f4")
    with running(*command) as program:
        # Some peers open their outlet only when data has come.
        inlet = inlet_of("bench-out", lambda: outlet.push_chunk(signal_uv[0]))
        while not len(inlet.pull_chunk(0.05, min_samples=1)[1]):
            outlet.push_chunk(signal_uv[0])
        start_s = time.perf_counter() - program.began_s
        for number in beats(1, rows / rate_hz):
            outlet.push_chunk(signal_uv[number % 101])
        while len(inlet.pull_chunk(0.3, min_samples=1)[1]):
            pass
        latencies_ms, cpu_s = [], program.cpu_s()
        for number in beats(seconds, rows / rate_hz):
            sent_s = time.perf_counter()
            outlet.push_chunk(signal_uv[number % 101])
            assert len(inlet.pull_chunk(5, rows, as_numpy=True)[1]) == rows, "rows were lost"
            latencies_ms.append(1000 * (time.perf_counter() - sent_s))
        return latencies_ms, [
            100 * (program.cpu_s() - cpu_s) / seconds,
            program.megabytes(),
            start_s,
        ]


def print_ratios(loads: list[dict[str, dict[str, float]]]) -> None:
    table = []
    for title, (target, cost, ours, others) in TARGETS.items():
        ratios = [each[ours][cost] / min(each[name][cost] for name in others) for each in loads]
        cells = [f"{each:.2f}" if each <= target else f"**{each:.2f}**" for each in ratios]
        table.append([title, str(target), *cells])
    header = ["ratio", "target", *(f"{channels} channels" for channels, *_ in LOADS)]
    print_table("Bold misses the target", header, table)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="of an environment with peers/requirements.txt")
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--seconds", type=float, default=2)
    parser.add_argument("--only", nargs="*", default=[""])
    args = parser.parse_args()
    loads = []
    for channels, rate_hz, rows in LOADS:
        chosen = commands(args.python, channels, rate_hz)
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
            loads[-1][name] = {"latency": latencies_ms[0], "cpu": cpu}
            costs = [f"{cpu:.0f}", f"{megabytes:.0f}", f"{start_s:.1f}"]
            table.append([name, *(f"{each:.2f}" for each in latencies_ms), *costs])
        header = ["", "median, ms", "99th percentile", "% of a core", "MB", "start, s"]
        print_table(f"{channels} channels at {rate_hz} Hz, {rows} at a time", header, table)
    if args.only == [""]:
        print_ratios(loads)


if __name__ == "__main__":
    main()
