"""The tutorials, followed block by block from their Markdown.

With REMAKE_PICTURES=1 in the environment, the screenshots replace those in docs/.
"""

import json
import os
import re
import shlex
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.pages import click, start_block
from tests.support import ROOT, code_blocks

pytestmark = [pytest.mark.long, pytest.mark.timeout(1200)]


class Tutorial:
    """Each method takes the page's next block, so none can be skipped."""

    def __init__(self, name, launch):
        self._blocks = code_blocks(ROOT / "docs" / name)
        self._launch = launch
        self._differences = []

    def _next(self, wanted):
        kind, text = self._blocks.pop(0)
        assert kind == wanted, text
        return text

    def start(self):
        program, *args = shlex.split(self._next("sh"))
        module = {"earstream": ["-m", "earstream"], "python": []}[program]
        return self._launch(*args, program=(sys.executable, *module))

    def run(self):
        return self.start().wait()

    def save(self, name):
        Path(name).write_text(self._next("toml" if name.endswith(".toml") else "python"))

    def change_port(self, name):
        text, count = re.subn(r"(?m)^port = .*\n", self._next("toml"), Path(name).read_text())
        assert count == 1
        Path(name).write_text(text)

    def shows(self, command):
        """Each shown line was printed, apart from its numbers and its spacing."""

        def shapes(text):
            lines = re.sub(r"\d+(\.\d+)?", "0", text.replace("\\", "/")).splitlines()
            return [" ".join(line.split()) for line in lines]

        printed = command.stderr + command.stdout
        if missing := set(shapes(self._next("text"))) - {"", "...", *shapes(printed)}:
            self._differences.append(f"{sorted(missing)} is not in:\n{printed}")
        return command.stdout

    def finish(self):
        assert not self._blocks
        assert not self._differences, "\n\n".join(self._differences)


def picture(page, name, **options):
    folder = ROOT / "docs" if os.environ.get("REMAKE_PICTURES") else Path()
    page.screenshot(path=folder / f"tutorial-{name}.png", **options)


def bursts(report):
    return json.loads(Path(report, "results.json").read_text())["bursts"]


def test_from_a_first_recording_to_a_personal_model(page, launch):
    tutorial = Tutorial("tutorial-model.md", launch)
    tutorial.run()
    tutorial.change_port("lab.toml")
    tutorial.shows(tutorial.run())

    run = tutorial.start()
    page.set_viewport_size({"width": 1200, "height": 830})
    page.goto(run.url)
    page.locator("#events li", has_text="clench/start").nth(2).wait_for()
    page.locator("#verdict-bruxism", has_text="clench").wait_for()
    picture(page, "dashboard")
    page.goto("about:blank")
    tutorial.shows(run.wait())
    tutorial.shows(tutorial.run())
    tutorial.shows(tutorial.run())

    calibration = tutorial.start()
    page.set_viewport_size({"width": 720, "height": 300})
    page.goto(calibration.url)
    click(page, "English")
    click(page, "Start")
    start_block(page, ["noise"], "Continue", "Start")
    page.locator("#cue[data-label=clench]").wait_for(timeout=200_000)
    picture(page, "prompt")
    # A busy machine can stall the page. The block is then repeated, as the tutorial says.
    while page.locator("main.review h1").inner_text(timeout=300_000) != "This block is saved.":
        start_block(page, ["review"], "Continue", "Start")
    click(page, "Continue")
    scores = tutorial.shows(calibration.wait())
    assert float(re.search(r"^auc +(\S+)", scores, re.M)[1]) > 0.9

    tutorial.shows(tutorial.run())
    with page.context.browser.new_page(viewport={"width": 900, "height": 785}) as report:
        report.goto(Path("personal/report.html").resolve().as_uri())
        picture(report, "report")

    run = tutorial.start()
    page.goto(run.url)
    expect(page.locator("#events")).to_contain_text("clench/start")
    run.wait()
    tutorial.finish()
    assert bursts("personal") == 3 < bursts("built-in")


def test_a_closed_loop_from_the_simulator_to_a_board(page, launch):
    def stimuli_s(run):
        return [float(x) for x in re.findall(r"^(\S+) s: z", tutorial.shows(run.wait()), re.M)]

    tutorial = Tutorial("tutorial-closed-loop.md", launch)
    tutorial.save("loop.toml")
    tutorial.shows(tutorial.run())
    tutorial.save("wake.py")
    run = tutorial.start()
    page.set_viewport_size({"width": 1200, "height": 720})
    page.goto(run.url)
    page.select_option("#source", "score")
    page.select_option("#span", "30")
    page.locator("#events li", has_text="wake").nth(1).wait_for(timeout=120_000)
    picture(page, "score")
    page.goto("about:blank")
    pilot_s = stimuli_s(run)

    tutorial.save("analyse.py")
    baseline, *before = map(float, re.findall(r"\d+", tutorial.shows(tutorial.run())))

    board = tutorial.start().says("socket://")
    tutorial.shows(board)
    tutorial.change_port("loop.toml")
    board_s = stimuli_s(tutorial.start())
    tutorial.shows(tutorial.run())
    board.interrupt()
    tutorial.finish()
    assert len(before) == len(pilot_s) and min(before) > 2 * baseline
    assert board_s and all(29.5 < time_s < 41 for time_s in (*pilot_s, *board_s))
