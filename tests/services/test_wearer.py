"""The simulator's synthetic wearer."""

import numpy as np

from earstream.schemas.configs.simulate import Activity, SimulateSettings
from earstream.services.simulate.wearer import Wearer
from tests.support import wearer_uv


def test_an_activity_that_is_asked_for_while_the_signal_is_being_made_is_not_lost(monkeypatch):
    wearer = Wearer(SimulateSettings(script=[]))
    make_block = wearer._make_block

    def interrupted(number):
        monkeypatch.undo()
        rows = make_block(number)
        wearer.act(Activity(type="clench", start_s=0.5, seconds=3))
        return rows

    monkeypatch.setattr(wearer, "_make_block", interrupted)
    wearer.read(0, 1)
    assert np.array_equal(wearer.read(0, 1000)[0], wearer_uv(4, [("clench", 0.5, 3)]))
