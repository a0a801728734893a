"""What the pages show of users' own streams, two people, slow services and neurofeedback."""

import os
import signal

import pytest
from playwright.sync_api import expect

from tests.processes import BURSTS, command, statuses
from tests.support import ROOT, wait_until

ANY_PORT = "--set=dashboard.port=0"


def picture(page, canvas="traces"):
    return page.evaluate(
        f"new Promise(done => requestAnimationFrame(() => done({canvas}.toDataURL())))"
    )


@pytest.mark.posix("SIGSTOP")
def test_own_streams_pause_zoom_and_a_slow_recorder_that_keeps_its_button(page, launch):
    options = ("--dashboard", ANY_PORT, BURSTS, "--set=hang_s=300")
    page.goto(launch("run", ROOT / "examples/envelope.toml", *options).url)
    expect(page.locator("#state")).to_have_text("● Live")
    for stream in ("dejitter.aux", "quality", "envelope"):
        page.select_option("#source", stream)
    expect(page.locator("#waterfall")).to_be_visible()
    page.click("#record")
    expect(page.locator("#record")).to_have_text("Stop")

    page.click("#pause")
    held, rows = picture(page), statuses(5)["record"]["rows"]
    wait_until(lambda: statuses(5)["record"]["rows"] > rows + 250)
    assert picture(page) == held
    page.select_option("#span", "2")
    assert picture(page) != held
    page.select_option("#span", "10")
    assert picture(page) == held
    page.click("#pause")
    assert picture(page) != held

    os.kill(pid := statuses(5)["record"]["pid"], signal.SIGSTOP)
    expect(page.locator("[data-service=record]")).to_contain_text("slow")
    expect(page.locator("#record")).to_be_visible()
    os.kill(pid, signal.SIGCONT)
    page.click("#record")
    expect(page.locator("#record")).to_have_text("Record")


def test_each_person_has_their_own_electrodes_decisions_and_events(page, launch):
    boards = [f"--set={person}.port=simulate" for person in ("p1", "p2")]
    boards += [
        f"--set={name}.{x}"
        for name in ("simulate", "simulate-2")
        for x in ("script=[]", "burst_ms=60")
    ]
    page.goto(launch("run", "two-people", "--fused", "--dashboard", ANY_PORT, *boards).url)
    expect(page.locator("#verdict-p1-bruxism")).to_contain_text("none")
    expect(page.locator("#verdict-p2-bruxism")).to_be_hidden()
    page.select_option("#person", "p2")
    expect(page.locator("#source")).to_have_value("p2-filter")
    command("simulate-2", "act", type="loose", channel=3, seconds=600)
    expect(page.locator("[data-label=CH3]")).to_have_class("bad")
    expect(page.locator("#events")).to_contain_text("command/simulate-2/act")
    page.select_option("#person", "p1")
    expect(page.locator("#source")).to_have_value("p1-filter")
    expect(page.locator("[data-label=CH3]")).to_have_class("good")
    expect(page.locator("#events")).not_to_contain_text("simulate-2")


def test_the_participants_disc_passes_its_ring_when_alpha_rises(page, launch):
    quiet = ("--set=acquire.port=simulate", "--set=simulate.script=[]", "--set=score.baseline_s=5")
    page.goto(launch("run", "neurofeedback", "--fused", ANY_PORT, BURSTS, *quiet).url)
    page.goto(page.locator("#participant:visible").evaluate("link => link.href"))
    page.click("#begin")
    expect(page.locator("#disc")).not_to_have_class("resting")
    command("simulate", "act", type="eyes_closed", seconds=60)
    expect(page.locator("#disc")).to_have_class("rewarded")
    wait_until(lambda: float(page.evaluate("disc.style.scale")) > 1 and page.evaluate("tones"))
    command("simulate", "act", type="clench", seconds=5)
    expect(page.locator("#words")).to_have_text("Relax your face and jaw.")
