"""The page in Chromium, against the real services."""

import http.client
import json
import os
import socket
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.processes import BURSTS, command, kill, statuses, wait_for_rows
from tests.support import load_xdf, texts, wait_until

QUIET = ("--set=acquire.port=simulate", "--set=simulate.script=[]", "--set=dashboard.port=0")
SCRIPT = "<script>alert(1)</script><img src=x>"


def click_electrode(page, label):
    """The press lasts longer than the electrodes take to be redrawn."""
    page.locator(f"#electrodes.measurable [data-label={label}]").wait_for()
    x, y, hit = page.evaluate(
        """(label) => {
            const node = document.querySelector(`[data-label=${label}]`);
            const target = node.querySelector("circle") ?? node;
            // At the top of the window, the sticky header would cover it.
            target.scrollIntoView({ block: "center" });
            const box = target.getBoundingClientRect();
            const [x, y] = [box.x + box.width / 2, box.y + box.height / 2];
            return [x, y, node.contains(document.elementFromPoint(x, y))];
        }""",
        label,
    )
    assert hit, f"something covers {label}"
    page.mouse.click(x, y, delay=400)


def start_measuring(run, click):
    """A page that is just reconnecting refuses the click, so it is repeated."""

    def measuring():
        if not (began := "measuring impedance" in run.stderr):
            click()
        return began

    wait_until(measuring, every_s=2)


def test_a_session_with_the_bruxism_preset(page, launch):
    run = launch("run", "ceegrid-bruxism", *QUIET, BURSTS, "--set=simulate.impedance_kohm=[200]")
    page.goto(run.url)
    state, electrode = page.locator("#state"), page.locator(".ears [data-label=L2]")
    expect(state).to_have_text("● Live")
    drawn = page.evaluate("traces.toDataURL()")
    wait_until(lambda: page.evaluate("traces.toDataURL()") != drawn)
    expect(page.locator("[data-service=dejitter]")).to_contain_text("running")

    page.fill("#file", "../outside")
    page.click("#record")
    expect(page.locator("#problem")).to_contain_text("cannot be a file's name")
    page.fill("#file", "Anna's first")
    page.press("#file", "Enter")
    expect(page.locator("#recorded")).to_contain_text("Anna's first.xdf")
    page.fill("#text", SCRIPT)
    page.press("#text", "Enter")
    expect(page.locator("#events")).to_contain_text(SCRIPT)
    page.click("#sound")
    page.keyboard.press("7")

    expect(page.locator("#verdict-bruxism")).to_contain_text("none")
    assert page.evaluate("tones") == []
    command("simulate", "act", type="clench", seconds=3)
    expect(page.locator("#verdict-bruxism")).to_contain_text("clench")

    def sounded():
        # On a busy machine an alert may come too late to be played, so the wearer clenches again.
        if not (tones := page.evaluate("tones")):
            command("simulate", "act", type="clench", seconds=2)
        return tones

    wait_until(sounded, every_s=4)

    expect(electrode).to_have_class("good")
    command("simulate", "act", type="loose", channel=2, seconds=5)
    expect(electrode).to_have_class("bad")
    expect(page.locator(".advice")).to_contain_text("Noisy")
    expect(electrode).to_have_class("good")

    # The page's own clock tells how long it took, however slowly this test runs.
    page.evaluate("""new MutationObserver(() => {
        if (state.className === "bad") window.noticed ??= state.textContent;
    }).observe(state, { childList: true })""")
    command("simulate", "unplug", seconds=3)
    assert wait_until(lambda: page.evaluate("window.noticed")) in (
        "✕ No data for 1 s",
        "✕ No data for 2 s",
    )
    expect(page.locator("#problem")).to_contain_text("acquire:")
    expect(state).to_have_text("● Live")

    kill(statuses(5)["dashboard"]["pid"])
    expect(page.locator("[data-service=dashboard]")).to_contain_text("1 restarts")
    page.on("dialog", lambda dialog: dialog.accept())
    start_measuring(run, lambda: click_electrode(page, "L2"))
    expect(electrode).to_contain_text("200 kΩ")
    assert list(statuses(5)["acquire"]["detail"]["impedance_kohm"]) == ["L2"]
    expect(state).to_have_text("● Live")
    page.click("#record")
    expect(page.locator("#record")).to_have_text("Record")
    run.interrupt()

    streams = load_xdf("Anna's first.xdf")
    events = texts(streams["earstream-events"])
    assert {SCRIPT, "key/7", "alert/feedback", "board/lost", "impedance/start"} <= set(events)
    assert texts(streams["earstream-alerts"]) == ["relax"] * events.count("alert/feedback")
    assert [path.name for path in Path().glob("*.xdf")] == ["Anna's first.xdf"]


