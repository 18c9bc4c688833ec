import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from emgvision import read
from emgvision.data.folders import events_path
from emgvision.imaging.pictures import png_bytes
from emgvision.imaging.trace import columns_at, trace_of
from emgvision.io import ReadOptions
from emgvision.web.labelling.project import Project
from emgvision.web.labelling.routes import create_app
from emgvision.web.labelling.timeline import Timeline

BOX = {"motion": "grip", "x0": 9, "x1": 2, "y0": 30, "y1": 10, "angle": 12.5}


def client_of(folder, model=None):
    return create_app(Project(folder, ReadOptions(), model)).test_client()


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in").mkdir()
    for path in ("in/a.png", "in/b.png", "secret.png"):
        Image.new("RGB", (60, 40)).save(tmp_path / path)
    return tmp_path / "in"


def save(client, boxes, revision="", name="a.png", **more):
    return client.put(f"/api/labels?name={name}", json={"revision": revision, "boxes": boxes}, **more)


def test_a_save_normalises_corners_and_writes_labelmes_keys(folder):
    assert save(client_of(folder), [BOX]).status_code == 200
    stored = json.loads((folder / "a.json").read_text())
    assert {"version", "flags", "shapes", "imagePath", "imageData", "imageHeight", "imageWidth"} <= stored.keys()
    expected = {
        "points": [[2, 10], [9, 30]],
        "center": [5.5, 20],
        "to_left": 3.5,
        "to_top": 10,
        "angle_deg": 12.5,
        "shape_type": "rectangle",
    }
    assert expected.items() <= stored["shapes"][0].items()


@pytest.mark.parametrize(
    "change",
    [
        {"x0": 2},
        {"y0": "top"},
        {"motion": " "},
        {"motion": "a\0b"},
        {"angle": -1},
        {"x1": float("nan")},
        {"extra": {"flags": "x"}},
    ],
)
def test_an_unsound_box_is_refused(folder, change):
    assert save(client_of(folder), [BOX | change]).status_code == 422
    assert not (folder / "a.json").exists()


def test_the_later_of_two_saves_is_told_of_the_conflict_but_a_repeat_is_not(folder):
    client = client_of(folder)
    assert [save(client, boxes).status_code for boxes in ([BOX], [BOX], [])] == [200, 200, 409]
    assert len(client.get("/api/labels?name=a.png").json["boxes"]) == 1


def test_reviewed_and_empty_differs_from_never_opened(folder):
    client = client_of(folder)
    save(client, [])
    assert [row["status"] for row in client.get("/api/progress?first=0&count=9").json] == ["empty", "new"]


def test_a_damaged_file_is_shown_and_never_overwritten(folder):
    (folder / "a.json").write_text('{"shapes": [')
    client = client_of(folder)
    assert "not valid JSON" in client.get("/api/file?name=a.png").json["damaged"]
    assert save(client, [BOX]).status_code == 422
    assert client.put("/api/motions", json={"old": "grip", "new": "hold"}).json["skipped"] == ["a.png"]
    assert (folder / "a.json").read_text() == '{"shapes": ['


def test_a_save_that_dies_leaves_the_old_labels(folder, monkeypatch):
    client = client_of(folder)
    revision, before = save(client, [BOX]).json["revision"], (folder / "a.json").read_bytes()

    def half_written(path, content):
        path.write_text("{")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", half_written)
    assert save(client, [], revision).status_code == 503
    assert (folder / "a.json").read_bytes() == before
    assert {path.name for path in folder.iterdir()} == {"a.png", "b.png", "a.json", ".emgvision-motions.json"}


