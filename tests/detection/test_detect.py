import json
import shutil
import subprocess
import sys

import numpy as np
import onnx
import pytest
from scipy.signal import resample_poly

from emgvision import Detector, Recording, read
from emgvision.data.folders import events_path
from emgvision.data.simulator import Body, simulate_recording
from emgvision.detection.detector import analyse
from emgvision.files import resource
from emgvision.io.events_table import read_events
from emgvision.io.formats.edf import write_edf
from emgvision.studies.evaluation.events import match
from tests.streaming import WITHOUT_THE_EXTRA

MODEL = resource("weights") / "simulated" / "model.onnx"


def changed(trial, change, rate_hz=2000, unit="mV", order=slice(None)):
    emg = read(trial).emg()
    return Recording.from_array(change(emg.read())[order], rate_hz, emg.names[order], unit, trial)


def test_the_public_api_finds_a_new_persons_motions(simulated, trial):
    detector = Detector("simulated")
    detector.calibrate(read(simulated / "train/sub-sim01_run-01_emg.edf"))
    found = detector.detect(read(trial))
    assert len(match(read_events(events_path(trial)), found)) == len(found) == 12
    assert all(0 < event.angle_deg < 160 for event in found)


def test_order_unit_and_rate_make_no_difference(model, trial):
    other = changed(trial, lambda x: resample_poly(x, 17, 27, axis=1) / 1000, 17 / 0.0135, "V", slice(None, None, -1))
    pairs = match(analyse(model, read(trial)).events, analyse(model, other).events)
    assert len(pairs) == 12
    assert max(abs(a.onset_s - b.onset_s) for a, b in pairs) < 0.05


def test_motions_at_the_first_and_last_sample_are_found(model, trial):
    first, *_, last = read_events(events_path(trial))
    start, stop = (
        round(2000 * (event.onset_s + event.duration_s * share)) for event, share in ((first, 0.3), (last, 0.7))
    )
    found = analyse(model, changed(trial, lambda x: x[:, start:stop])).events
    assert (len(found), found[0].motion, found[-1].motion) == (12, first.motion, last.motion)
    assert found[0].onset_s < 0.1
    assert 0 <= (stop - start) / 2000 - found[-1].end_s < 0.1


@pytest.mark.parametrize("value", [0.0, np.nan])
def test_a_dropout_is_no_motion_and_harms_none_after_it(model, trial, value):
    truth = read_events(events_path(trial))
    start_s, stop_s = truth[2].onset_s - 0.4, truth[2].end_s + 0.4
    lost = (np.arange(len(read(trial).emg())) > 2000 * start_s) & (np.arange(len(read(trial).emg())) < 2000 * stop_s)
    found = analyse(model, changed(trial, lambda x: np.where(lost, value, x + 5))).events
    assert len(match(truth[:2] + truth[3:], found)) == len(found) == 11


def test_detect_writes_tables_pictures_and_times(cli, trial, tmp_path):
    result = cli(
        "detect", "--weights", "simulated", "--source", trial, "--out", tmp_path, "--calibrate", trial, "--json"
    ).json
    table = tmp_path / "sub-sim01_run-04_events.tsv"
    assert table.read_text().startswith("onset\tduration\ttrial_type\tangle_deg\tscore\n")
    assert result["events"] == len(read_events(table)) == 12
    record = json.loads((tmp_path / "sub-sim01_run-04_detection.json").read_text())
    assert record["simulated"]
    assert len(record["images"]) == result["files"][0]["images"] > 10
    assert list(tmp_path.glob("*_boxes-001.png"))


@pytest.mark.slow
def test_rest_gives_a_table_with_no_rows(cli, simulated, tmp_path):
    rest, _ = simulate_recording(Body.draw(np.random.default_rng([3, 1])), [], np.random.default_rng(0))
    write_edf(tmp_path / "rest.edf", rest.channels)
    cli(
        "detect",
        "--weights",
        "simulated",
        "--source",
        tmp_path / "rest.edf",
        "--out",
        tmp_path,
        "--calibrate",
        simulated / "test",
    )
    assert (tmp_path / "rest_events.tsv").read_text() == "onset\tduration\ttrial_type\tangle_deg\tscore\n"


def test_an_unknown_person_gets_a_warning(cli, trial, tmp_path):
    assert (
        "no gains for sub-sim01"
        in cli("detect", "--weights", "simulated", "--source", trial, "--out", tmp_path, "--no-pictures").err
    )


