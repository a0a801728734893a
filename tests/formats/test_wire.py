import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from earstream.formats import wire
from earstream.schemas.chunks import markers
from earstream.schemas.streams import MARKERS
from tests.support import chunk_of, eeg_info, noise


def test_a_chunk_travels_whole():
    data = noise(5, 8)
    data[2, 3] = np.nan
    sent = chunk_of(data, index=7, lost=2)
    got = wire.decode_chunk(wire.decode(wire.encode_chunk("s", sent)), eeg_info())
    assert (got.run, got.index, got.lost) == ("run", 7, 2)
    for name in ("data", "time_s", "usable"):
        np.testing.assert_array_equal(getattr(got, name), getattr(sent, name))


def test_markers_stay_text():
    sent = markers(["<b>Ünï</b>", ""], [1.0, 2.0])
    got = wire.decode_chunk(wire.decode(wire.encode_chunk("s", sent)), MARKERS)
    assert got.data.tolist() == sent.data.tolist()


values = st.none() | st.integers(-(2**63), 2**63) | st.text() | st.binary() | st.lists(st.floats())


@settings(max_examples=200)
@given(st.sampled_from(["time_s", "data", "usable", "run", "index", "lost", "v", "type"]), values)
def test_a_damaged_field_gives_a_consistent_chunk_or_our_error(key, value):
    message = msgpack.unpackb(wire.encode_chunk("s", chunk_of(noise(2, 8))))
    try:
        chunk = wire.decode_chunk(wire.decode(msgpack.packb({**message, key: value})), eeg_info())
    except wire.WireError:
        return
    assert chunk.data.shape == (len(chunk), 8)
    assert chunk.index >= 0 <= chunk.lost


@given(st.binary())
def test_bytes_that_are_no_message_give_our_error(payload):
    with pytest.raises(wire.WireError):
        wire.decode(payload)
