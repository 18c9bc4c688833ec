"""The real page, in headless Chromium, against the real command."""

import contextlib
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from emgvision.events import METHOD_MOTIONS, Event
from emgvision.io.events_table import read_events, write_events
from emgvision.studies.evaluation.events import match
from tests.people import made
from tests.streaming import wait_for

pytestmark = [pytest.mark.xdist_group("browser"), pytest.mark.slow]


@pytest.fixture
def open_page(browser):
    errors = []

    def opened(url):
        page = context.new_page()
        page.on("pageerror", lambda error: errors.append(error))
        page.on("dialog", lambda dialog: dialog.accept("clench"))
        page.goto(url)
        expect(page.locator("#canvas")).to_have_attribute("data-complete", "true")
        return page

    with browser.new_context(viewport={"width": 1366, "height": 768}) as context:
        yield opened
    assert not errors


@contextlib.contextmanager
def labelling(folder, port=0, *flags):
    command = [sys.executable, "-m", "emgvision", "label", folder, "--no-browser", "--port", str(port), "--json"]
    with subprocess.Popen([*command, *flags], stdout=subprocess.PIPE) as process:
        try:
            yield json.loads(process.stdout.readline())["url"]
        finally:
            process.kill()


def state(page, name):
    expect(page.locator("#save-state")).to_have_attribute("data-state", name)


def drag(page, start, end):
    area = page.locator("#canvas").bounding_box()
    for action, (x, y) in ((page.mouse.down, start), (page.mouse.up, end)):
        page.mouse.move(area["x"] + x * area["width"], area["y"] + y * area["height"], steps=3)
        action()


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)
    state(page, "saved")


def test_a_box_that_is_drawn_or_moved_gets_its_angle_from_the_curve_and_both_undo_as_one(open_page, trial, tmp_path):
    (folder := tmp_path / "in").mkdir()
    shutil.copy(trial, folder / "one.edf")
    first = read_events(trial.with_name("sub-sim01_run-04_events.tsv"))[0]
    write_events(
        table := folder / "one_events.tsv", [stored := Event(first.onset_s, first.duration_s, first.motion, 1.0)]
    )
    with labelling(folder) as url:
        page = open_page(url)
        page.keyboard.press("b")
        expect(page.locator("#angle")).to_have_value("1")
        page.keyboard.press("ArrowRight")
        wait_for(lambda: read_events(table)[0].angle_deg != 1)
        assert read_events(table)[0].angle_deg == pytest.approx(first.angle_deg, abs=1)
        press(page, "Control+z")
        assert read_events(table) == [stored]


