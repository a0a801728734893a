"""The messages that travel over ZeroMQ: one msgpack map each. `docs/wire.md` specifies them."""

import threading
from math import isfinite
from typing import Any

import msgpack
import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from earstream.schemas.chunks import Chunk
from earstream.schemas.streams import StreamInfo

VERSION = 1
MAX_MESSAGE_BYTES = 16 * 2**20
MAX_REQUEST_BYTES = 64 * 2**10

# Only another program's LSL stream, on its way to a recorder, is not float32.
_DTYPES = {name: np.dtype(name) for name in ("<f4", "<f8", "<i1", "<i2", "<i4", "<i8")}
_FLOAT32, _FLOAT64 = _DTYPES["<f4"], _DTYPES["<f8"]

Message = dict[str, Any]

_packers = threading.local()


class WireError(Exception):
    """A peer sent something that is not a message of this protocol."""


def encode(type: str, **fields: Any) -> bytes:
    """A message of the given type."""
    return _pack({"v": VERSION, "type": type, **fields})


def _pack(message: Message) -> bytes:
    """As `msgpack.packb`, which would allocate a new buffer of 256 kB for each sample."""
    if not hasattr(_packers, "own"):
        _packers.own = msgpack.Packer()
    packer: msgpack.Packer = _packers.own
    return packer.pack(message)


def decode(payload: bytes, limit_bytes: int = MAX_MESSAGE_BYTES) -> Message:
    """The fields of a message, of which only `v` and `type` have been checked."""
    if len(payload) > limit_bytes:
        raise WireError(f"a message of {len(payload)} bytes is over the limit of {limit_bytes}")
    try:
        message = msgpack.unpackb(payload)
    except (ValueError, TypeError) as error:
        raise WireError("a message is not msgpack") from error
    if not isinstance(message, dict) or not isinstance(message.get("type"), str):
        raise WireError("a message is not a map with a type")
    if message.get("v") != VERSION:
        raise WireError(f"a message is not of wire version {VERSION}; update earstream everywhere")
    return message


def field(message: Message, key: str, kind: type) -> Any:
    """A field that must be there, with this type."""
    value = message.get(key)
    if not isinstance(value, kind):
        raise WireError(f'a message lacks "{key}" of type {kind.__name__}')
    return value


def encode_info(stream: str, info: StreamInfo) -> bytes:
    """A stream's description."""
    return encode("info", stream=stream, info=info.model_dump())


def decode_info(message: Message) -> StreamInfo:
    """The reverse of `encode_info`."""
    try:
        return StreamInfo.model_validate(message.get("info"))
    except ValidationError as error:
        first = error.errors()[0]
        raise WireError(f"a stream's description is wrong: {first['loc']} {first['msg']}") from None


def encode_chunk(stream: str, chunk: Chunk) -> bytes:
    """Some rows of a stream."""
    data, usable = chunk.data, chunk.usable
    message = {
        "v": VERSION,
        "type": "chunk",
        "stream": stream,
        "run": chunk.run,
        "index": chunk.index,
        "lost": chunk.lost,
        "time_s": _little_endian(chunk.time_s, _FLOAT64),
        "usable": None if usable is None else usable.tobytes(),
    }
    if data.dtype == _FLOAT32:
        message["data"] = data.tobytes()
    elif data.dtype == object:
        message |= {"data": data.ravel().tolist(), "origin": chunk.origin}
    else:
        dtype = f"<{data.dtype.kind}{data.dtype.itemsize}"
        message |= {"data": _little_endian(data, np.dtype(dtype)), "dtype": dtype}
    if chunk.paused:
        message["paused"] = True
    return _pack(message)


def _little_endian(values: NDArray[Any], dtype: np.dtype[Any]) -> bytes:
    return (values if values.dtype == dtype else values.astype(dtype)).tobytes()


def decode_chunk(message: Message, info: StreamInfo) -> Chunk:
    """The reverse of `encode_chunk`. The arrays are read-only views of the message."""
    try:
        time_s = np.frombuffer(message["time_s"], _FLOAT64)
        shape = (len(time_s), len(info.channels))
        if info.format == "string":
            if not all(isinstance(text, str) for text in field(message, "data", list)):
                raise WireError("a marker is not text")
            data = np.array(message["data"], dtype=object).reshape(shape)
        else:
            dtype = _DTYPES[message.get("dtype", "<f4")]
            data = np.frombuffer(message["data"], dtype).reshape(shape)
        flags = message.get("usable")
        usable = None if flags is None else np.frombuffer(flags, np.bool_).reshape(shape)
    except (KeyError, TypeError, ValueError) as error:
        raise WireError("a chunk's arrays do not fit the stream's description") from error
    index, lost = field(message, "index", int), field(message, "lost", int)
    if not (
        len(time_s) and 0 <= index < 2**53 and 0 <= lost < 2**53 and isfinite(sum(time_s.tolist()))
    ):
        raise WireError("a chunk is empty, or has an impossible count or time")
    paused = message.get("paused") is True
    origin = field(message, "origin", str) if "origin" in message else ""
    return Chunk(data, time_s, field(message, "run", str), index, lost, usable, paused, origin)
