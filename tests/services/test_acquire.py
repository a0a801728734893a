"""The `acquire` service on a simulated board, in simulated time."""

import threading
from types import SimpleNamespace

import numpy as np
import pytest

from earstream import Chunk, EarstreamError
from earstream.runtime.transport import clock
from earstream.schemas.chunks import join
from earstream.schemas.configs.acquire import AcquireSettings
from earstream.schemas.configs.dejitter import DejitterSettings
from earstream.services.acquire.service import Acquire
from earstream.services.dejitter.stage import Dejitter
from earstream.services.simulate import sd_card
from tests.services.line import Line, acquire
from tests.support import run_stage, wearer_uv


class Run(Acquire):
    """Runs until the board's clock reaches `seconds`, and calls each of `at` at its time."""

    def __init__(self, line, seconds, at=None, hops=(1,), **settings):
        self.line, self.chunks, self.events = line, [], []
        context = SimpleNamespace(
            restarted=False,
            hops=hops,
            service=SimpleNamespace(name="acquire"),
            pipeline=SimpleNamespace(services={}),
            stopping=threading.Event(),
            wait_for_start=lambda: True,
            publish=self._take,
            event=lambda text, time_s=None: self.events.append(text),
        )
        super().__init__(AcquireSettings(port="COM3", **settings), context)
        self._due = sorted({**(at or {}), seconds: lambda _: context.stopping.set()}.items())
        self.run()
        self.rows = np.concatenate([chunk.data for chunk in self.chunks])

    def open_port(self, name):
        return self.line

    def arrival_s(self):
        if self._due and self.line.time_s >= self._due[0][0]:
            self._due.pop(0)[1](self)
        return self.line.time_s

    def dejitter_events(self):
        out = run_stage(Dejitter(DejitterSettings(), self.info), self.chunks)
        return out["events"].data[:, 0].tolist() if "events" in out else []

    def _take(self, output, item):
        if isinstance(item, Chunk):
            self.chunks.append(item)
        else:
            self.info = item


@pytest.mark.parametrize("channels", [8, 16])
def test_every_sample_that_the_board_sends_is_published(channels):
    run = Run(Line(channels=channels), 3)
    assert len(run.rows) == run.line.rig.counts.sent_samples > 200
    assert run.rows[:, :channels].all()


@pytest.mark.parametrize("channels", [8, 16])
def test_rows_wait_for_the_readers_hop_and_keep_their_arrival_times(channels):
    faults = {"channels": channels, "dropouts": [{"start_s": 2.5, "seconds": 2}]}
    each, held = (Run(Line(**faults), 7, hops=hops) for hops in ({1}, {31}))
    np.testing.assert_array_equal(held.rows, each.rows)
    np.testing.assert_array_equal(join(held.chunks).time_s, join(each.chunks).time_s)
    assert held.events == each.events and held.dejitter_events() == each.dejitter_events()
    assert len(held.chunks) <= len(held.rows) // 31 + 4
    for chunk in held.chunks:
        hop_ends = [row for row in range(len(chunk)) if (chunk.index + row + 1) % 31 == 0]
        assert all(chunk.time_s[row] == chunk.time_s[-1] for row in hop_ends)
        assert np.ptp(chunk.time_s) < 0.3


@pytest.mark.skipif(clock._SLEEPLESS_CLOCK is None, reason="LSL's clock runs on during a suspend")
def test_rows_that_waited_over_a_suspend_come_before_its_gap(monkeypatch):
    running, slept_at_s = clock.now_s, []

    def sleep(run):
        slept_at_s.append(run.line.time_s)
        monkeypatch.setattr(clock, "now_s", lambda: running() - 60)

    run = Run(Line(), 4, {3: sleep}, hops={1000})
    ends_s = [chunk.time_s[-1] for chunk in run.chunks]
    assert slept_at_s[0] in ends_s
    assert (
        slept_at_s[0] < run.context.woke_s <= run.chunks[ends_s.index(slept_at_s[0]) + 1].time_s[0]
    )


