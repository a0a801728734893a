"""The recorder dies at each point of a write, several times in a row."""

import errno
import os
import shutil
from contextlib import suppress
from itertools import product
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from earstream import InputError
from earstream.formats import lsl_xml
from earstream.formats.xdf import chunks as xdf
from earstream.runtime.instance.crash_state import StateFile
from earstream.services.record.journal import Journal, check_writable
from earstream.services.record.rescue import rescue
from earstream.services.record.tracks import Track
from earstream.services.record.xdf_builder import XdfContents
from tests.support import chunk_of, eeg_info, load_xdf

SHARES_WRITTEN = (0, 0.5, 1)


class KilledError(Exception):
    pass


def live(backlog, dies_after=None):
    """One life of a recorder: it takes up the file, and writes what is new in the backlog."""
    journal = Journal("a.xdf", StateFile(Path("state")))
    contents = XdfContents(journal.ledger)
    if not journal.size:
        contents.pending += xdf.file_header("2026-01-01T00:00:00", {})
    contents.add("feed", Track(lsl_xml.header("eeg", "id", eeg_info(1)), eeg_info(1)), backlog, 0)
    contents.compose(0, last=dies_after is None)
    real_write = os.write

    def write(file, data):
        if dies_after is None:
            return real_write(file, data)
        real_write(file, data[: round(dies_after * len(data))])
        raise KilledError

    with mock.patch("os.write", write), suppress(KilledError):
        journal.append(bytes(contents.pending), contents.ledger())
    journal.close(finished=dies_after is None)


@pytest.mark.parametrize("deaths", list(product(SHARES_WRITTEN, repeat=3)), ids=str)
def test_every_row_is_in_the_file_once_wherever_the_recorder_died(deaths):
    signal = chunk_of(np.arange(40))
    for number, share in enumerate(deaths, 1):
        live(signal[: 10 * number], share)
    live(signal)

    assert [path.name for path in Path().glob("*.xdf")] == ["a.xdf"]
    stream = load_xdf("a.xdf")["eeg"]
    np.testing.assert_array_equal(stream["time_series"], signal.data)
    assert stream["footer"]["info"]["sample_count"] == ["40"]


def full_disk(*folders):
    """Makes every write to a file in these folders fail."""
    real_open, real_write, full = os.open, os.write, set()

    def opening(path, *args):
        file = real_open(path, *args)
        (full.add if Path(path).parent.name in folders else full.discard)(file)
        return file

    def write(file, data):
        if file in full:
            raise OSError(errno.ENOSPC, "No space left on device")
        return real_write(file, data)

    return mock.patch.multiple(os, open=opening, write=write)


@pytest.mark.posix("deleting or moving an open file")
@pytest.mark.parametrize("harm", [lambda: shutil.rmtree("d"), lambda: Path("d/a.xdf").rename("b")])
def test_a_file_that_is_deleted_or_moved_is_written_again_whole(harm, caplog):
    journal = Journal("d/a.xdf", StateFile(Path("state")))
    journal.append(b"first ", None)
    harm()
    journal.append(b"second", None)
    journal.close(finished=True)
    assert Path("d/a.xdf").read_bytes() == b"first second" and "deleted" in caplog.text


def test_what_a_full_disk_does_not_take_is_rescued_as_a_whole_recording():
    journal = Journal("d/a.xdf", StateFile(Path("state")))
    journal.append(b"first ", None)
    path, message = rescue(journal, b"second")
    journal.close(finished=True)
    assert path.read_bytes() == b"first second" and str(path) in message


def test_if_the_file_cannot_be_read_either_its_end_is_rescued_alone():
    journal = Journal("d/a.xdf", StateFile(Path("state")))
    journal.append(b"first ", None)
    with mock.patch("os.read", side_effect=OSError(errno.EIO, "unplugged")):
        message = rescue(journal, b"second")[1]
    journal.close(finished=True)
    assert Path("a.xdf.rest").read_bytes() == b"second" and "a.xdf.rest" in message
    assert not list(Path().glob("*rescued*"))


def test_no_room_is_refused_and_little_room_is_warned_of(caplog):
    with full_disk("d"), pytest.raises(InputError, match=r"cannot be written.*Free some space"):
        check_writable(Path("d/a.xdf"))
    for free_bytes, warned in ((10e9, False), (5e6, True)):
        with mock.patch("shutil.disk_usage", return_value=mock.Mock(free=free_bytes)):
            check_writable(Path("d/a.xdf"))
        assert ("only 5 MB are free" in caplog.text) == warned
    assert not list(Path("d").iterdir())


def test_state_is_kept_when_it_cannot_be_replaced():
    state = StateFile(Path("state"))
    state.save("a long first value")
    with mock.patch.object(Path, "replace", side_effect=PermissionError):
        state.save("second")
    assert state.load() == "second" and [path.name for path in Path().iterdir()] == ["state"]
