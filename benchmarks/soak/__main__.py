"""Hours of 16-channel signal through a process per service, fast, under CPU load and faults.

It needs Linux, and runs in mount and network namespaces of its own: a small disk, loopback only.
"""

import argparse
import os
import pty
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from contextlib import ExitStack, suppress
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path.append(str(HERE.parent))

import common  # noqa: E402
import psutil  # noqa: E402
import pylsl  # noqa: E402
from audit import audit  # noqa: E402
from faults import HARMLESS, KILLING, Faults, Markers  # noqa: E402

import earstream  # noqa: E402

KILLING_SHARE = 0.7
"""After this share of the faults, no process is killed any more, so that a leak would show."""
PARTS = 10


def board(seconds, chance):
    def spans(every_s, longest_s):
        starts_s = sorted(chance.uniform(300, seconds) for _ in range(int(seconds / every_s)))
        listed = (
            f"{{start_s={s:.1f}, seconds={chance.uniform(0.1, longest_s):.1f}}}" for s in starts_s
        )
        return f"[{', '.join(listed)}]"

    faults = "clock_ppm=2000, drift_ppm=50, loss=0.001, corrupt=0.0005"
    return f"{{channels=16, {faults}, dropouts={spans(900, 12)}, unplug={spans(3600, 20)}}}"


def start(folder, terminal, args, chance):
    settings = {
        "name": "soak",
        "backlog_s": 60,
        "acquire.kind": "fast_board:FastAcquire",
        "acquire.port": "fast",
        "acquire.speed": args.speed,
        "acquire.origin_s": pylsl.local_clock(),
        "acquire.board": board(args.faults * args.every * args.speed, chance),
        "record.require": "['cues']",
    }
    command = [sys.executable, "-m", "earstream", "run", "cyton", f"--record={folder}/disk/a.xdf"]
    command += [f"--set={key}={value}" for key, value in settings.items()]
    env = {"PYTHONPATH": str(HERE / "sleepy"), "SOAK_SLEPT_FILE": str(folder / "slept")}
    return subprocess.Popen(
        command, stderr=terminal, cwd=HERE, env=os.environ | env, start_new_session=True
    )


def soak(folder, args, markers):
    """Returns the run's exit status, the faults, and each process's peak memory in each part."""
    chance, (master, terminal) = random.Random(args.seed), pty.openpty()
    log = threading.Thread(target=copy, args=(master, args.log), daemon=True)
    log.start()
    peaks_mb = defaultdict(lambda: [0.0] * PARTS)
    with ExitStack() as stack:
        for _ in range(args.busy_loops):
            load = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
            stack.callback(load.kill)
        supervisor = stack.enter_context(start(folder, terminal, args, chance))
        stack.callback(supervisor.kill)
        with earstream.connect("soak", timeout_s=180) as run:
            sender = threading.Thread(target=markers.send_until_stopped, args=(run,), daemon=True)
            sender.start()
            faults = Faults(run, supervisor.pid, terminal, folder, markers, chance)
            while (share := faults.counts.total() / args.faults) < 1:
                assert supervisor.poll() is None, "the run has ended by itself"
                next_s = time.monotonic() + args.every
                faults.inflict(HARMLESS | KILLING if share < KILLING_SHARE else HARMLESS)
                for name, pid in {**faults.pids(), "supervisor": supervisor.pid}.items():
                    with suppress(psutil.NoSuchProcess):
                        part, megabytes = (
                            int(PARTS * share),
                            psutil.Process(pid).memory_info().rss / 1e6,
                        )
                        peaks_mb[name][part] = max(peaks_mb[name][part], megabytes)
                time.sleep(max(0, next_s - time.monotonic()))
            faults.set_terminal(stalled=False)
            time.sleep(10)
            markers.stopping.set()
            sender.join()
            time.sleep(1)
        os.killpg(supervisor.pid, signal.SIGINT)
        return supervisor.wait(120), faults.counts, peaks_mb


def copy(master, path):
    with Path(path).open("wb", buffering=0) as log, suppress(OSError):
        while True:
            log.write(os.read(master, 4096))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=500)
    parser.add_argument("--every", type=float, default=1.5, help="seconds from fault to fault")
    parser.add_argument("--speed", type=float, default=20)
    parser.add_argument(
        "--busy-loops", type=int, default=1, help="processes that only load the CPU"
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--log", default=os.devnull, help="a file for the run's log")
    parser.add_argument("--keep", help="a file for a copy of the recording")
    args = parser.parse_args()
    if "SOAK_FOLDER" not in os.environ:
        with tempfile.TemporaryDirectory() as name:
            mount = 'mount -t tmpfs -o size=1g none "$SOAK_FOLDER/disk"'
            script = f'{mount} && ip link set lo up && exec "$@"'
            Path(name, "disk").mkdir()
            command = ["unshare", "-rmn", "sh", "-c", script, "sh", sys.executable, *sys.argv]
            sys.exit(subprocess.call(command, env=os.environ | {"SOAK_FOLDER": name}))

    folder, markers, began_s = Path(os.environ["SOAK_FOLDER"]), Markers(), time.monotonic()
    os.environ["XDG_STATE_HOME"] = str(folder / "disk" / "state")
    (folder / "slept").write_bytes(bytes(8))
    status, counts, peaks_mb = soak(folder, args, markers)
    minutes = (time.monotonic() - began_s) / 60
    if args.keep:
        shutil.copy(folder / "disk" / "a.xdf", args.keep)
    rows, adds_up = audit(folder / "disk" / "a.xdf", markers)

    print(f"\n{rows[0][1] / 125 / 3600:.1f} hours of simulated signal in {minutes:.0f} minutes.")
    print(f"Exit status {status}. Load average of the last 15 minutes: {os.getloadavg()[2]:.1f}.")
    common.print_table("Faults", list(counts), [[str(count) for count in counts.values()]])
    table = [[name, *map(str, (*x, x[0] - x[1] - x[2]))] for name, *x in rows]
    common.print_table("Rows", ["", "sent", "recorded", "announced", "margin", "difference"], table)
    table = [[name, *(f"{mb:.0f}" for mb in each)] for name, each in peaks_mb.items()]
    title = "Peak resident memory in each tenth of the run, in MB"
    common.print_table(title, ["", *map(str, range(1, PARTS + 1))], table)
    leaks = any(each[-1] > 1.05 * max(each[:-1]) for each in peaks_mb.values())
    sys.exit("The soak failed." if status or leaks or not adds_up else 0)


if __name__ == "__main__":
    main()
