"""Publishes a stream over Lab Streaming Layer."""

from collections.abc import Iterable
from typing import Any

from earstream.formats.lsl_xml import describe
from earstream.runtime.transport.computer import computer_name
from earstream.runtime.transport.liblsl import pylsl
from earstream.schemas.chunks import Chunk
from earstream.schemas.streams import StreamInfo

_FEW_VALUES = 32
"""Up to here, pylsl takes a list sooner than an array."""


def source_id(instance_name: str, name: str) -> str:
    """The same after a restart, so that consumers carry on, and different for any other setup."""
    return f"earstream/{computer_name()}/{instance_name}/{name}"


def streams_named(names: Iterable[str], instance_name: str) -> list[str]:
    """Other programs' or runs' streams that bear one of these names. It takes a second."""
    own, names = source_id(instance_name, ""), set(names)
    seen = [each for each in pylsl.resolve_streams(1.0) if not each.source_id().startswith(own)]
    return sorted({f"{each.name()} on {each.hostname()}" for each in seen if each.name() in names})


class Outlet:
    """One LSL stream of ours."""

    def __init__(self, name: str, source_id: str, info: StreamInfo) -> None:
        self.info = info
        header = pylsl.StreamInfo(
            name, info.type, len(info.channels), info.rate_hz, info.format, source_id
        )
        _fill(header.desc(), describe(info))
        self._outlet = pylsl.StreamOutlet(header)

    @property
    def has_listener(self) -> bool:
        """Whether any inlet is open."""
        return bool(self._outlet.have_consumers())

    def push(self, chunk: Chunk) -> None:
        """Send rows, each with its own stamp."""
        if not self._outlet.have_consumers():
            return  # LSL keeps no history, so nobody would ever get them.
        stamps = chunk.time_s.tolist()
        if len(stamps) == 1 and chunk.data.size <= _FEW_VALUES:
            self._outlet.push_sample(chunk.data.tolist()[0], stamps[0])
        else:
            rows = chunk.data.tolist() if self.info.format == "string" else chunk.data
            self._outlet.push_chunk(rows, stamps if len(stamps) > 1 else stamps[0])


def _fill(node: Any, element: Any) -> None:
    for child in element:
        if len(child):
            _fill(node.append_child(child.tag), child)
        else:
            node.append_child_value(child.tag, child.text or "")