def test_a_plain_board_gets_a_list_a_new_baseline_and_nothing_while_hidden(page, launch):
    run = launch("run", "cyton", "--fused", "--dashboard", *QUIET, BURSTS)
    frames = []
    page.on(
        "websocket", lambda link: link.on("framereceived", lambda x: frames.append((link.url, x)))
    )
    page.goto(run.url)
    expect(page.locator(".plain li")).to_have_count(8)
    page.get_by_role("button", name="New baseline").click()
    expect(page.locator("#events")).to_contain_text("command/workload/baseline")
    start_measuring(run, lambda: page.evaluate("impedance.click()"))
    expect(page.locator("#state")).to_contain_text("Measuring")
    page.evaluate("""Object.defineProperty(document, "hidden", { value: true });
        document.dispatchEvent(new Event("visibilitychange"))""")

    def hidden():
        page.evaluate("0")
        return [json.loads(text) for url, text in frames if url.endswith("?hidden")]

    wait_until(lambda: sum("statuses" in message for message in hidden()) > 2)
    assert not any("rows" in message for message in hidden())


def test_keys_do_not_stop_the_recording_and_a_click_measures_one_electrode(page, launch):
    run = launch("run", "cyton", "--fused", "--dashboard", *QUIET, BURSTS)
    page.goto(run.url)
    page.click("#record")
    expect(page.locator("#record")).to_have_text("Stop")
    page.keyboard.press("Space")
    page.focus("#record")
    page.keyboard.press("Space")
    page.fill("#text", "trial 1")
    page.press("#text", "Enter")
    page.keyboard.press("2")
    page.focus("#scale")
    page.keyboard.press("5")
    expect(page.locator("#events")).to_contain_text("key/5")

    page.once("dialog", lambda dialog: dialog.accept())
    click_electrode(page, "CH3")
    expect(page.locator("[data-label=CH3]")).to_contain_text("kΩ")
    assert list(statuses(5)["acquire"]["detail"]["impedance_kohm"]) == ["CH3"]
    expect(page.locator("#record")).to_have_text("Stop")
    expect(page.locator("#state")).to_have_text("● Live")
    run.interrupt()
    events = texts(load_xdf(next(Path().glob("*.xdf")))["earstream-events"])
    assert {"trial 1", "key/2", "key/5"} <= set(events) and "command/record/stop" not in events


@pytest.mark.long
def test_a_calibration_and_a_baseline_survive_restarts_and_chewing_sounds_no_alert(page, launch):
    rule = {"input": "bruxism", "above": 0.5, "pause_s": 0.5, "max_age_s": 30}
    sets = [f"--set=feedback.{key}={value}" for key, value in rule.items()]
    sets += ["--set=workload.baseline_s=6", "--record=a.xdf"]
    run = launch("run", "cyton", "--dashboard", *QUIET, BURSTS, *sets)
    page.goto(run.url)
    verdict, summary = page.locator("#verdict-bruxism"), page.locator("#summary-bruxism")
    expect(verdict).to_contain_text("none")
    wait_until(lambda: statuses(5)["workload"]["detail"]["baseline"] == "taken")
    page.click("#calibrate-bruxism")
    expect(summary).to_contain_text("Clench firmly three times")
    for _ in range(3):
        command("simulate", "act", type="clench", seconds=1)
        wait_for_rows("dejitter", 500)
    expect(summary).to_contain_text("Calibrated")
    expect(verdict).to_contain_text(" %")

    maximum_uv = statuses(5)["bruxism"]["detail"]["maximum_uv"]
    command("simulate", "act", type="chew", seconds=14)
    expect(verdict).to_contain_text("chewing")
    expect(page.locator("#events")).to_contain_text("jaw/chewing/end")
    for service in ("bruxism", "acquire"):
        kill(statuses(5)[service]["pid"])
        expect(page.locator(f"[data-service={service}]")).to_contain_text("1 restarts")
    command("simulate", "unplug", seconds=1)
    expect(page.locator("#events")).to_contain_text("board/back")
    expect(page.locator("#state")).to_have_text("● Live")
    assert statuses(5)["bruxism"]["detail"]["maximum_uv"] == maximum_uv
    assert statuses(5)["workload"]["detail"]["baseline"] == "taken"
    run.interrupt()

    events = load_xdf("a.xdf")["earstream-events"]
    at_s = dict(zip(texts(events), events["time_stamps"], strict=True))
    alerts_s = events["time_stamps"][np.array(texts(events)) == "alert/feedback"]
    assert texts(events).count("workload/baseline/start") == 1
    assert alerts_s.min() > at_s["jaw/calibration/end"]
    # Nine chews take 6 s. Only then is the rhythm known.
    chewing_s = alerts_s[alerts_s < at_s["jaw/chewing/end"]] - at_s["jaw/chewing/start"]
    assert len(chewing_s) and chewing_s.max() < 9


