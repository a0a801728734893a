"""earstream's public Python API. Whatever is not exported here is private."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from earstream.runtime.stage import Stage
    from earstream.schemas.chunks import Chunk
    from earstream.schemas.errors import EarstreamError, InputError
    from earstream.schemas.streams import Channel, StreamInfo

__all__ = ["Channel", "Chunk", "EarstreamError", "InputError", "Stage", "StreamInfo"]

# Every service process imports this package, and must load only what its own stage needs.
_HOMES = {
    "Channel": "schemas.streams",
    "Chunk": "schemas.chunks",
    "EarstreamError": "schemas.errors",
    "InputError": "schemas.errors",
    "Stage": "runtime.stage",
    "StreamInfo": "schemas.streams",
}


def __getattr__(name: str) -> object:
    if name == "__version__":
        return import_module("importlib.metadata").version("earstream")
    if name not in _HOMES:
        raise AttributeError(f"module 'earstream' has no attribute {name!r}")
    return getattr(import_module(f"earstream.{_HOMES[name]}"), name)