def test_unknown_columns_survive_an_edit_and_a_rename(trial, tmp_path):
    shutil.copy(trial, tmp_path / "a.edf")
    (tmp_path / "a_events.tsv").write_text("onset\tduration\ttrial_type\tLoad kg\n1.23456\t2\tgrip\t-4\n")
    client = client_of(tmp_path)
    labels = client.get("/api/labels?name=a.edf").json
    save(client, [*labels["boxes"], BOX], labels["revision"], "a.edf")
    assert client.put("/api/motions", json={"old": "Grip", "new": "hold"}).json["motions"] == ["hold"]
    assert (tmp_path / "a_events.tsv").read_text().splitlines() == [
        "onset\tduration\ttrial_type\tangle_deg\tLoad kg",
        "1.23456\t2.000\thold\tn/a\t-4",
        "2.000\t7.000\thold\t12.5\tn/a",
    ]
    labels = client.get("/api/labels?name=a.edf").json
    assert save(client, [BOX | {"x0": 999}], labels["revision"], "a.edf").status_code == 422


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "evil.example"},
        {"Host": "localhost.evil.example"},
        {"Origin": "http://localhost:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
)
def test_other_sites_are_refused(folder, headers):
    client = client_of(folder)
    assert (
        client.get("/api/folder", headers=headers).status_code
        == save(client, [BOX], headers=headers).status_code
        == 403
    )


def test_nothing_outside_the_folder_is_served(folder):
    (folder / "a.json").write_text(json.dumps({"shapes": [], "imagePath": "../secret.png"}))
    Image.new("RGB", (5, 5)).save(folder.parent / "secret.png")
    try:
        (folder / "link.png").symlink_to(folder.parent / "secret.png")
        (folder / "up").symlink_to(folder.parent)
    except OSError:
        pytest.skip("this account may not make links")
    client = client_of(folder)
    assert client.get("/api/file?name=a.png").json["width"] == 60
    for path in (
        "/api/image?name=../secret.png",
        f"/api/image?name={folder.parent}/secret.png",
        "/api/image?name=link.png",
        "/api/image?name=up/secret.png",
        "/..%2fpyproject.toml",
    ):
        assert client.get(path).status_code == 404


def test_oversized_and_malformed_requests_are_refused(folder):
    client = client_of(folder)
    for body, status in ((b" " * (9 << 20), 413), (b"[" * 100_000, 400), (b"[]", 400)):
        assert client.put("/api/labels?name=a.png", data=body, content_type="application/json").status_code == status


def test_a_tile_is_the_image_that_the_model_sees(model, trial):
    import base64
    import io

    gains, painter = model.fit_for(None).gains, model.painter
    seen = painter.draw(
        columns_at(trace_of(read(trial), painter.encoding, gains).values, np.array([3 * 448]), painter)
    )[0]
    tile = np.asarray(
        Image.open(io.BytesIO(base64.b64decode(Timeline(read(trial), painter, gains).tile(0, 3)["image"])))
    )
    assert png_bytes(tile) != png_bytes(0 * tile)
    assert np.abs(tile[:, 8:].astype(int) - seen[:, 8:]).mean() < 0.1


def test_a_selection_is_measured(tmp_path):
    times = np.arange(20_000) / 2000
    emg = 0.01 * np.random.default_rng(0).normal(size=20_000) + 2 * np.sin(2 * np.pi * 125 * times) * (times > 4)
    np.savez(tmp_path / "a.npz", emg=emg, fs=2000, wrist_angle=10 + 35 * (times > 5.5))
    answer = client_of(tmp_path).get("/api/selection?name=a.npz&x0=5&x1=7").json
    assert (answer["rows"][0]["rms"], answer["rows"][0]["median_hz"], answer["angle"]) == pytest.approx(
        (2**0.5, 125, 35), rel=0.02
    )


def test_a_model_proposes_for_a_person_whom_it_does_not_know(data):
    from emgvision.io.events_table import read_events
    from emgvision.model.model import open_model

    name = "test/sub-sim01_run-04_emg.edf"
    boxes = client_of(data, open_model("simulated")).get(f"/api/proposals?name={name}").json["boxes"]
    assert [box["motion"] for box in boxes] == [event.motion for event in read_events(events_path(data / name))]
    assert all(box["proposed"] for box in boxes)