@pytest.mark.long
def test_the_command_line_calibrates_a_running_pipeline(launch):
    name = f"--set=name=c{os.getpid()}"
    assert "is not running" in launch("calibrate", "strength", name).wait(2).stderr
    # A clench every 3 s, whenever the calibration begins.
    script = ",".join(f"{{type='clench',start_s={at},seconds=1}}" for at in range(6, 200, 3))
    run = launch("run", "cyton", "--fused", QUIET[0], f"--set=simulate.script=[{script}]", name)
    wait_for_rows("bruxism", 40)
    found = json.loads(launch("calibrate", "strength", "--json", name).wait().stdout)
    assert len(found["bruxism"]) == 8 and 10 < np.median(list(found["bruxism"].values())) < 60
    run.interrupt()


def status_of(url, path="/", **headers):
    link = http.client.HTTPConnection("127.0.0.1", urlsplit(url).port, timeout=60)
    link.request("GET", path, headers=headers)
    with link.getresponse() as response:
        link.close()
        return response.status


def test_the_page_checks_host_origin_and_token_and_a_stuck_reader_costs_nothing(launch):
    token = "correct-horse-battery"
    url = launch("run", "cyton", "--fused", *QUIET, f"--set=dashboard.token={token}").url
    path = f"/?token={token}"
    assert status_of(url, path) == status_of(url, Cookie=f"earstream-dashboard={token}") == 200
    assert status_of(url) == status_of(url, "/socket?token=wrong") == 403
    assert status_of(url, path, Host="rebound.example") == 403
    assert status_of(url, f"/socket?token={token}", Origin="http://other.example") == 403
    assert status_of(url, f"/../service.py?token={token}") == 404
    with socket.create_connection(("127.0.0.1", urlsplit(url).port)) as stuck:
        stuck.sendall(
            f"GET /socket?token={token} HTTP/1.1\r\nHost: localhost\r\nUpgrade: websocket\r\n"
            f"Connection: Upgrade\r\nSec-WebSocket-Version: 13\r\n"
            f"Sec-WebSocket-Key: {'A' * 22}==\r\n\r\n".encode()
        )
        assert b"101" in stuck.recv(20)
        assert wait_for_rows("filter", 500)["lost"] == 0


@pytest.mark.parametrize("channels", [8, 16])
def test_impedance_reads_within_five_percent_and_restores_the_board(launch, channels):
    sets = (f"acquire.channels={channels}", "acquire.gain=8", "simulate.impedance_kohm=[5,30,200]")
    options = [*QUIET[:2], *(f"--set={each}" for each in (*sets, f"name=z{os.getpid()}"))]
    run = launch("run", "cyton", "--fused", "--record=a.xdf", BURSTS, *options)
    wait_for_rows("bruxism", 1)
    wanted = [f"--channel=CH{n}" for n in (1, 2, 15 if channels == 16 else 3)]
    found = json.loads(launch("impedance", "--json", *wanted, *options).wait().stdout)
    np.testing.assert_allclose(list(found.values()), [5, 30, 200], rtol=0.05)
    wait_for_rows("bruxism", 8)
    run.interrupt()

    streams = load_xdf("a.xdf")
    events, eeg = streams["earstream-events"], streams["earstream-eeg"]
    start_s, end_s = (
        events["time_stamps"][texts(events).index(f"impedance/{x}")] for x in ("start", "end")
    )
    decided_s = streams["earstream-bruxism"]["time_stamps"]
    # A decision bears its last sample's stamp, which so early in a run may be off by a burst.
    assert end_s - start_s > 2
    assert not ((start_s + 0.1 < decided_s) & (decided_s < end_s - 0.1)).any()
    before, after = (
        eeg["time_series"][side]
        for side in (eeg["time_stamps"] < start_s, eeg["time_stamps"] > end_s)
    )
    np.testing.assert_allclose(after.mean(axis=0), before.mean(axis=0), atol=30)
    assert after.std(axis=0).max() < 25


def test_impedance_opens_the_board_itself_if_no_pipeline_runs(launch):
    assert "good" in launch("impedance", "--channel=CH4", *QUIET[:2]).wait().stdout


def test_doctor_names_each_fault_with_its_remedy(launch):
    faults = ("--channels=16", "--burst-ms=480", "--loss=0.03", "--set=simulate.mains_hz=60")
    port = launch("simulate", "--link=board", *faults).port
    found = json.loads(launch("doctor", "--port", port, "--seconds=4", "--json").wait().stdout)
    by_check = {each["check"]: each for each in found}
    assert {x["check"] for x in found if x["verdict"] != "ok"} == {"arrival", "radio"}
    assert "latency_timer" in by_check["arrival"]["text"] and "60 Hz" in by_check["mains"]["text"]
    assert "16 channels" in by_check["Daisy"]["text"] and "LSL stream" in by_check
    assert "failed  port" in launch("doctor", "--port=nowhere").wait(1).stdout
