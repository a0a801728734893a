"""MNE-LSL, with its default of a poll per millisecond. Arguments: channels, rate."""

import sys
import threading

from mne_lsl.lsl import StreamInfo, StreamOutlet
from mne_lsl.stream import StreamLSL

channels, rate_hz = map(int, sys.argv[1:3])
outlet = StreamOutlet(StreamInfo("bench-out", "EEG", channels, rate_hz, "float32", "m"))


def publish(data, stamps_s, info):
    outlet.push_chunk(data.astype("float32", order="C"), stamps_s[-1])
    return data, stamps_s


# Its buffer is copied with every chunk, so a short one is its best case.
stream = StreamLSL(bufsize=0.2, name="bench-in").connect(timeout=30)
stream.notch_filter(50, picks="all").filter(1, 45, picks="all").add_callback(publish)
threading.Event().wait()
