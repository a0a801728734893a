"""ezmsg. Arguments: channels, rate, and the number of processes, which is 1 or 4."""

import sys
from itertools import pairwise

import ezmsg.core as ez
from ezmsg.lsl.inlet import LSLInfo, LSLInletUnit
from ezmsg.lsl.outlet import LSLOutletUnit
from ezmsg.sigproc.butterworthfilter import ButterworthFilter

if __name__ == "__main__":
    common = {"axis": "time", "coef_type": "sos"}
    units = {
        "IN": LSLInletUnit(info=LSLInfo(name="bench-in"), use_lsl_clock=True, processing_flags=0),
        "NOTCH": ButterworthFilter(order=1, cuton=51, cutoff=49, **common),
        "BAND": ButterworthFilter(order=4, cuton=1, cutoff=45, **common),
        "OUT": LSLOutletUnit(stream_name="bench-out", stream_type="EEG", assume_lsl_clock=True),
    }
    links = [(one.OUTPUT_SIGNAL, other.INPUT_SIGNAL) for one, other in pairwise(units.values())]
    apart = list(units.values()) if sys.argv[3] == "4" else None
    ez.run(
        components=units,
        connections=links,
        process_components=apart,
        force_single_process=not apart,
    )
