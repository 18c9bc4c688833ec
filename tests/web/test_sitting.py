"""From the command to a moving virtual arm, in headless Chromium, against the simulated wearer."""

import contextlib
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from emgvision import Recording, read
from emgvision.io.events_table import read_events
from emgvision.io.numpy_files import write_npz

pytestmark = pytest.mark.xdist_group("browser")
NO_BROWSER = "import webbrowser; webbrowser.open = lambda url: None; from emgvision.cli import main; main()"


@contextlib.contextmanager
def opened(browser, *flags):
    errors, command = [], [sys.executable, "-c", NO_BROWSER, *map(str, flags), "--port", "0", "--json"]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE) as process,
        browser.new_context(viewport={"width": 1024, "height": 640}) as context,
    ):
        try:
            page = context.new_page()
            page.on("pageerror", lambda error: errors.append(error))
            page.goto(json.loads(process.stdout.readline())["url"])
            yield page
        finally:
            process.kill()
    assert not errors


def look(page, name):
    """Set EMGVISION_SCREENS to a folder, to see each screen."""
    if folder := os.environ.get("EMGVISION_SCREENS"):
        page.screenshot(path=Path(folder, f"{name}.png"))


def test_a_first_sitting_ends_with_a_moving_arm_and_a_saved_test(browser, tmp_path):
    with opened(browser, "record", "--source", "simulated", "--out", tmp_path) as page:
        expect(page.locator(".sensor .weak")).to_have_count(16)
        page.locator(".sensor input:not([type])").first.fill("<b>biceps")
        page.locator("#person").fill("../anna")
        page.click("#begin")
        expect(page.locator("#banner")).to_contain_text("letters and digits")
        look(page, "check")
        page.locator("#person").fill("anna")
        page.click("#begin")
        expect(page.locator("#cue")).to_have_attribute("data-phase", "next")
        look(page, "next")
        page.keyboard.press(" ")
        expect(page.locator("#cue-words")).to_have_text("Paused")
        page.click("#pause")
        expect(page.locator("#cue")).to_have_attribute("data-phase", "go")
        look(page, "go")
        expect(page.locator("#recorded")).to_contain_text("12 events", timeout=300_000)
        page.click("#calibrate")
        expect(page.locator("#verdict-title")).to_have_text("The calibration is good.")
        look(page, "model")
        page.click("#practise")
        expect(page.locator("#status")).to_have_text("Rest")
        page.click("#one")
        expect(page.locator("#status")).to_contain_text("wrist")
        look(page, "practice")
        expect(page.locator("#saved")).to_contain_text("practice-", timeout=200_000)
        look(page, "results")
    results = json.loads(next(tmp_path.glob("practice-*.json")).read_text())
    assert results["simulated"] and results["completion_rate"] >= 0.75
    assert read(tmp_path / "sub-anna_run-01_emg.csv").emg().names[0] == "<b>biceps"
    assert len(read_events(tmp_path / "sub-anna_run-01_events.tsv")) == 12


def test_a_closed_tab_pauses_the_cues_and_other_sites_are_refused(browser, tmp_path):
    with opened(browser, "record", "--source", "simulated", "--out", tmp_path) as page:
        page.click("#begin")
        expect(page.locator("#cue")).to_have_attribute("data-phase", "next")
        url, context = page.url, page.context
        page.close()
        page = context.new_page()
        page.wait_for_timeout(5000)
        refused = page.request.post(
            f"{url}api/act", data={"action": "resume"}, headers={"Origin": "http://evil.example"}
        )
        assert refused.status == 403
        page.goto(url)
        expect(page.locator("#cue-words")).to_have_text("Paused")


def test_a_stop_says_why_and_a_motion_with_no_joint_is_not_rest(browser, trial, simulated, tmp_path):
    (joints := tmp_path / "j.toml").write_text(
        "[joints.a]\nrange_deg = [0, 90]\nspeed_deg_s = 60\nmotions = { pronation = 1 }"
    )
    emg = read(trial).emg()
    samples = np.tile(emg.read(), 2)
    samples[2, 44_000:] = 0
    write_npz(source := tmp_path / "a.npz", Recording.from_array(samples, 2000, emg.names, "mV"))
    flags = ("practice", "--weights", "simulated", "--calibrate", simulated / "train", "--joints", joints)
    with opened(browser, *flags, "--source", source) as page:
        expect(page.locator("#status")).to_contain_text("(no joint)")
        expect(page.locator("#status")).to_have_text("STOP: dropout")
        expect(page.locator("#reason")).to_contain_text("EMG triceps sends zeros")
