"""The compose stacks that were written on this computer: their names, and their loopback ports."""

import re
import socket
import zlib
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, count
from pathlib import Path

from pydantic import BaseModel, ValidationError

from earstream.runtime.instance.crash_state import StateFile, state_root
from earstream.runtime.instance.ports import is_free

DOOR = "+door"
"""The key of the port at which a stack's gateway describes the stack."""
DOOR_KEY = "x-earstream-door"
"""Under this key, a compose file states that port."""
# Clear of LSL's and LabRecorder's ports, and of those that services take.
_PORTS = range(18000, 22300)
_DOOR_S = 2.0
_CONNECT_S = 0.25
"""Windows takes two seconds to find that nothing listens on a loopback port."""
_MAX_BYTES = 2**20


class Claim(BaseModel, defer_build=True):
    """A stack's name and ports. They stay the same when its file is written again."""

    folder: Path | None
    """Its build context. The claim lapses when that is deleted."""
    name: str
    ports: dict[str, int]

    def save(self) -> None:
        """Keep other stacks away, and let `earstream status` find this one."""
        key = zlib.crc32(str(self.folder).encode(errors="replace"))
        StateFile(state_root() / "stacks" / f"{key:08x}.json").save(self.model_dump(mode="json"))


def claim(folder: Path | None, name: str, wanted: dict[str, int | None]) -> Claim:
    """A name and ports that no other stack has. `wanted` gives a preferred port, if any, by key.

    Without a folder, the result is the same on every computer.
    """
    claims = _claims() if folder else []
    others = [each for each in claims if each.folder != folder]
    before = next((each.ports for each in claims if each.folder == folder), {})
    name = _unused(name, others)
    ports = {key: before[key] for key in wanted if key in before}
    taken = {*ports.values(), *(port for each in others for port in each.ports.values())}
    for key, preferred in wanted.items():
        if key not in ports:
            free = (port for port in _candidates(name, preferred) if port not in taken)
            ports[key] = next(port for port in free if not folder or is_free(port))
            taken.add(ports[key])
    return Claim(folder=folder, name=name, ports=ports)


def stack_descriptions() -> list[bytes]:
    """What the running stacks say of themselves: those written here, and the working folder's."""
    doors = {each.ports[DOOR] for each in _claims()}
    with suppress(OSError):
        for path in Path().glob("*compose.y*ml"):
            stated = re.findall(rf"(?m)^{DOOR_KEY}: (\d{{1,5}})\b".encode(), path.read_bytes())
            doors.update(map(int, stated))
    answers = []
    for port in sorted(doors):
        with (
            suppress(OSError, OverflowError),
            socket.create_connection(("127.0.0.1", port), _CONNECT_S) as link,
            link.makefile("rb") as answer,
        ):
            link.settimeout(_DOOR_S)
            answers.append(answer.read(_MAX_BYTES))
    return answers


def _unused(name: str, others: list[Claim]) -> str:
    """Compose turns a project's name into lower case."""
    names = chain([name], (f"{name:.59}-{number}" for number in count(2)))
    return next(x for x in names if x.lower() not in [each.name.lower() for each in others])


def _candidates(name: str, preferred: int | None) -> Iterator[int]:
    if preferred:
        yield from range(preferred, 2**16)
    yield from (_PORTS[n % len(_PORTS)] for n in count(zlib.crc32(name.encode())))


def _claims() -> list[Claim]:
    claims = []
    for path in sorted(state_root().glob("stacks/*.json")):
        with suppress(ValidationError, OSError):
            found = Claim.model_validate(StateFile(path).load(max_age_s=float("inf")))
            if found.folder and found.folder.exists():
                claims.append(found)
    return claims
