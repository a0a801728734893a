"""The whole chain from a Cyton+Daisy, with a recorder, and the loop through a user's stage."""

import argparse
import tempfile
import threading
import time
from collections import defaultdict
from pathlib import Path

import latency
import numpy as np
from common import ROOT, print_table
from outside import EARSTREAM, PEERS, PEERS_PYTHON, RELEASE, beats, inlet_of, running
from paced_board import FRAME_S, PacedBoard

import earstream

TIMED = ["eeg", "bands", "bruxism", "workload"]
UNTIMED = ["aux", "clean", "events"]
SETTLING_S = 2.5
"""The first window fills, and the clock's fit begins."""


def preset(program: list, *options: str):
    def command(port: str, folder: str) -> list:
        file = Path(folder, "chain.xdf")
        settings = [f"--set=acquire.port={port}", f"--record={file}", "--wait-for-consumers"]
        return [*program, "run", "cyton", *settings, *options]

    return command, TIMED, UNTIMED


def brainflow(port: str, folder: str) -> list:
    return [PEERS_PYTHON, PEERS / "with_brainflow.py", port, Path(folder, "chain.csv")]


PROGRAMS = {
    "earstream": preset(EARSTREAM),
    "release 0.1.0": preset(RELEASE),
    "earstream, `--fused`": preset(EARSTREAM, "--fused"),
    "release 0.1.0, `--fused`": preset(RELEASE, "--fused"),
    "BrainFlow": (brainflow, ["eeg", "bands"], []),
}


def send_frames(board: PacedBoard, seconds: float, settled=lambda: None) -> np.ndarray:
    """When each row's last frame was sent. A Daisy's row takes two."""
    board.started.join()
    sent_s = []
    for number in beats(SETTLING_S + seconds, FRAME_S):
        if number == round(SETTLING_S / FRAME_S) - 50:
            settled()
        sent_s.append(time.perf_counter())
        board.send(number)
    return np.array(sent_s[1::2])


def measure(command, timed: list[str], untimed: list[str], seconds: float):
    """Each timed stream's latencies in ms; then CPU and memory. Every stream has a listener."""
    board, arrivals, began = PacedBoard(SETTLING_S + seconds, 16), defaultdict(list), []
    with tempfile.TemporaryDirectory() as folder, running(*command(board.port, folder)) as program:
        inlets = {name: inlet_of(f"earstream-{name}") for name in timed + untimed}
        done = threading.Event()

        def listen(name: str) -> None:
            while (stamp_s := inlets[name].pull_sample(0.3)[1]) or not done.is_set():
                if stamp_s:
                    arrivals[name].append((stamp_s, time.perf_counter()))

        listeners = [threading.Thread(target=listen, args=(name,)) for name in timed]
        for listener in listeners:
            listener.start()
        sent_s = send_frames(
            board, seconds, lambda: began.extend([program.cpu_s(), time.perf_counter()])
        )
        cpu = 100 * (program.cpu_s() - began[0]) / (time.perf_counter() - began[1])
        done.set()
        for listener in listeners:
            listener.join()
        megabytes = program.megabytes()
    # Programs differ in whether they keep the board's placeholder, so rows count from the end.
    eeg_stamps_s = np.array(arrivals["eeg"])[-len(sent_s) :, 0]
    assert len(eeg_stamps_s) == len(sent_s), "rows were lost"
    latencies_ms = {}
    for name in timed:
        stamps_s, arrived_s = np.array(arrivals[name]).T
        # A window bears the stamp of its last row.
        rows = np.abs(stamps_s[:, np.newaxis] - eeg_stamps_s).argmin(axis=1)
        latencies_ms[name] = 1000 * (arrived_s - sent_s[rows])[rows >= SETTLING_S / FRAME_S / 2]
    return latencies_ms, [cpu, megabytes]


def users_loop(seconds: float, *options: str) -> np.ndarray:
    """The ms from a frame's last byte, through `filter` and a user's stage, to their script."""
    board, arrived_s = PacedBoard(SETTLING_S + seconds, 16), []
    pipeline = ROOT / "benchmarks" / "peers" / "users_stage.toml"
    command = [*EARSTREAM, "run", pipeline, f"--set=acquire.port={board.port}", *options]
    with running(*command) as program, earstream.connect("users_stage", 60) as run:
        values = run.subscribe("rectify")
        sent = []
        sender = threading.Thread(target=lambda: sent.append(send_frames(board, seconds)))
        sender.start()
        while (chunk := values.get(1.0)) or sender.is_alive():
            arrived_s += [time.perf_counter()] * len(chunk or ())
    del program
    rows = round(seconds / FRAME_S / 2)
    return 1000 * (np.array(arrived_s[-rows:]) - sent[0][-rows:])


def quantiles(latencies_ms: list[np.ndarray]) -> str:
    return "{:.2f} / {:.1f}".format(*np.quantile(np.concatenate(latencies_ms), [0.5, 0.99]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=6)
    parser.add_argument("--only", nargs="*", default=[""], help="words in the programs' names")
    args = parser.parse_args()
    runs = {name: [] for name in PROGRAMS if any(word in name for word in args.only)}
    bare = []
    for _ in range(args.rounds):
        bare.append(latency.measure(latency.commands(16, 250)[latency.BARE], 16, 250, 1, 3))
        for name, found in runs.items():
            found.append(measure(*PROGRAMS[name], args.seconds))
    bare_ms = np.median(np.concatenate([each for each, _ in bare]))
    bare_cpu = np.median([costs[0] for _, costs in bare])
    table, ratios = [], []
    for name, found in runs.items():
        by_stream = {stream: [each[stream] for each, _ in found] for stream in found[0][0]}
        cpu, megabytes = np.median([costs for _, costs in found], axis=0)
        cells = [quantiles(by_stream[x]) if x in by_stream else "" for x in TIMED]
        table.append([name, *cells, f"{cpu:.1f}", f"{megabytes:.0f}"])
        medians_ms = [np.median(np.concatenate(by_stream.get(x, [[np.nan]]))) for x in TIMED[2:]]
        ratios.append([name, f"{cpu / bare_cpu:.2f}", *(f"{x / bare_ms:.1f}" for x in medians_ms)])
    title = "ms from a frame's last byte to each LSL stream, median / 99th percentile"
    print_table(title, ["", *TIMED, "% of a core", "MB"], table)
    title = f"Against the bare loop, which takes {bare_cpu:.1f} % of a core and {bare_ms:.2f} ms"
    print_table(title, ["", "CPU", *TIMED[2:]], ratios)
    if args.only == [""]:
        modes = {"a process each": [], "`--fused`": ["--fused"]}
        table = [[name, quantiles([users_loop(10, *x)])] for name, x in modes.items()]
        print_table("ms through a user's stage to their script", ["", "median / 99th"], table)


if __name__ == "__main__":
    main()