def test_label_a_recording_and_train_on_it(open_page, cli, trial, tmp_path):
    (folder := tmp_path / "in").mkdir()
    shutil.copy(trial, folder / "one.edf")
    table, truth = folder / "one_events.tsv", read_events(trial.with_name("sub-sim01_run-04_events.tsv"))
    with labelling(folder) as url:
        page = open_page(url)
        expect(page.locator("#hint")).to_contain_text("12 proposal(s)")
        assert not table.exists()

        page.keyboard.press("Enter")
        expect(page.locator("#hint")).to_contain_text("no name cannot be accepted")
        press(page, "2")  # the least certain is first, and the others stay without a name
        assert [event.motion for event in read_events(table)] == ["wrist_extension"]
        press(page, "a")
        page.reload()
        expect(page.locator("#hint")).to_contain_text("11 proposal(s)")
        assert "wrist_flexion" not in table.read_text()
        table.unlink()
        page.reload()
        expect(page.locator("#hint")).to_contain_text("12 proposal(s)")

        press(page, "r", "Enter")  # one key accepts, and the least certain is first
        events = read_events(table)
        assert [event for event in events if not event.proposed] == [min(events, key=lambda event: event.score)]
        press(page, "a")
        assert not any(event.proposed for event in read_events(table))
        press(page, "Control+z", "Control+z")
        assert all(event.proposed for event in read_events(table))

        press(page, "Escape", "Enter")
        for event in sorted(events, key=lambda event: event.score):  # two keys for a wrong motion
            true = min(truth, key=lambda other: abs(other.onset_s - event.onset_s))
            expect(page.locator("#selection-span")).to_contain_text(f"{event.onset_s:.2f} to")
            press(page, str(1 + METHOD_MOTIONS.index(true.motion)), "Enter")
        assert len(match(truth, read_events(table))) == 12

        press(page, "f", "Escape", "b", "Delete")
        width = page.locator("#canvas").bounding_box()["width"]
        seconds = cli("info", trial, "--json").json["duration_s"]
        left, right = (
            (118 + (width - 118) * at_s / seconds) / width for at_s in (truth[0].onset_s + 0.2, truth[0].end_s - 0.2)
        )
        drag(page, (right, 0.2), (left, 0.3))
        press(page, str(1 + METHOD_MOTIONS.index(truth[0].motion)))
        drawn = read_events(table)[0]
        assert (drawn.onset_s, drawn.duration_s, drawn.angle_deg) == (
            events[0].onset_s,
            events[0].duration_s,
            None,
        )  # it snapped
        expect(page.locator("#levels tr")).to_have_count(16)
        expect(page.locator("#take-angle")).to_be_visible()
        press(page, "g", "ArrowRight")
        assert read_events(table)[0].angle_deg == pytest.approx(truth[0].angle_deg, abs=3)
        assert 0 < read_events(table)[0].onset_s - drawn.onset_s < 0.1

        page.reload()
        expect(page.locator("#progress-text")).to_have_text("1 of 1 reviewed")
        expect(page.locator("#motions .count")).to_have_text(["2"] * 6)
    assert (
        cli(
            "train", "--data", folder, "--out", tmp_path / "run", "--weights", "simulated", "--epochs", 1, "--json"
        ).json["event_f1"]
        > 0.9
    )


@pytest.fixture
def pictures(tmp_path):
    for name in ("a", "b", "c&lt;img src=x onerror=alert(1)&gt;"):
        Image.new("RGB", (400, 400), "navy").save(tmp_path / f"{name}.png")
    return tmp_path


def shapes(path):
    return json.loads(path.read_text(encoding="utf-8"))["shapes"]


def test_draw_correct_and_name_boxes_on_an_image(open_page, pictures):
    with labelling(pictures) as url:
        page = open_page(url)
        drag(page, (0.6, 0.6), (0.4, 0.4))
        state(page, "saved")
        (x0, y0), (x1, y1) = shapes(pictures / "a.json")[0]["points"]
        assert x0 < 200 < x1
        assert y0 < 200 < y1
        drag(page, (0.6, 0.5), (0.7, 0.5))
        state(page, "saved")
        drag(page, (0.5, 0.5), (0.5, 0.6))
        page.fill("#new-motion", "<b>grip</b>")
        page.keyboard.press("Enter")
        expect(page.locator("#motions .name").last).to_have_text("<b>grip</b>")
        press(page, "7", "t", "4", "2", "Enter", "Shift+ArrowLeft")
        (shape,) = shapes(pictures / "a.json")
        assert (shape["label"], shape["angle_deg"]) == ("<b>grip</b>", 42)
        assert [*shape["points"][0], *shape["points"][1]] == pytest.approx(
            [x0 - 10, 200, x1 + (x1 - x0) / 2 - 10, 200 + y1 - y0], abs=1.5
        )

        page.locator("#motions button").last.click()
        expect(page.locator("#motions .name").last).to_have_text("clench")
        assert shapes(pictures / "a.json")[0]["label"] == "clench"
        expect(page.locator("#progress-text")).to_have_text("1 of 3 reviewed")
        page.keyboard.press("u")
        state(page, "new")
        press(page, "e")
        assert shapes(pictures / "b.json") == []
        expect(page.locator(".file .name").last).to_have_text("c&lt;img src=x onerror=alert(1)&gt;.png")
        page.keyboard.press("?")
        expect(page.locator("#help")).to_contain_text("Accept all proposals")


