import json
import shutil

import numpy as np
import pytest
from PIL import Image, ImageDraw
from pycocotools.coco import COCO

from emgvision import EmgvisionError
from emgvision.data.images.files import with_image_labels
from emgvision.data.images.labels import ImageLabels
from emgvision.exporting.images import ImageExport
from emgvision.io.events_table import read_events
from emgvision.training.data.batches import Batch
from emgvision.training.data.image_augment import augment_images
from emgvision.training.data.image_data import split_images

SHAPE = {"label": "grip", "points": [[50, 80], [10, 20]], "group_id": None, "shape_type": "rectangle", "flags": {}}


@pytest.fixture(scope="module")
def images(simulated, tmp_path_factory):
    out = tmp_path_factory.mktemp("images")
    ImageExport(simulated, out, yolo=True).run()
    return out


def test_boxes_agree_in_every_format(images, simulated):
    coco, card = COCO(images / "coco.json"), json.loads((images / "encoding.json").read_text())
    assert len(coco.imgs) == len(list(images.rglob("*.png"))) > 100
    for image in coco.imgs.values():
        path = images / image["file_name"]
        stored, annotations = json.loads(path.with_suffix(".json").read_text()), coco.imgToAnns[image["id"]]
        assert (stored["imagePath"], stored["imageData"], stored["imageWidth"]) == (path.name, None, 448)
        truth = read_events(simulated / stored["emgvision"]["recording"].replace("emg.edf", "events.tsv"))
        for shape, annotation, line in zip(
            stored["shapes"], annotations, path.with_suffix(".txt").read_text().splitlines(), strict=True
        ):
            (x0, y0), (x1, y1) = shape["points"]
            label, *yolo = map(float, line.split())
            centred = [(x0 + x1) / 2, (y0 + y1) / 2, x1 - x0, y1 - y0]
            assert annotation["bbox"] == pytest.approx([x0, y0, x1 - x0, y1 - y0], abs=0.1)
            assert [448 * value for value in yolo] == pytest.approx(centred, abs=0.1)
            assert [*shape["center"], 2 * shape["to_left"], 2 * shape["to_top"]] == pytest.approx(centred, abs=0.1)
            assert shape["label"] == card["classes"][int(label)] == coco.cats[annotation["category_id"]]["name"]
            onset_s = stored["emgvision"]["start_s"] + x0 * card["encoding"]["tick_s"]
            assert x0 == 0 or any(
                abs(event.onset_s - onset_s) < 0.002 and event.motion == shape["label"] for event in truth
            )


def test_images_of_one_recording_stay_on_one_side(images):
    sides = split_images(with_image_labels(sorted(images.glob("train/*.png"))), seed=0)
    train, validation = ({image.labels.ours["recording"] for image in side} for side in sides)
    assert validation
    assert not train & validation


@pytest.mark.slow
def test_a_model_of_our_images_runs_on_images_and_on_recordings(cli, images, simulated, tmp_path):
    assert cli("train", "--data", images, "--out", tmp_path / "run", "--epochs", 5).status == 0
    for data in (images, simulated):
        assert cli("evaluate", "--weights", tmp_path / "run", "--data", data, "--json").json["event_f1"] > 0.7
    detect = ("detect", "--weights", tmp_path / "run", "--source", min(images.glob("test/*.png")), "--out")
    for _ in range(2):
        assert cli(*detect, tmp_path / "out", "--json").json["events"] > 0
    assert all(shape.proposed and shape.score for shape in ImageLabels.read(next(tmp_path.glob("out/*.json"))).shapes)
    cli(*detect, images / "test").refuses("never overwrites")


@pytest.mark.slow
def test_a_folder_labelled_in_labelme_trains(cli, trial, tmp_path):
    rng = np.random.default_rng(0)
    (data := tmp_path / "data").mkdir()
    for index in range(40):
        left, colour = int(rng.integers(10, 400)), ("red", "blue")[index % 2]
        picture = Image.new("RGB", (640, 300), "white")
        ImageDraw.Draw(picture).rectangle((left, 100, left + 160, 250), colour)
        picture.save(data / f"{index}.jpg")
        shape = SHAPE | {"label": colour, "points": [[left + 160, 250], [left, 100]]}
        (data / f"{index}.json").write_text(json.dumps({"shapes": [shape], "imagePath": f"..\\old\\{index}.jpg"}))
    assert cli("train", "--data", data, "--out", tmp_path / "run", "--epochs", 5, "--json").json["map50"] > 0.9
    cli("detect", "--weights", tmp_path / "run", "--source", data / "39.jpg", "--out", tmp_path / "out")
    assert ImageLabels.read(tmp_path / "out/39.json").shapes[0].xyxy == pytest.approx(
        (left, 100, left + 160, 250), abs=30
    )
    cli("detect", "--weights", tmp_path / "run", "--source", trial, "--out", tmp_path / "out").refuses(
        "cannot read recordings"
    )


