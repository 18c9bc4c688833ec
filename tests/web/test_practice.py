"""The recording and the practice page when things go wrong, in headless Chromium. The wearers are simulated."""

import contextlib
import errno
import threading
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from benchmarks.practice import ROWS, first_model
from emgvision.control.joints.joint_map import read_joint_map
from emgvision.data.simulator import Body
from emgvision.io import ReadOptions
from emgvision.live import advice
from emgvision.live.recorder import Recorder
from emgvision.live.sources.base import SourceSettings
from emgvision.live.sources.trigno_stand_in import WornStandIn
from emgvision.live.sources.wearer import Wearer
from emgvision.sitting import models
from emgvision.sitting.cues import Plan
from emgvision.sitting.folder import model_path
from emgvision.sitting.refit import Refit, Score
from emgvision.web.server import make_app, make_server
from emgvision.web.sitting import practice_page
from emgvision.web.sitting.practice_page import PracticePage, PracticeSettings
from emgvision.web.sitting.record_page import RecordPage, RecordSettings
from tests.streaming import EXAMPLES, serving, wait_for
from tests.web.test_sitting import look, opened

pytestmark = [pytest.mark.xdist_group("browser"), pytest.mark.slow]
BODY = Body.draw(np.random.default_rng(17))  # that of --source simulated


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    model = first_model(BODY, tmp_path_factory.mktemp("anna"))
    return model.saved(model_path(model.examples[0].recording.path))


@pytest.fixture(scope="module")
def poor(model, tmp_path_factory):
    """Its supinations are other motions."""
    recording, events = model.examples[0]
    wrong = [next(event for event in events if event.motion == motion) for motion in ("pronation", "elbow_flexion")]
    labels = [replace(e, motion="supination") if e in wrong else e for e in events if e.motion != "supination"]
    examples = [
        models.LabelledRecording(recording, labels),
        models.LabelledRecording(recording, [e for e in events if e.motion != "supination" and e not in wrong]),
    ]
    return models.fit(examples).saved(tmp_path_factory.mktemp("poor") / "poor.onnx")


@contextlib.contextmanager
def shown(browser, first_page, routes):
    """Serves from this process, so that a test can make its parts fail."""
    server, errors = make_server(make_app(first_page, routes), 0), []
    threading.Thread(target=server.run, daemon=True).start()
    with browser.new_context(viewport={"width": 1024, "height": 640}) as context:
        page = context.new_page()
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(f"http://127.0.0.1:{server.effective_port}/")
        yield page
    assert not errors


@contextlib.contextmanager
def practising(browser, model, folder, source="simulated", own=None):
    own = own or PracticePage(PracticeSettings(source, ReadOptions(), folder), model)
    own.start()
    try:
        with shown(browser, "practice.html", own.routes()) as page:
            yield page
    finally:
        own.stop()


def begin_test(page):
    page.click("#one")
    expect(page.locator("#refit")).to_be_enabled()


def test_practice_shows_the_verdict_and_asks_before_it_exports_a_poor_model(browser, poor, tmp_path):
    with practising(browser, poor, tmp_path) as page:
        expect(page.locator("#verdict")).to_contain_text("poor, and cannot arm")
        look(page, "poor practice")
        questions = []
        page.on("dialog", lambda dialog: questions.append(dialog.message) or dialog.accept())
        with page.expect_download(timeout=120_000) as download:
            page.click("#export-c")
            expect(page.locator("#work")).to_be_visible()
        assert download.value.suggested_filename == "controller-c.zip"
    assert "supination cannot be relied on" in questions[0]


def test_a_button_takes_the_rest_anew(browser, model, tmp_path):
    with practising(browser, model, tmp_path) as page:
        expect(page.locator("#status")).to_have_text("Rest")
        page.click("#take-rest")
        expect(page.locator("#status")).to_have_text("STOP: taking rest")
        expect(page.locator("#reason")).to_contain_text("keep the arm still")
        look(page, "taking the rest")
        expect(page.locator("#status")).to_have_text("Rest", timeout=30_000)


