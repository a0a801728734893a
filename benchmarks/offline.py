"""How fast `earstream process` takes 16 channels through the `cyton` preset, and in what memory."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import print_table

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


def measure(path, out):
    """The whole command, start-up included: its seconds and its peak resident megabytes."""
    command = [sys.executable, "-m", "earstream", "process", "cyton", path, "--out", out, "--force"]
    began_s = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, process.returncode, usage = os.wait4(process.pid, 0)
    assert process.returncode == 0
    return time.perf_counter() - began_s, usage.ru_maxrss / 1000


if __name__ == "__main__":
    rows = []
    for suffix, hours in (("xdf", 1), ("bdf", 1), ("csv", 1), ("bdf", 10)):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, f"signal.{suffix}")
            # In another process, because a child's peak memory starts at its parent's.
            subprocess.run([sys.executable, "-c", WRITE, path, str(hours)], check=True)
            runs = [measure(path, Path(folder, "out")) for _ in range(3 if hours == 1 else 1)]
        seconds, megabytes = np.median(runs, axis=0)
        speed = f"{3600 * hours / seconds:.0f}"
        rows.append([suffix.upper(), str(hours), f"{seconds:.1f}", speed, f"{megabytes:.0f}"])
    print_table("Simulated signal", ["input", "hours", "seconds", "times real time", "MB"], rows)