def test_recordings_with_no_labels_give_images_with_none(cli, trial, tmp_path):
    shutil.copy(trial, tmp_path)
    assert cli("images", "--data", tmp_path, "--out", tmp_path / "out", "--json").json["boxes"] == 0
    assert list(tmp_path.glob("out/*.png"))
    assert not list(tmp_path.glob("out/*tick*.json"))
    cli("images", "--data", tmp_path, "--out", tmp_path / "out").refuses("not empty")


def test_points_win_over_our_own_fields_and_unknown_keys_stay(tmp_path):
    polygon = SHAPE | {"shape_type": "polygon"}
    (path := tmp_path / "a.json").write_text(
        json.dumps({"shapes": [SHAPE | {"center": [0, 0], "by": "me"}, polygon], "site": 7})
    )
    stored = ImageLabels.read(path).to_json("a.png", (99, 99))
    shape = stored["shapes"][0]
    assert (shape["points"], shape["center"], shape["to_left"], shape["to_top"]) == (
        [[10, 20], [50, 80]],
        [30, 50],
        20,
        30,
    )
    assert (shape["by"], stored["site"], stored["shapes"][1]) == ("me", 7, polygon)


@pytest.mark.parametrize(
    "content",
    ["{", "[]", "{}", "[" * 100_000, json.dumps({"shapes": [SHAPE | {"points": [[1, 1], ["x", 9]]}]})],
    ids=range(5),
)
def test_a_damaged_label_file_is_named(content, tmp_path):
    (tmp_path / "a.json").write_text(content)
    with pytest.raises(EmgvisionError, match=r"a\.json"):
        ImageLabels.read(tmp_path / "a.json")


def test_albumentations_moves_each_box_with_its_pixels():
    pixels = np.zeros((30, 112, 112, 3), np.uint8)
    pixels[:, 30:60, 20:50] = 255
    corners = np.tile(np.float32([80, 120, 200, 240]), (30, 1))
    batch = augment_images(
        Batch(pixels, np.arange(30), corners, np.zeros(30, int), np.zeros(30)),
        np.random.default_rng(0),
    )
    assert (batch.xyxy != corners).any()
    for image, box in zip(batch.images, batch.xyxy, strict=True):
        rows, columns = np.nonzero(image[..., 0] > 100)
        assert box / 4 == pytest.approx([columns.min(), rows.min(), columns.max() + 1, rows.max() + 1], abs=2)


def test_yolo_gets_no_unlabelled_image_and_validates_on_other_recordings(cli, data, tmp_path):
    (data / "train/sub-sim01_run-01_events.tsv").unlink()
    result = cli("images", "--data", data, "--out", (out := tmp_path / "out"), "--yolo", "--hop", 448)
    assert "have no events table and are left out" in result.err
    assert "validate on its training images" in result.err  # two recordings of four examples can spare none
    assert all(image.with_suffix(".txt").exists() for image in out.rglob("*.png"))


def test_yolo_validates_on_held_out_recordings(images):
    index = {
        key: json.loads(value)
        for key, value in (line.split(": ") for line in (images / "data.yaml").read_text().splitlines())
    }
    lists = {split: (images / index[split]).read_text().splitlines() for split in ("train", "val", "test")}
    train, validation = ({name.partition("_tick")[0] for name in lists[split]} for split in ("train", "val"))
    assert validation
    assert not train & validation
    assert sorted(images / name for names in lists.values() for name in names) == sorted(images.rglob("*.png"))


def test_a_box_of_no_area_is_skipped_with_a_warning_and_kept(tmp_path, caplog):
    flat = SHAPE | {"points": [[5, 5], [5, 30]]}
    (tmp_path / "a.json").write_text(json.dumps({"shapes": [flat, SHAPE]}))
    labels = ImageLabels.read(tmp_path / "a.json")
    assert [shape.xyxy for shape in labels.shapes] == [(10, 20, 50, 80)]
    assert "a.json has 1 box(es) with no area" in caplog.text
    assert flat in labels.to_json("a.png", (99, 99))["shapes"]
