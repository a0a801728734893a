"""Whole studies in Chromium, from the command line, against the simulated board."""

import json
import shutil
import socket
import subprocess
from pathlib import Path

import h5py
import mne
import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import earstream
from tests.pages import click, start_block
from tests.processes import BURSTS, cli, command
from tests.services.study.support import everything_in
from tests.support import ROOT, need, wait_until

SHORT = """
name = "short"
languages = ["en", "de"]
days = [["mood", "task"], ["task"]]
preparation = ["Stick them on."]
[home]
server = "http://127.0.0.1:PORT"
day_hours = 1
consent = "I take part."
[scenarios.mood]
title = "Mood"
questionnaire = "mood"
[scenarios.task]
title = "Task"
[[scenarios.task.blocks]]
shuffle = false
trials = [
  { label = "eyes_closed", seconds = 2, picture = "picture.png" },
  { label = "target", tone_hz = 900, seconds = 0.5 },
  { label = "easy", sum = "easy", seconds = 60 },
]
"""


@pytest.fixture
def codes():
    assert cli("study", "init", "s").status == 0
    return pd.read_csv("s-private/codes.tsv", sep="\t").code.tolist()


def finish_block(page):
    terms = page.locator("#cue[data-label=easy]").inner_text().split("+")
    page.keyboard.type(f"{sum(map(int, terms))}\n")
    expect(page.locator("h1")).to_have_text("Dieser Block ist gespeichert.")
    click(page, "Weiter")


def test_a_participant_goes_from_consent_to_upload_through_every_mishap(page, launch, codes):
    need(shutil.which("age"), "the age command")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    Path("s/study.toml").write_text(SHORT.replace("PORT", str(port)))
    shutil.copy(ROOT / "docs/dashboard.png", "s/picture.png")
    Path("s-server/messages.txt").write_text("<b>Willkommen</b>\n@00000000 not for you\n")
    without_board = ("study", "run", "s", "--data=home", "--no-browser", "--set=study.port=0")
    arguments = (*without_board, "--simulate", BURSTS)
    run = launch(*without_board, "--set=acquire.port=no-such-port")
    page.goto(run.url)
    click(page, "Deutsch")
    page.get_by_label("Einladungscode").fill(codes[0])
    click(page, "Weiter")
    click(page, "Ich willige nicht ein")
    expect(page.locator("h1")).to_have_text("Sie nehmen nicht teil.")
    click(page, "Zurück")
    page.get_by_label("Name").fill("Erika Beispiel")
    pad = page.locator("canvas")
    pad.drag_to(pad, source_position={"x": 20, "y": 20}, target_position={"x": 200, "y": 90})
    click(page, "Ich willige ein")
    with page.expect_download() as download:
        click(page, "Meine Einwilligung speichern")
    copy = download.value.path().read_text()
    assert all(x in copy for x in ("I take part.", "Erika Beispiel", "data:image/png"))
    page.get_by_role("button", name="Starten").first.click()
    page.get_by_label("4", exact=True).check()
    page.get_by_label("Nein").check()
    page.get_by_label("Sonst noch etwas").fill("=cmd|' /C calc'!A0")
    click(page, "Weiter")

    expect(page.locator("#uploads")).to_contain_text(": 2.")
    click(page, "Starten")
    click(page, "Weiter")
    expect(page.locator("#problem")).to_contain_text("Kein Signal")
    click(page, "Zurück")
    expect(page.locator("main")).to_have_class("menu")
    click(page, "Programm beenden")
    run.wait()

    run = launch(*arguments)
    page.goto(run.url)
    second = launch(*arguments).wait()
    assert "running already" in second.stderr and second.url == run.url
    expect(page.locator("#simulated")).to_be_visible()
    click(page, "Starten")
    start_block(page)
    expect(page.locator("main img")).to_be_visible()
    command("simulate", "unplug", seconds=2)
    expect(page.locator("main")).to_contain_text("Signal des Geräts ist ausgefallen")
    start_block(page, ["review"])
    finish_block(page)
    expect(page.locator("main")).to_contain_text("Das war alles für heute")
    stored = everything_in("home")
    assert not any(plain in stored for plain in (b"Erika", b"calc", b"HDF", b"eyes_closed"))

    run.kill()
    progress = json.loads(Path("home/progress.json").read_text())
    progress["day_began_s"] -= 3600
    Path("home/progress.json").write_text(json.dumps(progress))
    run = launch(*arguments)
    launch("collect", "s-server", f"--listen=127.0.0.1:{port}")
    page.goto(run.url)
    expect(page.locator("h1")).to_have_text("Tag 2 von 2")
    expect(page.locator(".message")).to_have_text(["<b>Willkommen</b>"])
    click(page, "Starten")
    start_block(page)
    finish_block(page)
    expect(page.locator("h1")).to_contain_text("Alles erledigt")
    wait_until(lambda: not list(Path("home/items").iterdir()))

    seen, *others = json.loads(cli("study", "progress", "s-server", "--json").stdout)
    assert [each["steps_done"] for each in (seen, *others)] == [3, 0, 0, 0, 0]
    assert [seen[key] for key in ("day", "blocks", "questionnaires", "aborted")] == [2, 2, 1, 1]
    export = ("study", "export", "s-server", "--key=s-private/secret_key.txt")
    assert cli(*export, "--out=out").stdout == "Blocks written to out: 2\n"
    for day, path in enumerate(sorted(Path("out").glob("sub-*/*.xdf")), 1):
        block = earstream.read(path)
        assert path.name == f"sub-{seen['participant']}_day{day}_task_1.xdf"
        assert [marker.label for marker in block.markers] == [
            "eyes_closed",
            "target",
            "easy",
            "answer/right",
        ]
        assert (
            block.time_s[0] < block.markers[0].time_s < block.markers[-1].time_s < block.time_s[-1]
        )
        assert json.loads(path.with_suffix(".json").read_text())["answers"][0]["right"] is True
        assert (
            "target"
            in mne.io.read_raw(path.with_suffix(".bdf"), verbose="error").annotations.description
        )
    answers = pd.read_csv("out/answers.tsv", sep="\t").set_index("question").answer
    assert answers[["rested", "coffee", "remarks"]].tolist() == ["4", "no", "'=cmd|' /C calc'!A0"]
    assert not any(b"Erika" in path.read_bytes() for path in Path("out").rglob("*.*"))
    assert cli(*export, "--consents", "--out=forms").status == 0
    assert "Erika Beispiel" in Path("forms/consent-1.json").read_text()

    (upload,) = Path("s-server/uploads").glob("*/day2*")
    subprocess.run(
        ["age", "-d", "-i", "s-private/secret_key.txt", "-o", "a.h5", upload], check=True
    )
    with h5py.File("a.h5") as file:
        np.testing.assert_array_equal(file["eeg"], block.data)
    assert cli("report", "study", "out", "--out=report").status == 0

    page.goto("about:blank")
    run.wait()
    run = launch(*without_board, "--set=acquire.port=no-such-port")
    page.goto(run.url)
    click(page, "Teilnahme widerrufen")
    expect(page.locator("main")).to_have_class("withdraw")
    click(page, "Teilnahme widerrufen")
    wait_until(lambda: list(Path("s-server").rglob("withdrawal*")))
    assert cli(*export, "--out=out", "--force").status == 0
    assert not list(Path("out").rglob("sub-*"))
    run.interrupt()