def test_a_killed_server_loses_no_label(open_page, pictures):
    with labelling(pictures) as url:
        page = open_page(url)
    drag(page, (0.4, 0.4), (0.6, 0.6))
    state(page, "offline")
    expect(page.locator("#banner")).to_contain_text("cannot be reached")
    with labelling(pictures, int(url.split(":")[2][:-1])):
        state(page, "saved")
        page.route("**/api/labels*", lambda route: route.abort())
        drag(page, (0.2, 0.2), (0.3, 0.3))
        state(page, "offline")
        page.close()
        state(open_page(url), "saved")  # from the draft in the browser
    assert len(shapes(pictures / "a.json")) == 2


def test_the_later_of_two_tabs_is_told_of_the_conflict(open_page, pictures):
    with labelling(pictures) as url:
        first, second = open_page(url), open_page(url)
        drag(first, (0.2, 0.2), (0.3, 0.3))
        state(first, "saved")
        saved = shapes(pictures / "a.json")
        drag(second, (0.5, 0.5), (0.6, 0.6))
        state(second, "conflict")
        assert shapes(pictures / "a.json") == saved
        second.get_by_text("Keep mine").click()
        state(second, "saved")
        assert shapes(pictures / "a.json")[0]["points"][0][0] > 190


def test_an_old_tab_never_saves_into_another_persons_folder(open_page, tmp_path):
    for person in ("P01", "P02"):
        (tmp_path / person).mkdir()
        Image.new("RGB", (400, 400), "navy").save(tmp_path / person / "trial1.png")
    with labelling(tmp_path / "P01") as url:
        page = open_page(url)
    port = int(url.split(":")[2][:-1])
    with labelling(tmp_path / "P02", port):
        drag(page, (0.4, 0.4), (0.6, 0.6))
        expect(page.locator("#banner")).to_contain_text('another folder, "P02"')
        state(page, "offline")
    with labelling(tmp_path / "P01", port):
        state(page, "saved")
    assert (tmp_path / "P01/trial1.json").exists()
    assert [path.name for path in (tmp_path / "P02").iterdir()] == ["trial1.png"]


def test_keys_that_come_within_one_frame_act_on_the_new_view(open_page, trial, tmp_path):
    shutil.copy(trial, tmp_path / "one.edf")
    truth = read_events(shutil.copy(trial.with_name("sub-sim01_run-04_events.tsv"), tmp_path / "one_events.tsv"))
    with labelling(tmp_path) as url:
        page = open_page(url)
        page.evaluate(
            """() => [...Array(30).fill("ArrowRight"), "f", "b", "Delete"].forEach(
                (key) => document.body.dispatchEvent(new KeyboardEvent("keydown", { key, bubbles: true })))"""
        )
        expect(page.locator("[data-action=undo]")).to_be_enabled()
        state(page, "saved")
    assert read_events(tmp_path / "one_events.tsv") == truth[1:]


def port_of(url):
    return int(url.split(":")[2][:-1])


def test_each_tabs_edits_outlive_a_server_that_was_down_and_come_back_in_any_file(open_page, pictures):
    with labelling(pictures) as url:
        first, second = open_page(f"{url}#b.png"), open_page(f"{url}#b.png")
    for page, corner in ((first, 0.3), (second, 0.5)):
        drag(page, (corner, corner), (corner + 0.1, corner + 0.1))
        state(page, "offline")
    first.close()
    second.close()
    with labelling(pictures, port_of(url)):
        page = open_page(url)  # on a.png
        expect(page.locator("#banner")).to_contain_text("b.png: b.json was changed elsewhere")
        (one,) = shapes(pictures / "b.json")
        page.keyboard.press("n")
        page.get_by_text("Keep mine").click()
        state(page, "saved")
    assert abs(shapes(pictures / "b.json")[0]["points"][0][0] - one["points"][0][0]) > 50


