"""The whole chain from a Cyton+Daisy, with a recorder, and the loop through a user's stage."""

import argparse
import tempfile
import threading
from collections import defaultdict
from pathlib import Path

import latency
import numpy as np
from common import print_table
from outside import EARSTREAM, PEERS, PEERS_PYTHON, RELEASE, beats, inlet_of, running
from paced_board import FRAME_S, PacedBoard
from pylsl import local_clock

import earstream

TIMED = ["eeg", "bands", "bruxism", "workload"]
LISTENERS = {
    "a listener on the decisions": ["bruxism", "workload"],
    "a listener on every stream": [*TIMED, "aux", "clean", "events"],
}
BRAINFLOW = "BrainFlow"
SETTLING_S = 2.5
"""The first window fills, and the clock's fit begins."""


def command_of(name: str, streams: list[str], port: str, folder: str) -> list:
    if name == BRAINFLOW:
        return [PEERS_PYTHON, PEERS / "with_brainflow.py", port, Path(folder, "chain.csv")]
    program = RELEASE if "release" in name else EARSTREAM
    options = [f"--set=acquire.port={port}", f"--record={Path(folder, 'chain.xdf')}"]
    options += ["--fused"] * ("fused" in name) + ["--wait-for-consumers"] * ("events" in streams)
    return [*program, "run", "cyton", *options]


def send_frames(board: PacedBoard, seconds: float, settled=lambda: None) -> np.ndarray:
    """When each row's last frame was sent. A Daisy's row takes two."""
    board.started.join()
    sent_s = []
    for number in beats(SETTLING_S + seconds, FRAME_S):
        if number == round(SETTLING_S / FRAME_S) - 50:
            settled()
        sent_s.append(local_clock())
        board.send(number)
    return np.array(sent_s[1::2])


def measure(name: str, streams: list[str], seconds: float):
    """Each timed stream's latencies in ms; then CPU and memory."""
    if name == BRAINFLOW:
        streams = ["eeg", "bands"] if "eeg" in streams else ["bands"]
    board, arrivals, began = PacedBoard(SETTLING_S + seconds, 16), defaultdict(list), []
    with (
        tempfile.TemporaryDirectory() as folder,
        running(*command_of(name, streams, board.port, folder)) as program,
    ):
        inlets = {each: inlet_of(f"earstream-{each}") for each in streams}
        done = threading.Event()

        def listen(stream: str) -> None:
            while (stamp_s := inlets[stream].pull_sample(0.3)[1]) or not done.is_set():
                if stamp_s:
                    arrivals[stream].append((stamp_s, local_clock()))

        listeners = [threading.Thread(target=listen, args=(x,)) for x in streams if x in TIMED]
        for listener in listeners:
            listener.start()
        sent_s = send_frames(board, seconds, lambda: began.extend([program.cpu_s(), local_clock()]))
        cpu = 100 * (program.cpu_s() - began[0]) / (local_clock() - began[1])
        done.set()
        for listener in listeners:
            listener.join()
        megabytes = program.megabytes()
    assert len(arrivals) == len(listeners), "a stream stayed empty"
    assert "eeg" not in streams or len(arrivals["eeg"]) >= len(sent_s), "rows were lost"
    latencies_ms = {}
    for stream, found in arrivals.items():
        stamps_s, arrived_s = np.array(found).T
        # A window bears the stamp of its last row, which lies within a frame of its sending.
        rows = np.abs(stamps_s[:, np.newaxis] - sent_s).argmin(axis=1)
        latencies_ms[stream] = 1000 * (arrived_s - sent_s[rows])[rows >= SETTLING_S / FRAME_S / 2]
    return latencies_ms, [cpu, megabytes]


def users_loop(seconds: float, fused: bool) -> np.ndarray:
    """The ms from a frame's last byte, through `filter` and a user's stage, to their script."""
    board, arrived_s, sent = PacedBoard(SETTLING_S + seconds, 16), [], []
    settings = {"acquire.port": board.port, "log": "quiet"}
    with earstream.start(PEERS / "users_stage.toml", settings, fused=fused) as run:
        values = run.subscribe("rectify")
        sender = threading.Thread(target=lambda: sent.append(send_frames(board, seconds)))
        sender.start()
        while (chunk := values.get(0.5)) or sender.is_alive():
            arrived_s += [local_clock()] * len(chunk or ())
    rows = round(seconds / FRAME_S / 2)
    assert len(arrived_s) == len(sent[0]), "rows were lost"
    return 1000 * (np.array(arrived_s[-rows:]) - sent[0][-rows:])


def quantiles(latencies_ms: np.ndarray) -> str:
    return "{:.2f} / {:.1f}".format(*np.quantile(latencies_ms, [0.5, 0.99]))


def print_results(title: str, runs: dict[str, list], bare_ms: float, bare_cpu: float) -> None:
    table = []
    for name, found in runs.items():
        by_stream = {x: np.concatenate([each[x] for each, _ in found]) for x in found[0][0]}
        cpu, megabytes = np.median([costs for _, costs in found], axis=0)
        cells = [quantiles(by_stream[x]) if x in by_stream else "" for x in TIMED]
        decision = f"{np.median(by_stream['bruxism']) / bare_ms:.1f}" if name != BRAINFLOW else ""
        costs = [f"{cpu:.1f}", f"{megabytes:.0f}", f"{cpu / bare_cpu:.2f}", decision]
        table.append([name, *cells, *costs])
    header = ["", *TIMED, "% of a core", "MB", "CPU, in bare loops", "bruxism, in bare loops"]
    print_table(f"With {title}: ms from a frame's last byte, median / 99th", header, table)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--seconds", type=float, default=5)
    parser.add_argument("--only", nargs="*", default=[""], help="words in the programs' names")
    args = parser.parse_args()
    names = [f"{x}{mode}" for mode in ("", ", `--fused`") for x in latency.OURS] + [BRAINFLOW]
    names = [name for name in names if any(word in name for word in args.only)]
    runs, bare = {title: {name: [] for name in names} for title in LISTENERS}, []
    for _ in range(args.rounds):
        for title, streams in LISTENERS.items():
            bare.append(latency.measure(latency.commands(16, 250)[latency.BARE], 16, 250, 1, 2))
            for name, found in runs[title].items():
                found.append(measure(name, streams, args.seconds))
    bare_ms = np.median(np.concatenate([each for each, _ in bare]))
    bare_cpu = np.median([costs[0] for _, costs in bare])
    print(f"\nThe bare loop takes {bare_cpu:.1f} % of a core and {bare_ms:.2f} ms.")
    for title, found in runs.items():
        print_results(title, found, bare_ms, bare_cpu)
    modes = {"a process each": False, "`--fused`": True}
    table = [[name, quantiles(users_loop(args.seconds, x))] for name, x in modes.items()]
    print_table("ms through a user's stage to their script", ["", "median / 99th"], table)


if __name__ == "__main__":
    main()