def test_sliders_change_the_running_joint_and_are_saved_into_its_map_with_its_comments(browser, model, tmp_path):
    text = (EXAMPLES / "joints-assist.toml").read_text(encoding="utf-8")
    (path := tmp_path / "j.toml").write_bytes(text.replace("\n", "\r\n").encode())
    own = PracticePage(PracticeSettings("simulated", ReadOptions(), tmp_path, path), model)
    with practising(browser, model, tmp_path, own=own) as page:
        expect(page.locator("#status")).to_have_text("Rest", timeout=20_000)
        expect(page.get_by_role("button", name="Save")).to_be_disabled()
        page.get_by_label("Gain of elbow flexion").fill("0")
        page.get_by_label("Threshold of elbow extension").fill("0.25")
        expect(page.locator("#efforts")).to_contain_text("0.25")
        session = own._practice._session
        session.source.prompt = lambda *_: None  # the wearer no longer looks for targets, and only bends the elbow
        session.source._intents = [(0, 0, {"elbow_flexion": 1})]
        expect(page.locator("#status")).to_have_text("elbow flexion")
        assert session.latest.joints == {"elbow": 0}
        page.get_by_label("Gain of elbow flexion").fill("2.5")
        wait_for(lambda: session.latest.joints["elbow"] > 30)
        look(page, "practice-assist")
        page.get_by_role("button", name="Export", exact=True).click()
        expect(page.locator("#banner")).to_contain_text("Save the gains")
        page.get_by_role("button", name="Save").click()
        expect(page.locator("#joint-map")).to_contain_text("As in")
    changed = text.replace("flexion = 4", "flexion = 2.5").replace("extension = 0.1", "extension = 0.25")
    assert path.read_bytes() == changed.replace("\n", "\r\n").encode()


def test_with_no_map_the_thresholds_are_saved_into_a_new_one(browser, model, tmp_path):
    with practising(browser, model, tmp_path) as page:
        page.get_by_label("Threshold of pronation").fill("0.45")
        page.get_by_role("button", name="Save").click()
        expect(page.locator("#joint-map")).to_contain_text("joints.toml")
        look(page, "practice-thresholds")
    joints = read_joint_map(tmp_path / "joints.toml", model.opened.card.classes)
    assert [joint.threshold for joint in joints if joint.threshold] == [{"pronation": 0.45}]


def test_an_unfinished_test_is_ended_only_after_a_question_and_a_refused_refit_keeps_it(browser, model, tmp_path):
    with practising(browser, model, tmp_path) as page:
        begin_test(page)
        for button in ("#end", "#refit"):
            page.once("dialog", lambda dialog: dialog.dismiss())
            page.click(button)
            expect(page.locator("#task")).to_contain_text("of 8")
        page.once("dialog", lambda dialog: dialog.accept())
        page.click("#refit")
        expect(page.locator("#banner")).to_contain_text("a refit needs 4")
        expect(page.locator("#refit")).to_be_enabled()
    assert len(list(tmp_path.glob("practice-*_emg.csv"))) == 1


def test_a_refit_says_its_result_once_though_the_source_is_lost_and_the_page_comes_back(
    browser, model, tmp_path, monkeypatch
):
    refits, may_end = [], threading.Event()

    def slow_refit(model, signal, intents, report):
        refits.append(report(0.5))
        assert may_end.wait(60)
        return Refit(model, Score(0.2, 0), Score(0.9, 0), 9)

    def stand_in(port=None):
        """Two sensors now hear each other, which only a refit can know."""
        pickup = BODY.pickup.copy()
        pickup[ROWS] += 0.7 * np.roll(pickup[ROWS], 1, axis=0)
        wearer = lambda: Wearer(SourceSettings(paced=False), replace(BODY, pickup=pickup))  # noqa: E731
        return serving(wearer, lambda wearer, port, _: WornStandIn(wearer, port), port)

    monkeypatch.setattr(practice_page, "refit", slow_refit)
    monkeypatch.setattr(advice, "_REST_STEPS", 25)
    names = {f"EMG {row + 1}": name for row, name in zip(ROWS, model.opened.painter.encoding.channels, strict=True)}
    with contextlib.ExitStack() as stack:
        with stand_in() as (server, address):
            own = PracticePage(PracticeSettings(address, ReadOptions(channel_map=names), tmp_path), model)
            own.start()
            stack.callback(own.stop)
            page = stack.enter_context(shown(browser, "practice.html", own.routes()))
            expect(page.locator("#banner")).to_contain_text("calibrate again")
            begin_test(page)
        expect(page.locator("#status")).to_have_text("STOP: disconnected")
        page.on("dialog", lambda dialog: dialog.accept())
        page.dblclick("#refit")
        expect(page.locator("#work")).to_have_attribute("value", "0.5")
        expect(page.locator("#reason")).not_to_contain_text("has ended")
        look(page, "refitting")
        may_end.set()
        expect(page.locator("#refitted")).to_contain_text("The new model is in use")
        expect(page.locator("#status")).to_have_text("STOP: disconnected")
        with stand_in(server.port):
            expect(page.locator("#status")).to_have_text("Rest")
            wait_for(lambda: page.request.get(f"{page.url}api/practice").json()["decision"]["seq"] > 200)
            expect(page.locator("#banner")).to_be_hidden()
    assert len(refits) == 1


