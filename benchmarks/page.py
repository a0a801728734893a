"""The dashboard's frame rate and memory with 16 channels; or, with --screenshot, its picture."""

import argparse
import shutil
from contextlib import contextmanager

import common
import psutil
from playwright.sync_api import sync_playwright

import earstream

SETTINGS = {
    "name": "ceegrid",
    "log": "quiet",
    "acquire.port": "simulate",
    "acquire.channels": 16,
    "acquire.montage": "ceegrid-2022",
    "workload.baseline_s": 20,
    "feedback.input": "bruxism",
    "feedback.above": 0.5,
    "dashboard.port": 0,
}
COUNT_FRAMES = """seconds => new Promise(done => {
    let frames = 0;
    const end = performance.now() + 1000 * seconds;
    const step = now => now < end ? requestAnimationFrame(step, frames++) : done(frames / seconds);
    requestAnimationFrame(step);
})"""


@contextmanager
def dashboard():
    with earstream.start("cyton", SETTINGS) as run, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1360, "height": 860})
        page.goto(next(x["detail"]["url"] for x in run.status() if x["service"] == "dashboard"))
        yield run, page
        browser.close()


def measure(minutes: int) -> None:
    with dashboard() as (_, page):
        tools = page.context.new_cdp_session(page)
        rows = []
        for minute in range(1, minutes + 1):
            rate = page.evaluate(COUNT_FRAMES, 60)
            tools.send("HeapProfiler.collectGarbage")
            heap_mb = tools.send("Runtime.getHeapUsage")["usedSize"] / 1e6
            nodes = tools.send("Memory.getDOMCounters")["nodes"]
            family = psutil.Process().children(recursive=True)
            tabs = [each for each in family if "--type=renderer" in " ".join(each.cmdline())]
            tab_mb = max(each.memory_info().rss for each in tabs) / 1e6
            rows.append([str(minute), f"{rate:.0f}", f"{heap_mb:.1f}", str(nodes), f"{tab_mb:.0f}"])
    header = ["minute", "frames/s", "script heap, MB", "nodes", "tab, MB"]
    common.print_table("Simulated board, headless Chromium without a GPU", header, rows)


def screenshot() -> None:
    with dashboard() as (run, page):
        page.wait_for_timeout(91_000)
        run.command("simulate", "act", type="loose", channel=13, seconds=20)
        page.wait_for_timeout(3000)
        run.marker("trial 12")
        page.wait_for_timeout(3700)
        page.screenshot(path=common.ROOT / "docs" / "dashboard.png", full_page=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=10)
    parser.add_argument("--screenshot", action="store_true")
    args = parser.parse_args()
    screenshot() if args.screenshot else measure(args.minutes)
