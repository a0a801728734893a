"""How long the command and a service's process take to start, beside the first release."""

import os
import subprocess
import sys

import numpy as np
from common import print_table
from outside import ENVIRONMENT, RELEASE_PYTHON

from earstream.runtime.supervisor.process import CHILD_ENVIRONMENT

HELP = ["-m", "earstream", "--help"]
# With nothing on its standard input, a service's process ends once it has imported the runtime.
COMMANDS = {
    "`earstream --help`": (([sys.executable, *HELP], {}), ([RELEASE_PYTHON, *HELP], {})),
    "the imports of a service's process": (
        ([sys.executable, "-m", "earstream.runtime.supervisor.service_main"], CHILD_ENVIRONMENT),
        ([RELEASE_PYTHON, "-m", "earstream.runtime.child"], {}),
    ),
}


def cpu_ms(command: list, more_environment: dict[str, str]) -> float:
    environment = {**ENVIRONMENT, **more_environment, "PYTHONSAFEPATH": "1"}
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, env=environment, **pipes) as process:
        assert not process.stderr.read()
        _, process.returncode, usage = os.wait4(process.pid, 0)
    return 1000 * (usage.ru_utime + usage.ru_stime)


if __name__ == "__main__":
    rows = []
    for name, pair in COMMANDS.items():
        times_ms = np.median([[cpu_ms(*each) for each in pair] for _ in range(11)], axis=0)
        rows.append([name, *(f"{each:.0f}" for each in times_ms)])
    print_table("ms of CPU time to start", ["", "earstream", "release 0.1.0"], rows)