def test_a_signal_that_cannot_be_written_is_shown_and_a_refit_names_that_cause(browser, model, tmp_path, monkeypatch):
    def full(recorder, samples):
        raise OSError(errno.ENOSPC, "No space left on device")

    with practising(browser, model, tmp_path) as page:
        monkeypatch.setattr(Recorder, "_append", full)
        expect(page.locator("#banner")).to_contain_text("No space left")
        begin_test(page)
        assert "No space left" in page.request.post(f"{page.url}api/refit").json()["error"]


def test_an_open_page_takes_the_joints_of_a_server_that_was_started_again(browser, model, tmp_path):
    (joints := tmp_path / "j.toml").write_text(
        "[joints.lever]\nrange_deg = [0, 90]\nspeed_deg_s = 60\nmotions = { pronation = 1 }"
    )
    pages = [PracticePage(PracticeSettings("simulated", ReadOptions(), tmp_path, one), model) for one in (None, joints)]
    with shown(browser, "practice.html", {"GET practice": lambda: pages[0].routes()["GET practice"]()}) as page:
        for names in (["wrist", "forearm", "elbow"], ["lever"]):
            pages[0].start()
            expect(page.locator(".gauge > :first-child")).to_have_text(names)
            pages[0].stop()
            pages.reverse()


def test_the_page_offers_to_leave_out_a_bad_motion_and_remembers_the_sensors(browser, poor, tmp_path, monkeypatch):
    own = RecordPage(
        RecordSettings(PracticeSettings("simulated", ReadOptions(), tmp_path), Plan(["pronation"], 1, hold_s=1.5))
    )
    monkeypatch.setattr("emgvision.sitting.sitting.Sitting.model", lambda *_: poor)
    with contextlib.closing(own), shown(browser, "record.html", own.routes()) as page:
        page.locator(".sensor [type=checkbox]").first.uncheck()
        page.locator(".sensor input:not([type])").nth(5).fill("teres")
        page.dblclick("#begin")
        expect(page.locator("#verdict-title")).to_contain_text("poor", timeout=60_000)
        expect(page.locator("#banner")).to_be_hidden()
        look(page, "poor model")
        page.get_by_text("Leave out supination, and use the others").click()
        expect(page.locator("#verdict-title")).to_have_text("The calibration is good.")
        page.click("#again")
        expect(page.locator("#check")).to_be_visible()
        page.reload()
        expect(page.locator(".sensor :checked")).to_have_count(15)
        expect(page.locator(".sensor input:not([type])").nth(5)).to_have_value("teres")


def test_flags_change_the_cues_of_a_later_day(browser, model):
    folder = model.opened.path.parent
    flags = (
        "--hold",
        5,
        "--repetitions",
        3,
        "--ramps",
        "--side",
        "left",
        "--no-until-good",
        "--angles",
        "pronation=40",
    )
    with opened(browser, "record", "--source", "simulated", "--out", folder, *flags) as page:
        expect(page.locator(".sensor :checked")).to_have_count(6)
        for name, value in (("hold_s", "5"), ("repetitions", "3"), ("angles", "pronation=40")):
            expect(page.locator(f"#{name}")).to_have_value(value)
        for name, is_on in (("ramps", True), ("left", True), ("until_good", False)):
            expect(page.locator(f"#{name}")).to_be_checked(checked=is_on)
