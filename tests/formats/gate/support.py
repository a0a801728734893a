"""The signal that the gate's tests write in many forms."""

import numpy as np

from tests.formats.makers import eeg, info

DATA = eeg()
BOARD = eeg(channels=8)
ROWS = len(DATA)
TIME_S = np.arange(ROWS) / 250


def warned(path, *options):
    return " ".join(info(path, *options)["warnings"])
