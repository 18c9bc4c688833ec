"""Each motion is judged by itself. The wearers are simulated."""

import itertools
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import emgvision
from emgvision import Controller, Detector, EmgvisionError, Event
from emgvision.events import METHOD_MOTIONS
from emgvision.live.sources import wearer
from emgvision.model.files import open_session, read_metadata
from emgvision.model.graphs.onnx_bytes import with_metadata
from emgvision.studies.evaluation.report import poor_figure
from tests.people import made, saved
from tests.streaming import lines

SENSORS = "EMG biceps,EMG triceps,EMG PT,EMG supinator,EMG FCR,EMG ECR"
FOUR_OTHERS = ["wrist_flexion", "elbow_flexion", "wrist_extension", "elbow_extension"]


def recorded(cli, folder, monkeypatch, in_place_of_supination):
    prompt, made_instead = wearer.Wearer.prompt, itertools.cycle(in_place_of_supination)

    def misheard(self, efforts, *more):
        prompt(self, {next(made_instead): 1} if "supination" in efforts else efforts, *more)

    monkeypatch.setattr(wearer.Wearer, "prompt", misheard)
    monkeypatch.setattr(wearer, "SLIP_SHARE", 0)
    flags = ("--motions", ",".join(METHOD_MOTIONS), "--emg", SENSORS, "--hold", 2, "--until-good", "--out", folder)
    return cli("record", "--source", "simulated", "--no-wait", "--json", *flags).json


@pytest.mark.parametrize("instead", [FOUR_OTHERS, ["supination", "elbow_flexion"]], ids=["four others", "every second"])
@pytest.mark.slow
def test_one_wrong_motion_makes_a_model_poor_until_it_is_left_out(cli, tmp_path, monkeypatch, instead):
    result = recorded(cli, tmp_path, monkeypatch, instead)
    verdict, armed = result["calibration"], ("stream", "--source", "simulated", "--arm", "--seconds", 0.1, "--weights")
    assert (verdict["verdict"], verdict["leave_out"]) == ("poor", ["supination"])
    cli(*armed, result["model"], "--allow-unchecked").refuses("poor", "supination")
    said = " ".join([*verdict["problems"], *verdict["notes"]])
    for other, share in verdict["forecast"]["supination"]["taken_for"].items():
        assert f"taken for {other} {share:.0%}" in said
    assert "onto the supinator" not in " ".join(result["advice"])
    assert '"EMG supinator" rises' in " ".join(result["advice"])

    flags = ("calibrate", "--source", result["recording"], "--out", tmp_path / "five.onnx")
    assert '--leave-out "supination"' in cli(*flags).out
    five = cli(*flags, "--leave-out", "supination", "--json").json
    assert (five["verdict"], five["left_out"]) == ("good", ["supination"])
    assert cli(*armed, tmp_path / "five.onnx").status == 0
    cli("stream", "--weights", five["out"], "--source", result["recording"], "--no-wait", "--to", tmp_path / "out")
    assert {line["motion"] for line in lines(tmp_path / "out")} == {None, *METHOD_MOTIONS} - {"supination"}
    cli(*flags, "--leave-out", "juggling").refuses("juggling", "wrist_flexion")


@pytest.fixture(scope="module")
def mixed_up():
    """Every second pronation is labelled as a supination."""
    recording, events = made(METHOD_MOTIONS[:3] * 4 + METHOD_MOTIONS[3:4] * 2, 0)
    wrong = [event for event in events if event.motion == "pronation"][::2]
    return recording, [replace(event, motion="supination") if event in wrong else event for event in events]


@pytest.mark.parametrize("base", [None, "simulated"])
@pytest.mark.slow
def test_a_calibration_with_no_labels_never_raises_a_verdict(cli, mixed_up, tmp_path, base):
    (recording, events), poor = mixed_up, tmp_path / "poor.onnx"
    if base:
        (detector := Detector(base)).calibrate(recording, events=[events])
        detector.save(poor)
    else:
        emgvision.calibrate(recording, poor, events=[events])
    unlabelled = saved(tmp_path / "a", METHOD_MOTIONS * 2, 1, labelled=False)
    flags = ("--weights", poor, "--source", unlabelled)
    assert cli("calibrate", *flags, "--json").json["verdict"] == "poor"
    cli("stream", *flags, "--calibrate", unlabelled, "--arm", "--allow-unchecked", "--seconds", 0.1).refuses("poor")
    controller = Controller(base or poor, rate_hz=2000)
    assert controller.calibrate(recording, events=[events]).grade == "poor"
    assert controller.calibrate(emgvision.read(unlabelled)).grade == "poor"


def test_a_stored_model_that_was_called_good_by_its_mean_is_poor(tmp_path):
    stored, path = Path(__file__).parents[1] / "stored" / "v4" / "fitted.onnx", tmp_path / "m.onnx"
    card = json.loads(read_metadata(open_session(stored), stored))
    assert card["calibration"]["verdict"] == "good"
    card["calibration"]["forecast"]["wrist_flexion"] = {"right": 0.0, "taken_for": {}}
    path.write_bytes(with_metadata(stored.read_bytes(), {"emgvision": json.dumps(card)}))
    assert Controller(path, rate_hz=2000).verdict.grade == "poor"


def test_a_training_that_never_finds_one_motion_is_poor_whatever_its_mean():
    by_motion = {motion: {"events": 5, "f1": float(motion != "supination")} for motion in METHOD_MOTIONS}
    assert "0.00 for supination" in poor_figure({"event_f1": 0.91, "by_motion": by_motion})
    del by_motion["supination"]
    assert poor_figure({"event_f1": 1.0, "by_motion": by_motion}) is None


@pytest.mark.parametrize(
    "events",
    [
        [Event(1, 2, "grip")],
        [[(1, 2, "grip")]],
        [[{"onset": 1}]],
        [None],
        "a_events.tsv",
        7,
        [[Event("1", 2, "grip")]],
        [[Event(np.nan, 2, "grip")]],
        [[Event(1, 2, None)]],
        [[Event(1, -2, "grip")]],
        [[Event(1000, 2, "grip")]],
        [itertools.repeat(Event(1, 2, "grip"))],
    ],
)
def test_malformed_events_are_refused_with_the_remedy(mixed_up, tmp_path, events):
    with pytest.raises(EmgvisionError, match="events="):
        emgvision.calibrate(mixed_up[0], tmp_path / "m.onnx", events=events)
    with pytest.raises(EmgvisionError, match="events="):
        Detector("simulated").calibrate(mixed_up[0], events=events)
