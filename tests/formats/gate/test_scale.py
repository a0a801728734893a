"""A file's stated unit, against the size of its values."""

import pytest
from numpy.testing import assert_allclose

import earstream
from tests.formats import makers as make
from tests.formats.gate.support import DATA, warned
from tests.formats.makers import LABELS, eeg, info
from tests.support import sine


@pytest.mark.parametrize("offset_uv", [0, 40_000])
def test_the_guis_bdf_is_read_in_microvolts_whichever_version_wrote_it(offset_uv):
    data = eeg(channels=8) + offset_uv + sine(0.2, offset_uv / 100, 9)
    assert_allclose(earstream.read(make.gui_bdf(data)).data, data, atol=0.51)
    assert "--unit uV" in warned("a.bdf")
    assert_allclose(earstream.read("a.bdf", unit="uV").data, data * make.COUNT_UV, atol=0.05)
    assert_allclose(earstream.read(make.gui_bdf(data / make.COUNT_UV)).data, data, atol=0.05)
    assert not warned("a.bdf")


def test_a_gui_bdf_that_could_be_either_names_the_option_that_settles_it():
    data = 4 * eeg(channels=8)
    assert "--unit 44.74" in warned(make.gui_bdf(data))
    assert_allclose(earstream.read("a.bdf", unit=44.74).data, data, atol=1.1)
    assert not warned("a.bdf", "--unit", "44.74")
    assert not warned(make.gui_bdf(data, date="12.03.19"))


@pytest.mark.parametrize(
    ("unit", "scale", "advice", "option"),
    [
        ("microvolts", 1e-6, '--unit "V"', "V"),
        ("microvolts", 1e-3, '--unit "mV"', "mV"),
        ("volts", 1, '--unit "uV"', "uV"),
        ("mV", 1, '--unit "uV"', "uV"),
        ("counts", 44.74, "--unit N", 0.02235),
        ("", 44.74, "--unit N", 0.02235),
    ],
)
def test_a_unit_in_which_eeg_cannot_be_gets_a_warning_with_the_right_one(
    unit, scale, advice, option
):
    path = make.xdf(make.amplifier(DATA * scale, unit=unit))
    assert advice in warned(path)
    assert not warned(path, "--unit", option)
    assert_allclose(earstream.read(path, unit=option).data, DATA, atol=0.01)


@pytest.mark.parametrize("unit", ["microV", "\xb5V", "\xc2\xb5V", "UV", "uVolt", "[uV]"])
def test_each_spelling_of_microvolts_is_understood(unit):
    signals = make.electrodes(DATA)[:2] + make.electrodes(DATA, unit)[2:]
    facts = info(make.edf(signals))
    assert (facts["channels"], facts["warnings"]) == (LABELS, [])
