"""How long the command and a service's process take to start, beside the first release."""

import os
import subprocess
import sys

import numpy as np
from common import print_table
from outside import ENVIRONMENT, RELEASE_PYTHON

from earstream.runtime.supervisor.process import CHILD_ENVIRONMENT

FILTER = "earstream.services.filter.stage"
HELP = ["-m", "earstream", "--help"]
COMMANDS = {
    "`earstream --help`": (([sys.executable, *HELP], {}), ([RELEASE_PYTHON, *HELP], {})),
    "the imports of a `filter` process": (
        (
            [sys.executable, "-c", f"import earstream.runtime.supervisor.service_main, {FILTER}"],
            CHILD_ENVIRONMENT,
        ),
        ([RELEASE_PYTHON, "-c", f"import earstream.runtime.child, {FILTER}"], {}),
    ),
}


def cpu_ms(command: list, more_environment: dict[str, str]) -> float:
    environment = {**ENVIRONMENT, **more_environment, "PYTHONSAFEPATH": "1"}
    process = subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL)
    _, process.returncode, usage = os.wait4(process.pid, 0)
    assert process.returncode == 0
    return 1000 * (usage.ru_utime + usage.ru_stime)


if __name__ == "__main__":
    rows = []
    for name, pair in COMMANDS.items():
        times_ms = np.median([[cpu_ms(*each) for each in pair] for _ in range(11)], axis=0)
        rows.append([name, *(f"{each:.0f}" for each in times_ms)])
    print_table("ms of CPU time to start", ["", "earstream", "release 0.1.0"], rows)
