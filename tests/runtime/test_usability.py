import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from earstream import Chunk
from earstream.runtime.streams.usability import Usability
from earstream.schemas.chunks import join
from earstream.schemas.configs.acquire import AcquireSettings
from tests.support import cuts, eeg_info, noise


@given(cuts(12))
def test_zeros_after_a_jump_are_a_filled_packet_and_a_quiet_signals_zeros_are_not(at):
    filled = [900, 901, 0, 0, 0, 0, 902, 0, 903, 904, 0, 0]
    quiet = [2, 1, 2, 1, 3, -1, 1, 2, 0, 0, 1, 2]
    data, usability = np.array([filled, quiet], dtype=np.float32).T, Usability(eeg_info(2))
    pieces = [Chunk(x, np.zeros(len(x))) for x in np.split(data, at) if len(x)]
    usable = np.concatenate([usability.mark(x).usable_mask() for x in pieces])
    assert np.flatnonzero(~usable[:, 0]).tolist() == [3, 4, 5, 11]
    assert usable[:, 1].all()


@given(st.lists(st.sampled_from([0.0, 0.0, 1.0, 60.0, -3.0, 1e9, np.nan]), min_size=1, max_size=20))
def test_a_row_at_a_time_is_marked_as_all_rows_at_once(levels):
    data = noise(15 * len(levels), 3).astype(np.float32)
    data[:, 1] = np.repeat(levels, 15)
    data[::2, 1] += np.repeat(levels, 15)[::2] == 1
    info = AcquireSettings().describe_board(8).pick(range(3))
    rows, single = Chunk(data, np.arange(len(data)) / 250), Usability(info)
    each = join([single.mark(rows[i : i + 1]) for i in range(len(rows))])
    np.testing.assert_array_equal(each.usable_mask(), Usability(info).mark(rows).usable_mask())