@pytest.mark.parametrize("polarity", ["reference-minus-electrode", "electrode-minus-reference"])
def test_the_stated_sign_gives_the_electrodes_potential(polarity):
    run = Run(Line(), 3, polarity=polarity)
    assert run.info.meta["polarity"] == polarity
    np.testing.assert_allclose(run.info.sign * run.rows[:249, :8], wearer_uv(1)[1:], atol=0.03)


def test_measuring_one_electrode_keeps_the_others_and_is_a_pause_not_a_loss():
    def measure(label):
        return lambda run: run.command("impedance", {"channels": [label]})

    run = Run(
        Line(impedance_kohm=[50, 200], script=[]), 20, {4: measure("CH1"), 12: measure("CH2")}
    )
    assert run.status()["impedance_kohm"] == pytest.approx({"CH1": 50, "CH2": 200}, rel=0.05)
    assert [text.partition("/")[0] for text in run.dejitter_events()] == ["pause", "pause"]
    assert "board/lost" not in run.events


def test_after_an_overflow_the_settings_are_restored_at_once_and_the_cause_is_named(caplog):
    run = Run(Line(channels=16, overflows_s=[2], script=[]), 9, channels=8, gain=4)
    assert run.events == ["board/overflow", "board/lost", "board/back"]
    assert "buffer overflowed" in caplog.text and "battery" not in caplog.text
    assert np.ptp(run.rows[:, :8], axis=0).max() < 200
    (gap,) = run.dejitter_events()
    assert 2 * 250 < int(gap.removeprefix("gap/")) < 3.5 * 250


@pytest.mark.parametrize(("channels", "command"), [(8, "K"), (16, "L")])
def test_the_sd_file_holds_the_night_and_is_closed_with_the_run(channels, command):
    run = Run(Line(channels=channels), 4, sd_card_h=8)
    assert run.line.sent[-5:] == [command, "b", "s", "s", "j"]
    assert sd_card.BLOCKS[command] * 512 > 8 * 3600 * 250 * (3 + 7 * channels + 15)
    card = run.line.rig.firmware.sd_card
    assert not card.open_file and card.rows["OBCI_01.TXT"] >= len(run.rows) * channels / 8
    assert run.events == ["board/sd/OBCI_01.TXT"]


def test_the_sd_log_goes_on_unbroken_while_the_board_is_out_of_range():
    run = Run(Line(dropouts=[{"start_s": 3.002, "seconds": 12}]), 20, sd_card_h=1)
    assert run.line.rig.firmware.sd_card.rows == {"OBCI_01.TXT": 1 + len(run.rows) + 3000}
    assert run.events[1:] == ["board/lost", "board/back"]
    assert run.dejitter_events() == ["gap/3000"]


def test_a_full_sd_file_is_followed_by_the_next(monkeypatch):
    monkeypatch.setitem(sd_card.BLOCKS, "A", 150)
    run = Run(Line(), 17, sd_card_h=0.01)
    assert run.events == [
        "board/sd/OBCI_01.TXT",
        "board/lost",
        "board/sd/OBCI_02.TXT",
        "board/back",
    ]


def test_a_missing_card_is_named_before_any_sample():
    with pytest.raises(EarstreamError, match=r"could not open a file on its SD card.*inserted"):
        Run(Line(sd_card=False), 5, sd_card_h=1)


def test_the_next_participant_does_not_land_in_a_killed_runs_sd_file():
    line = Line()
    line.write("Ab")
    line.after(1)
    acquire(line)
    assert line.rig.firmware.sd_card.rows == {"OBCI_01.TXT": 251}


def test_a_pins_edges_become_markers_at_the_time_of_their_conversion():
    run = Run(Line(burst_ms=60), 6, aux="digital")
    out = run_stage(Dejitter(DejitterSettings(), run.info), run.chunks)["events"]
    assert out.data[:, 0].tolist() == ["D11/rise", "D11/fall"] * 2
    true_s = [run.line.rig.taken_s(250 * second) for second in (1, 2, 3, 4)]
    np.testing.assert_allclose(out.time_s, true_s, atol=0.02)
