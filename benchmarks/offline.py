"""How fast `earstream process` takes 16 channels through the `cyton` preset, and in what memory."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import print_table
from outside import EARSTREAM, ENVIRONMENT, RELEASE

WRITE = """
import sys, numpy as np, earstream
from earstream.schemas.configs.acquire import AcquireSettings
from earstream.schemas.configs.simulate import SimulateSettings
from earstream.services.simulate.wearer import Wearer
path, rows = sys.argv[1], round(float(sys.argv[2]) * 3600 * 125)
cycle = Wearer(SimulateSettings(channels=16)).read(0, 90 * 250)[0].astype("f4")
data = np.resize((cycle[::2] + cycle[1::2]) / 2, (rows, 16))
info = AcquireSettings().describe_board(16).pick(range(16))
earstream.Recording(info, data, np.arange(rows) / 125).save(path)
"""


def measure(program: list, path: Path):
    """The whole command, start-up included: its seconds and its peak resident megabytes."""
    with tempfile.TemporaryDirectory() as out:
        began_s = time.perf_counter()
        command = [*program, "process", "cyton", path, "--out", out]
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=ENVIRONMENT)
        _, process.returncode, usage = os.wait4(process.pid, 0)
        assert process.returncode == 0
        return time.perf_counter() - began_s, usage.ru_maxrss / 1000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=1)
    parser.add_argument("--formats", nargs="+", default=["bdf", "csv"])
    args, rows = parser.parse_args(), []
    for suffix in args.formats:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, f"signal.{suffix}")
            # In another process, because a child's peak memory starts at its parent's.
            subprocess.run([sys.executable, "-c", WRITE, path, str(args.hours)], check=True)
            runs = [[measure(each, path) for each in (EARSTREAM, RELEASE)] for _ in range(3)]
        (seconds, megabytes), (release_s, _) = np.median(runs, axis=0)
        cells = [f"{seconds:.2f}", f"{3600 * args.hours / seconds:.0f}", f"{megabytes:.0f}"]
        rows.append([suffix.upper(), *cells, f"{release_s:.2f}"])
    header = ["input", "seconds", "times real time", "MB", "release 0.1.0, seconds"]
    print_table(f"{args.hours:g} h of simulated signal", header, rows)


if __name__ == "__main__":
    main()
