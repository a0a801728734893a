import pytest

from tests.support import write_ramp


@pytest.fixture
def ramp(tmp_path):
    """Five minutes in which each row's first channel is its number."""
    write_ramp(tmp_path / "ramp.txt", 75_000)
    return tmp_path / "ramp.txt"