@pytest.mark.long
def test_calibration_ends_in_a_model_that_detects_the_wearers_clenches_live(page, launch):
    Path("quick.toml").write_text("""
        name = "quick"
        [scenarios.jaw]
        title = "Jaw"
        [[scenarios.jaw.blocks]]
        between = [{ seconds = 1.5 }]
        trials = [
          { label = "clench", seconds = 2, repeat = 5 },
          { label = "chew", seconds = 2, repeat = 2 },
        ]
    """)
    options = ("--protocol=quick.toml", "--simulate", "--no-browser", "--set=study.port=0")
    run = launch("calibrate", "bruxism", "--out=jaw.json", "--json", BURSTS, *options)
    page.goto(run.url)
    click(page, "Start")
    start_block(page, ["noise"], "Continue", "Start")
    expect(page.locator("#cue[data-label=rest]")).to_be_visible()
    page.evaluate("""Object.defineProperty(document, "hidden", { value: true, configurable: true });
        document.dispatchEvent(new Event("visibilitychange")); delete document.hidden""")
    expect(page.locator("main")).to_contain_text("The page was hidden")
    start_block(page, ["review"], "Continue", "Start")
    expect(page.locator("h1")).to_have_text("This block is saved.")
    click(page, "Continue")
    result = json.loads(run.wait().stdout)
    assert result["left_out"] == "trial" and result["auc"]["value"] > 0.8
    assert result["command"].endswith("--set bruxism.model=jaw.json")

    settings = {"acquire.port": "simulate", "simulate.script": [], "bruxism.model": "jaw.json"}
    with earstream.start("cyton", settings, fused=True) as live:
        rows = live.subscribe("bruxism", max_lag_s=None)
        assert all(rows.get().data[-1, 0] < 0.5 for _ in range(3))
        live.command("simulate", "act", type="clench", seconds=60)
        assert any(
            "clench/start" in chunk.data for chunk in live.subscribe("events", max_lag_s=None)
        )
