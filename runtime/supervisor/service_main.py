"""A supervised service's process. It reads its plan from stdin, and exits when that closes."""

import gc

from earstream.runtime.supervisor.signals import ignore_terminal_signals

if __name__ == "__main__":
    # Before the slow imports, so that an early Ctrl-C does no harm.
    ignore_terminal_signals()
    # Imports leave next to no garbage, and searching for it would take a tenth of their time.
    gc.disable()

import os
import signal
import sys
import threading
import time
from typing import Any

from pydantic import BaseModel

from earstream.runtime.host.host import Host
from earstream.runtime.instance.addresses import Instance
from earstream.runtime.logs import configure_logs, logs_in_background, release_terminal
from earstream.runtime.transport.liblsl import silence_liblsl
from earstream.runtime.wake_lock import no_app_nap
from earstream.schemas.errors import explain
from earstream.schemas.pipeline import Pipeline

EXIT_S = 40.0
"""How long a process may take to end. A busy disk can hold up a recorder's last write."""


class Launch(BaseModel):
    """What a child process needs in order to start."""

    pipeline: Pipeline
    instance: Instance
    process: str
    restarts: int
    tallies: dict[str, Any]


def _exit_with_supervisor(pipe: int, host: Host) -> None:
    os.read(pipe, 1)
    host.request_exit()
    time.sleep(EXIT_S)
    os._exit(1)


def _die_unless_all_stop(host: Host) -> None:
    """A SIGTERM to the whole group is a stop; to this process alone, it counts as a crash."""
    if not host.stopping.wait(1.0):
        os._exit(128 + signal.SIGTERM)


def main() -> int:
    """Run one process of a pipeline."""
    # On Windows, a read that is pending on stdin itself blocks the loading of DLLs.
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    with open(pipe, "rb", closefd=False) as reader:
        line = reader.readline()
    if not line.endswith(b"\n"):
        return 1
    launch = Launch.model_validate_json(line)
    gc.freeze()
    gc.enable()
    configure_logs(launch.pipeline.header.log, launch.process)
    silence_liblsl()
    host = Host(launch.pipeline, launch.instance, [launch.process], launch.restarts, launch.tallies)
    threading.Thread(target=_exit_with_supervisor, args=(pipe, host), daemon=True).start()
    signal.signal(
        signal.SIGTERM,
        lambda *_: threading.Thread(target=_die_unless_all_stop, args=(host,), daemon=True).start(),
    )
    status = 0
    with logs_in_background() as log_writer, no_app_nap():
        try:
            host.run()
        except Exception as error:
            status, message = explain(error)
            launch.instance.crash_state(f"{launch.process}.error").save(message)
    if log_writer.is_alive():
        os._exit(status)  # A normal exit would wait for the blocked terminal.
    release_terminal()
    return status


if __name__ == "__main__":
    sys.exit(main())
