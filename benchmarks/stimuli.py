"""How far a study's markers lie from what the browser itself reports of its stimuli."""

import shutil
import tempfile
import time
from pathlib import Path

import common
import numpy as np
import pylsl
from playwright.sync_api import sync_playwright

import earstream

PROTOCOL = """
name = "stimuli"
scenarios.all.title = "All"
[[scenarios.all.blocks]]
trials = [
  { label = "text", text = "HOUSE", seconds = 0.5, repeat = 30 },
  { label = "tone", tone_hz = 600, seconds = 0.5, repeat = 30 },
]
"""
# The compositor tells when text was presented, and the audio clock when a sample left.
WITNESS = """
    window.seen = { text: [], tone: [] };
    const note = (kind, ms) => seen[kind].push((performance.timeOrigin + ms) / 1000);
    const cue = () => document.querySelector("#cue[data-label=text]");
    new MutationObserver(() => cue()?.setAttribute("elementtiming", "cue"))
        .observe(document, { childList: true, subtree: true });
    new PerformanceObserver((list) => list.getEntries().map((x) => note("text", x.renderTime)))
        .observe({ type: "element" });
    const start = OscillatorNode.prototype.start;
    OscillatorNode.prototype.start = function (at) {
        start.call(this, at);
        this.onended = () => {
            const { contextTime, performanceTime } = this.context.getOutputTimestamp();
            note("tone", performanceTime - 1000 * (contextTime - at));
        };
    };
"""


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        Path(folder, "study.toml").write_text(PROTOCOL)
        study = {"study.protocol": folder, "study.data": f"{folder}/data", "study.port": 0}
        board = {"acquire.port": "simulate", "simulate.script": [], "log": "quiet"}
        with earstream.start("cyton", board | study, fused=True) as run:
            markers = run.subscribe("study", max_lag_s=None)
            page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
            page.add_init_script(WITNESS)
            page.goto(next(x["detail"]["url"] for x in run.status() if x["service"] == "study"))
            for screen in ("menu", "noise", "instructions"):
                page.locator(f"main.{screen} button.main").click()
            page.locator("main.review").wait_for(timeout=90_000)
            seen, marks = page.evaluate("seen"), []
            while chunk := markers.get(1):
                marks += zip(chunk.time_s, chunk.data[:, 0], strict=True)
    wall_s, rows = time.time() - pylsl.local_clock(), []
    for kind, seen_s in seen.items():
        marked_s = np.array([time_s + wall_s for time_s, text in marks if text == f"{kind}/start"])
        late_ms = 1000 * (np.array(seen_s) - marked_s)
        figures = (late_ms.mean(), late_ms.std(), np.abs(late_ms).max())
        rows.append([kind, str(len(late_ms)), *(f"{ms:.1f}" for ms in figures)])
    header = ["stimulus", "trials", "mean, ms", "standard deviation", "worst"]
    common.print_table("Stimulus after its marker, in headless Chromium", header, rows)


if __name__ == "__main__":
    main()
