"""How soon an LSL consumer has decisions again, after services were killed or paused."""

import os
import signal
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pylsl
from common import print_table
from outside import inlet_of

import earstream

SERVICES = ["dejitter", "filter", "features", "bruxism", "workload", "events", "record"]
DECIDERS = ["bruxism", "workload"]
PAUSE_S = 10
LIMIT_S = 5


def back_s(inlets):
    """Until each stream has a known decision on signal that was sampled from now on."""
    began_s, found = pylsl.local_clock(), {}
    while len(found) < len(inlets):
        assert pylsl.local_clock() < began_s + 60, "the decisions did not come back"
        for name, inlet in inlets.items():
            row, stamp_s = inlet.pull_sample(0.005)
            if row and stamp_s > began_s and np.isfinite(row[0]):
                found.setdefault(name, pylsl.local_clock() - began_s)
    return [found[name] for name in inlets]


def harm(run, names, how):
    while len(pids := [x["pid"] for x in run.status() if x["service"] in names]) < len(names):
        time.sleep(0.1)
    for pid in pids:
        os.kill(pid, signal.SIGKILL if how == "killed" else signal.SIGSTOP)
    if how == "paused":
        time.sleep(PAUSE_S)
        for pid in pids:
            os.kill(pid, signal.SIGCONT)


def main():
    settings = {"acquire.port": "simulate", "simulate.script": [], "log": "quiet"}
    settings["workload.baseline_s"] = 30  # By its end the backlog is full.
    rows = []
    with (
        tempfile.TemporaryDirectory() as folder,
        earstream.start("cyton", settings, record=Path(folder, "a.xdf")) as run,
    ):
        inlets = {name: inlet_of(f"earstream-{name}", recover=True) for name in DECIDERS}
        back_s(inlets)
        for names in [*([name] for name in SERVICES), SERVICES]:
            rows.append([names[0] if len(names) == 1 else "all at once"])
            for how in ("killed", "paused"):
                harm(run, names, how)
                rows[-1] += back_s(inlets)
                time.sleep(3)  # Or the next harm would hit one that is still starting.
    header = [f"{how}: {name}" for how in ("killed", "paused") for name in DECIDERS]
    table = [[name, *(f"{seconds:.1f}" for seconds in each)] for name, *each in rows]
    print_table("Seconds until the next decision (simulated)", ["service", *header], table)
    sys.exit(0 if max(max(row[1:]) for row in rows) < LIMIT_S else "That took too long.")


if __name__ == "__main__":
    main()
