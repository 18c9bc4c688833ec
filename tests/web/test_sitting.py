"""From the command to a moving virtual arm, in headless Chromium, against the simulated wearer."""

import contextlib
import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from emgvision import Recording, read
from emgvision.data.folders import find_recordings
from emgvision.events import METHOD_MOTIONS
from emgvision.io.events_table import read_events
from emgvision.io.formats.numpy_files import write_npz
from emgvision.live.sources.base import SourceSettings
from emgvision.live.sources.trigno import Trigno
from emgvision.live.sources.trigno_stand_in import WornStandIn
from emgvision.live.sources.wearer import Wearer
from tests.streaming import EXAMPLES, WITHOUT_THE_EXTRA, serving

pytestmark = [pytest.mark.xdist_group("browser"), pytest.mark.slow]
NO_BROWSER = f"import webbrowser; webbrowser.open = lambda url: None{WITHOUT_THE_EXTRA}"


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


SIX = {1: "<b>biceps", 3: "triceps", 6: "PT", 7: "supinator", 8: "FCR", 10: "ECR"}  # by the stand-in's slots


def follows(controller, address):
    """The example controller's joint, each second, while the wearer flexes and then extends the wrist.

    Both are strong, since the joint's speed follows an effort that the wearer varies at random.
    """
    with contextlib.closing(source := Trigno(address, SourceSettings())):
        source.connect()
        for at_s, efforts in ((2, {"wrist_flexion": 1.6}), (3, {}), (4, {"wrist_extension": 1.6}), (6, {})):
            source.prompt(efforts, at_s)
        samples = source.read()
        while samples.shape[1] < 14_000:
            samples = np.hstack([samples, source.read()])
    rows = samples[[slot - 1 for slot in SIX]].T.tobytes()
    said = subprocess.run([sys.executable, EXAMPLES / "controller.py", controller], input=rows, capture_output=True)
    degrees = [float(line.split()[1]) for line in said.stdout.splitlines() if not line.startswith(b"stalled")]
    return np.interp(np.arange(8), np.linspace(0, samples.shape[1] / 2000, len(degrees)), degrees)


def test_a_sitting_in_the_core_install_ends_with_a_controller_that_follows_the_wearer(browser, tmp_path):
    def wearer():
        return Wearer(SourceSettings(paced=False), exercise=METHOD_MOTIONS)

    with serving(wearer, lambda wearer, port, _: WornStandIn(wearer, port)) as (_, address):
        with opened(browser, "record", "--source", address, "--out", tmp_path) as page:
            expect(page.locator(".sensor .weak")).to_have_count(2)  # the idle muscles
            expect(page.locator(".sensor .good")).to_have_count(14)
            for slot, sensor in enumerate(page.locator(".sensor").all(), 1):
                sensor.locator("[type=checkbox]").set_checked(slot in SIX)
                sensor.locator("input:not([type])").fill(SIX.get(slot, ""))
            page.keyboard.press("Enter")
            page.click("#show-places")
            look(page, "places")
            page.keyboard.press("Escape")
            page.locator("#person").fill("../anna")
            page.click("#begin")
            expect(page.locator("#banner")).to_contain_text("letters and digits")
            look(page, "check")
            assert not list(tmp_path.iterdir())
            page.locator("#person").fill("P-01")
            page.locator("#hold_s").fill("1.5")
            page.click("#begin")
            expect(page.locator("#cue")).to_have_attribute("data-phase", "next")
            look(page, "next")
            page.keyboard.press(" ")
            expect(page.locator("#cue-words")).to_have_text("Paused")
            page.click("#pause")
            expect(page.locator("#cue")).to_have_attribute("data-phase", "go")
            look(page, "go")
            expect(page.locator("#verdict-title")).to_have_text("The calibration is good.", timeout=300_000)
            look(page, "model")
            with page.expect_download(timeout=120_000) as download:
                page.click("#export")
            zipfile.ZipFile(download.value.path()).extractall(tmp_path / "export")
            page.click("#practise")
            expect(page.locator("#status")).to_have_text("Rest")
            page.click("#one")
            expect(page.locator("#status")).to_contain_text("wrist")
            look(page, "practice")
            expect(page.locator("#saved")).to_contain_text("practice-", timeout=200_000)
            page.click("#refit")
            expect(page.locator("#refitted")).to_contain_text("that it had not seen", timeout=120_000)
            look(page, "results")
            page.goto(page.url.replace("practice.html", "api/progress"))
            expect(page.locator("tr")).to_have_count(4)
            look(page, "progress")
        degrees = follows(tmp_path / "export/controller.onnx", address)
        assert degrees[2] == 0
        assert degrees[4] > 30
        assert degrees[7] < degrees[4] - 60
        with opened(browser, "record", "--source", address, "--out", tmp_path) as page:  # the next day
            expect(page.locator(".sensor :checked")).to_have_count(6)
            expect(page.locator(".sensor input:not([type])").first).to_have_value("<b>biceps")
            expect(page.locator("#repetitions")).to_have_value("1")
            look(page, "next day")
    results = json.loads(next(tmp_path.glob("practice-*.json")).read_text())
    assert results["simulated"]
    assert results["completion_rate"] >= 0.75
    assert (results["person"], results["source"]) == ("sub-p01", address)
    for name in ("sub-P01_run-01_emg.csv", results["recording"]):
        assert read(tmp_path / name).emg().names == tuple(SIX.values())
    assert find_recordings(tmp_path) == [tmp_path / "sub-P01_run-01_emg.csv"]  # neither a practice nor a test vector
    assert len(read_events(tmp_path / "sub-P01_run-01_events.tsv")) >= 12


