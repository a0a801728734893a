"""A packed study, from its start script through two days to its report."""

import json
import os
import shutil
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.processes import BURSTS, cli
from tests.support import wait_until

PROTOCOL = """
name = "two-days"
days = [["task"], ["task"]]
[home]
server = "SERVER"
day_hours = 0.001
consent = "I take part."
[scenarios.task]
title = "Task"
questionnaire = "mood"
[[scenarios.task.blocks]]
trials = [
  { label = "eyes_open", seconds = 3 },
  { label = "eyes_closed", seconds = 3, tone_hz = 600, text = "Close your eyes." },
]
"""
OPTIONS = ("--simulate", "--no-browser", "--set=study.port=0", BURSTS)
FOLDER = Path("Jürgen's files (1)", "my study")


def run_two_days(page, launch, start):
    """`start` runs the start script in FOLDER with OPTIONS, and returns its `Command`."""
    assert cli("study", "init", "s").status == 0
    server = launch("collect", "s-server", "--listen=127.0.0.1:0").url
    Path("s/study.toml").write_text(PROTOCOL.replace("SERVER", server))
    assert cli("study", "pack", "s").status == 0
    shutil.copytree("s-packed", FOLDER)

    for day in (1, 2):
        run = start()
        wait_until(lambda x=run: "The page is at" in x.stderr or x.process.poll() is not None, 900)
        assert ("Installing" in run.stdout) == (day == 1), run.stdout + run.stderr
        page.goto(run.url)
        if day == 1:
            code = Path("s-private/codes.tsv").read_text().split()[-1]
            page.get_by_label("invitation code").fill(code)
            page.locator("main.token button.main").click()
            page.get_by_label("Your full name").fill("A Name")
            page.get_by_role("button", name="use my typed name").click()
            page.locator("main.consent button.main").click()
        expect(page.locator("h1")).to_have_text(f"Day {day} of 2")
        for screen in ("menu", "noise", "instructions"):
            page.locator(f"main.{screen} button.main").click()
        expect(page.locator("h1")).to_have_text("This block is saved.")
        page.locator("main.review button.main").click()
        page.get_by_label("4", exact=True).check()
        page.get_by_label("No", exact=True).check()
        page.locator("main.questionnaire button.main").click()
        wait_until(lambda x=day: len(list(Path("s-server").rglob("day*.age"))) == 2 * x)
        page.get_by_role("button", name="Close the program").click()
        run.wait()

    assert cli("study", "consents", "s-server").status == 0
    exported = cli("study", "export", "s-server", "--key=s-private/secret_key.txt", "--out=out")
    assert exported.stdout == "Blocks written to out: 2\n"
    assert cli("report", "study", "out", "--out=report", "--set=protocol=s").status == 0
    results = json.loads(Path("report/results.json").read_text())
    assert (results["participants"], results["adherence"], results["simulated"]) == (1, 1, True)
    assert [(x["day"], x["usable_percent"]) for x in results["days"]] == [(1, 100), (2, 100)]


@pytest.mark.posix("shell scripts")
@pytest.mark.long
@pytest.mark.timeout(1200)
def test_on_linux(page, launch, monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "data"))
    monkeypatch.setenv("PATH", f"{Path(sys.base_prefix, 'bin')}{os.pathsep}{os.defpath}")
    run_two_days(page, launch, lambda: launch(*OPTIONS, program=[FOLDER / "start-linux.sh"]))


@pytest.mark.skipif("WINPYTHON" not in os.environ, reason=".ci/study-pack runs this under Wine")
@pytest.mark.timeout(1200)
def test_under_wine(page, launch, monkeypatch):
    monkeypatch.setenv("WINEPATH", f"Z:{Path(os.environ['WINPYTHON']).parent}")
    monkeypatch.setenv("PYTHONIOENCODING", "utf-8")
    # Wine's Python needs pipes for its output, where `launch` gives files.
    script = r'cd "$0" && wine64 cmd /c .\\start-windows.bat "$@" > >(cat) 2> >(cat >&2)'
    run_two_days(page, launch, lambda: launch(*OPTIONS, program=["bash", "-c", script, FOLDER]))
