"""Starts a program, and measures it from outside."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress

import psutil
import pylsl
from common import ROOT

EARSTREAM = [sys.executable, "-m", "earstream"]
# `make bench` makes these two environments.
PEERS_PYTHON = ROOT / ".venv" / "peers" / "bin" / "python"
RELEASE_PYTHON = ROOT / ".venv" / "release" / "bin" / "python"
RELEASE = [RELEASE_PYTHON, "-m", "earstream"]
PEERS = ROOT / "benchmarks" / "peers"
ENVIRONMENT = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "PYTHONDONTWRITEBYTECODE": ""}


class Program:
    def __init__(self, process: subprocess.Popen) -> None:
        self.process = process
        self.began_s = time.perf_counter()

    def family(self) -> list[psutil.Process]:
        parent = psutil.Process(self.process.pid)
        return [parent, *parent.children(recursive=True)]

    def cpu_s(self) -> float:
        """Of all its processes and threads."""
        # Linux's id of a process's CPU clock. psutil counts in steps of 10 ms, which is too coarse.
        return sum(time.clock_gettime(~each.pid << 3 | 2) for each in self.family())

    def megabytes(self) -> float:
        """Proportional set size: what processes share counts once."""
        return sum(each.memory_full_info().pss for each in self.family()) / 1e6


@contextmanager
def running(*command):
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        env = {**ENVIRONMENT, "XDG_STATE_HOME": folder}
        process = subprocess.Popen(
            list(map(str, command)), stdout=log, stderr=log, env=env, start_new_session=True
        )
        try:
            yield Program(process)
        except Exception:
            log.seek(0)
            print(log.read()[-2000:], file=sys.stderr)
            raise
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def inlet_of(name: str, meanwhile=None, recover=False) -> pylsl.StreamInlet:
    end_s = time.monotonic() + 60
    while not (found := pylsl.resolve_byprop("name", name, timeout=0.1 if meanwhile else 2)):
        assert time.monotonic() < end_s, f"{name} did not appear"
        if meanwhile:
            meanwhile()
    inlet = pylsl.StreamInlet(found[0], recover=recover)
    inlet.open_stream(10)
    return inlet


def source(channels: int, rate_hz: int) -> pylsl.StreamOutlet:
    info = pylsl.StreamInfo("bench-in", "EEG", channels, rate_hz, "float32", "bench-in")
    info.set_channel_labels([f"C{i}" for i in range(channels)])
    info.set_channel_types("EEG")
    info.set_channel_units("microvolts")
    return pylsl.StreamOutlet(info)


def beats(seconds: float, period_s: float):
    """Yields once per period, by absolute deadlines."""
    start_s = time.perf_counter()
    for number in range(round(seconds / period_s)):
        time.sleep(max(0, start_s + number * period_s - time.perf_counter()))
        yield number
