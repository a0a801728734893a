"""Where a pipeline's processes listen, and how one run is kept apart from the next."""

import re
import shutil
import socket
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from pydantic import BaseModel, ValidationError

from earstream.runtime.instance.container import HOST_FROM_CONTAINER
from earstream.runtime.instance.crash_state import StateFile, state_root
from earstream.runtime.instance.ports import is_free
from earstream.runtime.instance.stacks import stack_descriptions
from earstream.runtime.transport.curve import keys_for
from earstream.schemas.errors import EarstreamError
from earstream.schemas.pipeline import Network, Pipeline
from earstream.schemas.settings import host_and_port

# Below the ports that systems hand out by themselves, and clear of LSL's and LabRecorder's.
_PORTS = range(23000, 32000)
_MAX_INSTANCES = 100


class Instance(BaseModel, defer_build=True):
    """One running copy of a pipeline."""

    name: str
    """The pipeline's name; a second copy on the same machine gets a number."""
    addresses: dict[str, str]
    """By process."""
    network: Network
    folder: Path
    supervised: bool
    is_stack: bool = False
    """Whether it runs in containers, and the addresses lead to its gateway."""
    on_host: list[str] = []
    """The processes of a stack that another pipeline runs for it, outside the containers."""

    @property
    def run(self) -> str:
        """Tells it from any other pipeline on this machine."""
        return f"{'run' if self.supervised else 'serve'}/{self.name}"

    def is_copy_of(self, name: str) -> bool:
        """Whether it runs the pipeline of this name, perhaps as a second copy."""
        return bool(re.fullmatch(rf"{re.escape(name)}(-\d+)?", self.name))

    def crash_state(self, name: str) -> StateFile:
        """Where this run keeps something across a crash."""
        return StateFile(self.folder / f"{name}.json")

    def announce(self) -> None:
        """Let `earstream status` find it."""
        self.crash_state(".instance").save(self.model_dump(mode="json"))


def running_instances() -> list[Instance]:
    """The pipelines that were started on this machine. Some may have died since."""
    found = []
    for path in sorted(state_root().glob("*/*/.instance.json")):
        try:
            found.append(Instance.model_validate(StateFile(path).load(max_age_s=float("inf"))))
        except ValidationError:
            continue
    for description in stack_descriptions():
        with suppress(ValidationError):
            found.append(Instance.model_validate_json(description))
    return found


def check_links(pipeline: Pipeline) -> None:
    """Refuse a pipeline that would send data beyond this machine unprotected."""
    feeds = [feed for each in pipeline.services.values() for feed in each.feeds]
    remote = [feed.origin for feed in feeds if feed.via == "tcp"]
    for address in [*remote, *fixed_instance(pipeline).addresses.values()]:
        if keys := keys_for(pipeline.header.network, address):
            keys.pair()


def fixed_instance(pipeline: Pipeline) -> Instance:
    """For services that are started one by one: each works out the same addresses by itself."""
    return _place(pipeline, pipeline.header.name, supervised=False)


@contextmanager
def claimed_instance(pipeline: Pipeline, groups: list[list[str]]) -> Iterator[Instance]:
    """For a supervised run: a name and ports that no other run on this machine has.

    Each of `groups` names the processes that one host runs together.
    """
    name = pipeline.header.name
    for number in range(1, _MAX_INSTANCES):
        instance_name = name if number == 1 else f"{name}-{number}"
        # A bound port is a lock that works everywhere and does not outlive a killed process.
        with socket.socket() as lock:
            try:
                lock.bind(("127.0.0.1", next(_candidate_ports(instance_name))))
            except OSError:
                continue
            lock.listen()
            instance = _place(pipeline, instance_name, supervised=True)
            for group in groups:
                _share_address(pipeline, instance, group)
            shutil.rmtree(instance.folder, ignore_errors=True)
            instance.announce()
            try:
                yield instance
            finally:
                shutil.rmtree(instance.folder, ignore_errors=True)
            return
    raise EarstreamError(f'no port is free for "{name}". Are many copies of it running?')


def _place(pipeline: Pipeline, instance_name: str, supervised: bool) -> Instance:
    network = pipeline.header.network
    addresses = {}
    taken: set[int] = set()
    for name in sorted(pipeline.processes):
        address = pipeline.services[name].wiring.address
        if address is None:
            # A run keeps clear of the ports that the same pipeline's `serve` may be about to take.
            key = f"{'run/' * supervised}{instance_name}/{name}"
            ports = (port for port in _candidate_ports(key) if port not in taken)
            port = next(port for port in ports if not supervised or is_free(port))
            address = f"{network.host.replace('{service}', name)}:{port}"
        taken.add(host_and_port(address)[1])
        addresses[name] = address
    return Instance(
        name=instance_name,
        addresses={name: addresses[name] for name in pipeline.processes},
        network=network,
        folder=state_root() / ("run" if supervised else "serve") / instance_name,
        supervised=supervised,
        on_host=[x for x, at in addresses.items() if host_and_port(at)[0] == HOST_FROM_CONTAINER],
    )


def _share_address(pipeline: Pipeline, instance: Instance, group: list[str]) -> None:
    """One host needs one address, besides those that the file asks for."""
    own = [name for name in group if not pipeline.services[name].wiring.address]
    for name in own:
        instance.addresses[name] = instance.addresses[own[0]]


def _candidate_ports(key: str) -> Iterator[int]:
    return (_PORTS[n % len(_PORTS)] for n in count(zlib.crc32(key.encode())))
