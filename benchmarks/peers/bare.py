"""The floor: pylsl and scipy in one loop, with no checks. Arguments: channels, rate."""

import sys

import numpy as np
import pylsl
from scipy import signal

channels, rate_hz = map(int, sys.argv[1:3])
notch = signal.tf2sos(*signal.iirnotch(50, 25, rate_hz))
sos = np.vstack((notch, signal.butter(4, (1, 45), "bandpass", fs=rate_hz, output="sos")))
state = np.zeros((len(sos), 2, channels))
inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", "bench-in")[0])
outlet = pylsl.StreamOutlet(pylsl.StreamInfo("bench-out", "EEG", channels, rate_hz, "float32", "b"))
while True:
    data, stamps_s = inlet.pull_chunk(1.0, min_samples=1, as_numpy=True)
    if len(stamps_s):
        data, state = signal.sosfilt(sos, data, axis=0, zi=state)
        outlet.push_chunk(data, stamps_s[-1])