def test_a_typed_angle_is_kept_on_leaving_the_file_but_not_on_escape_and_the_keys_outlive_a_restart(
    open_page, pictures
):
    with labelling(pictures) as url:
        page = open_page(url)
        drag(page, (0.4, 0.4), (0.6, 0.6))
        press(page, "3", "t", "9", "Escape")
        expect(page.locator("#angle")).to_have_value("")
        assert shapes(pictures / "a.json")[0]["angle_deg"] is None
        press(page, "t", "4", "2")
        page.locator(".file").nth(1).click()
        wait_for(lambda: shapes(pictures / "a.json")[0]["angle_deg"] == 42)
    with labelling(pictures) as url:
        expect(open_page(url).locator("#motions .name")).to_have_text(list(METHOD_MOTIONS))


def test_a_selected_long_event_leaves_the_drags_to_one_that_lies_over_it(open_page, short, tmp_path):
    shutil.copy(short, tmp_path / "a.npz")
    write_events(table := tmp_path / "a_events.tsv", [Event(0.5, 4, "pronation"), Event(2, 1, "wrist_flexion")])
    with labelling(tmp_path) as url:
        page = open_page(url)
        page.keyboard.press("b")
        expect(page.locator("#selection-title")).to_have_text("pronation")
        drag(page, (0.57, 0.5), (0.67, 0.5))
        expect(page.locator("[data-action=undo]")).to_be_enabled()
        state(page, "saved")
    long, over = read_events(table)
    assert long == Event(0.5, 4, "pronation")
    assert over.onset_s > 2.3


@pytest.fixture
def study(tmp_path):
    """Three files of one motion each, whose labels are codes in a column."""
    for code, motion in enumerate(METHOD_MOTIONS[:3], 1):
        recording, events = made([motion] * 3, code)
        samples = recording.emg(["EMG FCR", "EMG ECR", "EMG PT"]).read()
        times_s = np.arange(samples.shape[1]) / 2000
        codes = code * sum((times_s >= event.onset_s) & (times_s < event.end_s) for event in events)
        header = "time (s),EMG a (mV),EMG b (mV),EMG c (mV),label"
        table = np.column_stack([times_s, *samples, codes])
        np.savetxt(tmp_path / f"{code}.csv", table, [*["%.4f"] * 4, "%d"], ",", header=header, comments="")
    return tmp_path


NAMED = ("--label-map", "1=wrist_flexion,2=wrist_extension,3=pronation")


@pytest.mark.parametrize("flags", [(), ("--labels", "label", *NAMED)], ids=["found", "chosen and named"])
def test_an_edit_counts_and_the_other_files_keep_their_columns(open_page, cli, study, flags):
    with labelling(study, 0, *flags) as url:
        page = open_page(url)
        expect(page.locator("#hint")).to_contain_text("from the file itself")
        press(page, "b", "Delete")
    result = cli("calibrate", "--source", study, "--json", *flags)
    assert len(result.json["motions"]) == 3
    assert 'Labels: 1 file(s) from their events tables; 2 file(s) from "label" within them.' in result.err
    flags = ("--data", study, "--out", study / "run", "--epochs", 1, "--no-validation", "--json", *flags)
    assert cli("train", *flags).json["events"] == 8


def test_labels_inside_files_are_renamed_and_can_be_marked_as_reviewed(open_page, study):
    with labelling(study) as url:
        page = open_page(f"{url}#2.csv")
        expect(page.locator("#motions .name").last).to_have_text("2")
        page.keyboard.press("p")
        expect(page.locator("#motions .name").last).to_have_text("1")
        press(page, "a")
        expect(page.locator("#progress-text")).to_have_text("1 of 3 reviewed")
        page.locator("#motions button").nth(-2).click()
        expect(page.locator("#motions .name").nth(-2)).to_have_text("clench")
    assert [event.motion for event in read_events(study / "1_events.tsv")] == ["1"] * 3
    assert [event.motion for event in read_events(study / "2_events.tsv")] == ["clench"] * 3
    assert not (study / "3_events.tsv").exists()