def test_labels_are_never_overwritten_but_detections_are(cli, data, tmp_path):
    arguments = ("detect", "--weights", "simulated", "--source", data / "test", "--no-pictures", "--out")
    labels = next(data.glob("test/*.tsv"))
    before = labels.read_bytes()
    cli(*arguments, data / "test").refuses(labels, "never overwrites")
    assert labels.read_bytes() == before
    assert cli(*arguments, tmp_path / "out").status == cli(*arguments, tmp_path / "out").status == 0
    edited = tmp_path / "out" / labels.name
    edited.write_text(edited.read_text().replace("pronation", "supination"))
    cli(*arguments, tmp_path / "out").refuses("never overwrites")


def test_one_bad_file_is_reported_and_the_rest_are_done(cli, trial, tmp_path):
    for folder in ("a", "b"):
        (tmp_path / "in" / folder).mkdir(parents=True)
        shutil.copy(trial, tmp_path / "in" / folder / "same.edf")
    (tmp_path / "in/cut.edf").write_bytes(trial.read_bytes()[:9000])
    write_edf(tmp_path / "in/few.edf", read(trial).channels[1:])
    result = cli(
        "detect", "--weights", "simulated", "--source", tmp_path / "in", "--out", tmp_path / "out", "--no-pictures"
    )
    result.refuses("cut.edf is cut short", 'few.edf has no EMG channel "EMG biceps"', "--channel-map", "2 file(s)")
    assert sorted(path.parent.name for path in tmp_path.glob("out/*/same_events.tsv")) == ["a", "b"]


def with_metadata(change):
    model = onnx.load(MODEL)
    card = change(json.loads(model.metadata_props[0].value))
    onnx.helper.set_model_props(model, {} if card is None else {"emgvision": json.dumps(card)})
    return model.SerializeToString()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: MODEL.read_bytes()[:5000], "is damaged"),
        (lambda: b"", "is damaged"),
        (lambda: with_metadata(lambda card: None), "not one of emgvision's"),
        (lambda: with_metadata(lambda card: card | {"format_version": 99}), "Upgrade"),
        (lambda: with_metadata(lambda card: card | {"average": {"gains": [1]}}), "damaged settings"),
        (lambda: with_metadata(lambda card: card | {"classes": ["one"]}), "does not fit"),
    ],
)
def test_a_damaged_or_foreign_model_is_refused(cli, trial, tmp_path, content, message):
    (tmp_path / "m.onnx").write_bytes(content())
    cli("detect", "--weights", tmp_path / "m.onnx", "--source", trial, "--out", tmp_path / "out").refuses(
        "m.onnx", message
    )


def test_ranges_give_angles_where_the_labels_had_none(cli, real, tmp_path):
    (tmp_path / "source").mkdir()
    shutil.copy(real / "biopatrec/10mov4chForearmUntargeted/1.mat", tmp_path / "source")
    cli("fetch", "biopatrec", "--from", tmp_path / "source", "--out", tmp_path / "data")
    flags = (
        "--source",
        tmp_path / "data/test",
        "--calibrate",
        tmp_path / "data/train",
        "--out",
        tmp_path,
        "--ranges",
        "hand_close=90",
    )
    assert cli("detect", "--weights", "forearm", *flags).status == 0
    found = {event.motion: event for event in read_events(tmp_path / "sub-01_run-3_events.tsv")}
    assert 20 < found["hand_close"].angle_deg <= 90
    assert found["hand_close"].extra == {"angle_source": "estimated from effort"}
    assert found["wrist_extension"].angle_deg is None


@pytest.mark.slow
def test_the_demo_and_detection_need_nothing_from_the_train_extra(tmp_path):
    program = [sys.executable, "-c", WITHOUT_THE_EXTRA]
    demo = subprocess.run(
        [*program, "demo", "--out", tmp_path / "demo", "--json"], capture_output=True, text=True, check=True
    )
    assert json.loads(demo.stdout)["event_f1"] > 0.9
    assert "Simulated signals" in (tmp_path / "demo/report.html").read_text(encoding="utf-8")
    train = subprocess.run(
        [*program, "train", "--data", tmp_path, "--out", tmp_path / "run"], capture_output=True, text=True
    )
    assert train.returncode == 1
    assert 'extra "train"' in train.stderr
    assert "Traceback" not in train.stderr


def test_angles_that_were_edited_are_never_overwritten(cli, short, tmp_path):
    flags = ("detect", "--weights", "simulated", "--source", short, "--out", tmp_path, "--no-pictures")
    angles, record = tmp_path / "short_angles.tsv", tmp_path / "short_detection.json"
    assert [cli(*flags).status for _ in range(2)] == [0, 0]
    angles.write_text(edited := angles.read_text() + "99\t1\t2\t3\n")
    cli(*flags).refuses("short_angles.tsv", "never overwrites")
    assert angles.read_text() == edited
    record.write_text(record.read_text().replace("angles_sha256", "as_a_record_had_none"))
    assert cli(*flags).status == 0
    assert (tmp_path / "short_angles.1.tsv").read_text() == edited
