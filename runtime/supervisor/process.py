"""The supervisor's handle on one process: start it, query it and end it."""

import os
import subprocess
import sys
import threading
from contextlib import suppress
from typing import IO, Any

from earstream.runtime.contract import registry
from earstream.runtime.host.host import Host
from earstream.runtime.instance.addresses import Instance
from earstream.runtime.supervisor.child_console import popen_options, relay_output
from earstream.runtime.supervisor.service_main import Launch
from earstream.runtime.supervisor.signals import terminal_signals_blocked
from earstream.runtime.threads import BackgroundThread
from earstream.runtime.transport.control import Control
from earstream.schemas.errors import explain
from earstream.schemas.pipeline import Pipeline

Status = dict[str, Any]

CHILD_ENVIRONMENT = {
    # Each service has a core's worth of work at most, and idle BLAS threads spin.
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    # pydantic would read the metadata of every installed package, in search of plug-ins.
    "PYDANTIC_DISABLE_PLUGINS": "__all__",
}
_LAST_OUTPUT_S = 0.2


def process_groups(pipeline: Pipeline, fused: bool) -> list[list[str]]:
    """The processes that each host runs.

    Fused, a user's service still gets a thread of its own, so that it cannot hold up the rest.
    """
    own = [
        name
        for name in pipeline.processes
        if not fused or registry.is_plugin(pipeline.services[name].wiring.kind)
    ]
    shared = [name for name in pipeline.processes if name not in own]
    return [*([shared] if shared else []), *([name] for name in own)]


class ServiceProcess:
    """Runs one process of a pipeline as a child of this one."""

    restartable = True

    def __init__(self, pipeline: Pipeline, instance: Instance, group: list[str]) -> None:
        self.name = group[0]
        self.group = group
        self.pipeline = pipeline
        self.instance = instance
        self.is_plugin = registry.is_plugin(pipeline.services[self.name].wiring.kind)
        self.has_sink = any(pipeline.services[name].is_sink for name in group)
        self.control = Control(instance.addresses[self.name], instance.network, queue=False)
        self.statuses: list[Status] = []
        self.tallies: dict[str, Any] = {}
        """Each service's latest counts, which its next process goes on from."""
        self.restarts = 0
        self.failures_in_a_row = 0
        self.has_worked = False
        self.hung = False
        self.silent_s = 0.0
        self.started_s = 0.0
        self.restart_s: float | None = None
        """When it is due to be restarted; None while it runs."""

    def start(self) -> None:
        """Start it, for the first time or again."""
        launch = Launch(
            pipeline=self.pipeline,
            instance=self.instance,
            process=self.name,
            restarts=self.restarts,
            tallies=self.tallies,
        )
        with terminal_signals_blocked():
            self._process = subprocess.Popen(
                # -P keeps a user's signal.py or filter.py from hiding a module of the same name.
                [sys.executable, "-P", "-m", "earstream.runtime.supervisor.service_main"],
                stdin=subprocess.PIPE,
                **popen_options({**CHILD_ENVIRONMENT, **os.environ}),
            )
        self._relays = relay_output(self._process)
        self._exit_wanted = threading.Event()
        # A pipe holds as little as 4 kB, and a child that hangs on import never reads it.
        args = (self._process.stdin, launch.model_dump_json().encode(), self._exit_wanted)
        threading.Thread(target=_hold_stdin, args=args, daemon=True).start()

    def outcome(self) -> tuple[int, str] | None:
        """Its exit status and error message; None while it runs.

        The status is positive only for an error of its own, and negative for a kill or a crash.
        """
        status = self._process.poll()
        if status is None:
            return None
        self.request_exit()
        while self._relays:
            self._relays.pop().join(_LAST_OUTPUT_S)
        error_file = self.instance.crash_state(f"{self.name}.error")
        message = error_file.load()
        error_file.clear()
        # The status does not tell: on Windows, a killed process ends with 1, as after an error.
        return (status, message) if message else (-abs(status), f"it {_how_it_ended(status)}.")

    def request_exit(self) -> None:
        """Tell it to drain and exit."""
        self._exit_wanted.set()

    def wait(self, timeout_s: float) -> bool:
        """Whether it has exited within this time."""
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(timeout_s)
        return self._process.poll() is not None

    def kill(self) -> None:
        """End it at once."""
        self._process.kill()
        self.wait(1.0)


class FusedProcess(ServiceProcess):
    """Runs its services in a thread of this process."""

    restartable = False

    def start(self) -> None:
        self._host = Host(self.pipeline, self.instance, self.group)
        self._thread = BackgroundThread(self._host.run)
        self._thread.start()

    def outcome(self) -> tuple[int, str] | None:
        if self._thread.is_alive():
            return None
        error = self._thread.error
        return explain(error) if isinstance(error, Exception) else (0, "it ended.")

    def request_exit(self) -> None:
        self._host.request_exit()

    def wait(self, timeout_s: float) -> bool:
        self._thread.join(timeout_s)
        return not self._thread.is_alive()

    def kill(self) -> None:
        """A thread cannot be killed. It is left behind, and does not keep the process alive."""


def _how_it_ended(status: int) -> str:
    if status < 0:
        return f"was killed by signal {-status}"
    if status > 255:
        return f"crashed with status 0x{status:X}"  # Windows' codes are looked up in this form.
    if status and sys.platform == "win32":
        return f"was killed, or ended with status {status}"
    return f"ended with status {status}"


def _hold_stdin(pipe: IO[bytes], launch: bytes, exit_wanted: threading.Event) -> None:
    with suppress(OSError), pipe:
        pipe.write(launch + b"\n")
        pipe.flush()
        exit_wanted.wait()