def test_a_file_plays_from_its_beginning_at_start(browser, tmp_path):
    samples = np.random.default_rng(0).normal(0, 0.01, (2, 2000))
    write_npz(source := tmp_path / "a.npz", Recording.from_array(samples, 1000, ["EMG a", "EMG b"], "mV"))
    with opened(browser, "record", "--source", source, "--out", tmp_path / "out") as page:
        expect(page.locator("#banner")).to_contain_text("played to its end")
        page.click("#begin")
        expect(page.locator("#recording")).to_contain_text("run-01_emg.csv")
    np.testing.assert_allclose(read(tmp_path / "out/run-01_emg.csv").emg().read(), samples, atol=1e-6)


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
        expect(page.locator("#cue-hint")).to_contain_text("closed or hidden")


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


def test_the_check_shows_an_angle_of_the_chosen_sensors_and_the_recording_keeps_it(browser, tmp_path):
    def wearer():
        return Wearer(SourceSettings(paced=False, with_inertial=True))

    flags = "--motions", "elbow_flexion,elbow_extension", "--hold", 1.5, "--no-until-good", "--emg", "EMG 1,EMG 3,EMG 8"
    with serving(wearer, lambda wearer, port, _: WornStandIn(wearer, port)) as (_, address):
        with opened(browser, "record", "--source", address, "--out", tmp_path, *flags) as page:
            page.get_by_label("The sensor after the elbow").select_option("sensor 8")
            page.get_by_label("The sensor before the elbow").select_option("sensor 8")
            expect(page.locator("#banner")).to_contain_text("different sensors")
            page.get_by_label("The sensor before the elbow").select_option("sensor 1")
            expect(page.locator(".sensor.angle .good")).to_contain_text("° to ", timeout=60_000)
            look(page, "angle")
            page.click("#begin")
            expect(page.locator("#verdict")).to_be_visible(timeout=200_000)
            expect(page.locator("#angle-notes")).to_contain_text("It rises in elbow_flexion, by the labels.")
            look(page, "angle-model")
        assert all(50 < event.angle_deg < 135 for event in read_events(tmp_path / "run-01_events.tsv"))
        with opened(browser, "record", "--source", address, "--out", tmp_path) as page:  # the next day
            expect(page.get_by_label("The sensor before the elbow")).to_have_value("sensor 1")
