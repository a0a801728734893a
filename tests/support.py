"""Signals, streams and files for tests."""

import importlib
import os
import re
import sys
import time
from itertools import pairwise
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import pyxdf
from hypothesis import strategies as st

from earstream import Channel, Chunk, Recording, StreamInfo
from earstream.runtime.contract.stage import collect
from earstream.runtime.streams.usability import Usability
from earstream.schemas.chunks import join
from earstream.schemas.configs.simulate import SimulateSettings
from earstream.services.simulate.wearer import Wearer

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"
ADC_STEP_UV = 4.5e6 / 24 / (2**23 - 1)


def real(name):
    need((DATA / name).exists(), f"the real recording {name} in ../shared/data")
    return DATA / name


def benchmark(name):
    """A module of `benchmarks/`, so that a test and the docs measure in the same way."""
    with mock.patch.dict(os.environ):
        sys.path.append(str(ROOT / "benchmarks"))
        return importlib.import_module(name)


def need(present, what):
    """CI on Linux must have everything, so that nothing is skipped there unnoticed."""
    if not present:
        required = os.environ.get("CI") and sys.platform == "linux"
        (pytest.fail if required else pytest.skip)(f"this test needs {what}")


def wait_until(condition, timeout_s=60, what="", every_s=0.05):
    end_s = time.monotonic() + timeout_s * float(os.environ.get("TEST_PATIENCE", "1"))
    while not (result := condition()):
        assert time.monotonic() < end_s, f"waited {timeout_s} s for {what or condition}"
        time.sleep(every_s)
    return result


def cuts(rows):
    return st.lists(st.integers(0, rows), max_size=25).map(sorted)


def eeg_info(channels=8, rate_hz=250, **changes):
    electrodes = [
        Channel(label=f"CH{i + 1}", unit="microvolts", type="EEG", full_scale=187_500)
        for i in range(channels)
    ]
    return StreamInfo(rate_hz=rate_hz, channels=electrodes, **changes)


def chunk_of(data, rate_hz=250, start_s=0.0, index=0, lost=0):
    data = np.asarray(data, dtype=np.float32).reshape(len(data), -1)
    chunk = Chunk(data, start_s + np.arange(len(data)) / rate_hz, "run", index, lost)
    return Usability(eeg_info(data.shape[1], rate_hz)).mark(chunk)


def with_gap(chunk, start, rows):
    after = chunk[start + rows :]
    after.index, after.lost = chunk.index + start, rows
    return [chunk[:start], after]


def sine(hz, amplitude, seconds, rate_hz=250):
    time_s = np.arange(round(seconds * rate_hz))[:, np.newaxis] / rate_hz
    return amplitude * np.sin(2 * np.pi * hz * time_s + 0.3)


def noise(rows, channels=1, seed=0):
    return np.random.default_rng(seed).standard_normal((rows, channels))


def rms(values):
    return np.sqrt(np.mean(np.square(values, dtype=float), axis=0))


def wearer_uv(seconds, script=None, **settings):
    script = script and [{"type": t, "start_s": at, "seconds": s} for t, at, s in script]
    return (
        Wearer(SimulateSettings(script=script, **settings)).read(0, round(250 * seconds))[0].copy()
    )


def recording_of(data_uv, rate_hz=250):
    time_s = np.arange(len(data_uv)) / rate_hz
    return Recording(eeg_info(data_uv.shape[1], rate_hz), data_uv.astype(np.float32), time_s)


def run_stage(stage, chunks, at=()):
    """Each output, whole, with the rows lost before each row; the input is also cut `at`."""
    emitted = []
    for chunk in chunks if isinstance(chunks, list) else [chunks]:
        edges = sorted(
            {0, len(chunk), *(i - chunk.index for i in at if 0 < i - chunk.index < len(chunk))}
        )
        for start, end in pairwise(edges):
            emitted += collect(stage, stage.process(chunk[start:end]))
    emitted += collect(stage, stage.finish())
    outputs = {}
    for name in {name for name, _ in emitted}:
        parts = [chunk for output, chunk in emitted if output == name]
        outputs[name] = join(parts)
        outputs[name].lost = np.concatenate([[p.lost, *[0] * (len(p) - 1)] for p in parts])
    return outputs


def assert_same_outputs(one, other, atol=0.0):
    assert one.keys() == other.keys()
    for name, chunk in one.items():
        if chunk.data.dtype == object:
            assert chunk.data.tolist() == other[name].data.tolist()
        else:
            np.testing.assert_allclose(chunk.data, other[name].data, rtol=1e-6, atol=atol)
            np.testing.assert_array_equal(chunk.usable_mask(), other[name].usable_mask())
        np.testing.assert_array_equal(chunk.time_s, other[name].time_s)
        np.testing.assert_array_equal(chunk.lost, other[name].lost)
        assert chunk.index == other[name].index


def load_xdf(path):
    """By name, as pyxdf gives them with its default options."""
    streams = pyxdf.load_xdf(path)[0]
    by_name = {stream["info"]["name"][0]: stream for stream in streams}
    assert len(by_name) == len(streams), "a stream was split in two"
    return by_name


def texts(stream):
    return [row[0] for row in stream["time_series"]]


def described(stream, key):
    return [each[key][0] for each in stream["info"]["desc"][0]["channels"][0]["channel"]]


def episodes(markers):
    edges = [m.time_s for m in markers if m.label in ("clench/start", "clench/end")]
    return list(zip(edges[::2], edges[1::2], strict=True))


def write_ramp(path, rows, channels=8):
    """A GUI file whose first channel tells each row's number, so that no loss can hide."""
    data_uv = wearer_uv(rows / 250, script=[], channels=channels)
    data_uv[:, 0] = np.arange(rows)
    step = channels // 8
    lines = ["%OpenBCI Raw EEG Data", f"%Sample Rate = {250 / step} Hz"]
    for i, row in enumerate(data_uv):
        lines.append(", ".join([str(i * step % 256), *(f"{v:.2f}" for v in row), "0.0, 0.0, 1.0"]))
    Path(path).write_text("\n".join(lines) + "\n")
    return data_uv.round(2)


def code_blocks(page):
    """The language and the text of each fenced block of a Markdown file."""
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)
