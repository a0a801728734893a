"""BrainFlow in a plain loop: the `cyton` preset's filters and band powers. Arguments: port, file.

It has no blocking read, so the loop polls. Its filters keep no state, so they run on each window.
"""

import sys
import time

import numpy as np
import pylsl
from brainflow import (
    BoardIds,
    BoardShim,
    BrainFlowInputParams,
    DataFilter,
    DetrendOperations,
    FilterTypes,
    WindowOperations,
)

BOARD = BoardIds.CYTON_DAISY_BOARD
RATE_HZ, WINDOW_ROWS, HOP_ROWS, SEGMENT_ROWS, POLL_S = 125, 250, 31, 128, 0.001
BANDS_HZ = [(1, 4), (4, 8), (8, 13), (13, 30), (30, 45)]
EEG, STAMP = BoardShim.get_eeg_channels(BOARD), BoardShim.get_timestamp_channel(BOARD)


def outlet(name, channels, rate_hz):
    return pylsl.StreamOutlet(pylsl.StreamInfo(name, "EEG", channels, rate_hz, "float32", name))


def band_powers(window_uv):
    for uv in window_uv.copy():
        DataFilter.detrend(uv, DetrendOperations.CONSTANT)
        DataFilter.perform_bandstop(uv, RATE_HZ, 49, 51, 1, FilterTypes.BUTTERWORTH, 0)
        DataFilter.perform_bandpass(uv, RATE_HZ, 1, 45, 4, FilterTypes.BUTTERWORTH, 0)
        spectrum = DataFilter.get_psd_welch(
            uv, SEGMENT_ROWS, SEGMENT_ROWS // 2, RATE_HZ, WindowOperations.HANNING
        )
        yield from (DataFilter.get_band_power(spectrum, *band) for band in BANDS_HZ)


eeg = outlet("earstream-eeg", len(EEG), RATE_HZ)
bands = outlet("earstream-bands", len(EEG) * len(BANDS_HZ), RATE_HZ / HOP_ROWS)
params = BrainFlowInputParams()
params.serial_port = sys.argv[1]
board = BoardShim(BOARD, params)
board.prepare_session()
unix_to_lsl_s = pylsl.local_clock() - time.time()
board.start_stream(streamer_params=f"file://{sys.argv[2]}:w")
window_uv, rows_since_hop = np.empty((len(EEG), 0)), 0
while True:
    if not board.get_board_data_count():
        time.sleep(POLL_S)
        continue
    data = board.get_board_data()
    data[STAMP] += unix_to_lsl_s
    eeg.push_chunk(np.ascontiguousarray(data[EEG].T, "f4"), data[STAMP].tolist())
    window_uv = np.hstack((window_uv, data[EEG]))[:, -WINDOW_ROWS:]
    rows_since_hop += data.shape[1]
    if rows_since_hop >= HOP_ROWS and window_uv.shape[1] == WINDOW_ROWS:
        rows_since_hop %= HOP_ROWS
        bands.push_sample(list(band_powers(window_uv)), data[STAMP, -1])
