import json
from dataclasses import astuple, replace
from pathlib import Path

import numpy as np
import pytest

from emgvision import Detector, Event, Recording, read
from emgvision.data.folders import events_path
from emgvision.data.simulator import Body
from emgvision.detection.detector import analyse
from emgvision.events import METHOD_MOTIONS
from emgvision.imaging.trace import missing_ticks
from emgvision.io.events_table import read_events, write_events
from emgvision.model.boxes.scanning import vote
from emgvision.model.model import open_model
from emgvision.model.verdict import Verdict
from emgvision.studies.evaluation.events import event_metrics
from emgvision.studies.evaluation.replay import replay
from tests.people import BODY, f1, made, saved


@pytest.fixture(scope="module")
def sitting():
    return made(METHOD_MOTIONS * 2, 0)


@pytest.fixture(scope="module")
def fitted(sitting):
    model = open_model("simulated")
    assert model.calibrate([sitting[0]], labels=[sitting[1]]).is_good
    return model


@pytest.mark.slow
def test_labels_fit_shuffled_sensors_on_another_amplifier_and_the_fit_is_saved(tmp_path):
    def rewired(samples):
        return 40 * samples[np.random.default_rng(1).permutation(16)]

    (recording, events), (trial, truth) = (made(METHOD_MOTIONS * 2, seed, change=rewired) for seed in (0, 1))
    detector = Detector("simulated")
    verdict = detector.calibrate(recording, events=[events])
    assert verdict.is_good
    assert verdict.used_labels
    assert any("read in the order" in note for note in verdict.notes)
    assert f1(truth, found := detector.detect(trial)) > 0.9
    detector.save(tmp_path / "mine.onnx")
    assert [(e.onset_s, e.motion) for e in Detector(tmp_path / "mine.onnx").detect(trial)] == [
        (e.onset_s, e.motion) for e in found
    ]


def test_a_movement_that_was_not_taught_is_unknown(fitted):
    recording, truth = made(METHOD_MOTIONS[:3], 2, STRANGER)
    analysis, replayed = analyse(fitted, recording), replay(fitted, recording)
    assert not analysis.events
    assert len(analysis.unknown) >= len(truth)
    assert all(command.duration_s < 0.2 for command in replayed.commands)
    assert any(d.unknown for d in replayed.decisions)


def test_one_motion_straight_into_the_next_turns_promptly(fitted):
    (a, (first,)), (b, (second,)) = (made([motion], 3) for motion in ("wrist_flexion", "pronation"))
    turn = round(2000 * (first.end_s - 0.4))
    samples = np.hstack([a.emg().read(0, turn), b.emg().read(round(2000 * (second.onset_s + 0.4)))])
    before, after = replay(fitted, Recording.from_array(samples, 2000, a.emg().names, "mV")).commands
    assert (before.motion, after.motion) == ("wrist_flexion", "pronation")
    assert after.onset_s - turn / 2000 < 0.45
    assert after.onset_s - before.end_s < 0.3


@pytest.mark.slow
def test_the_verdict_names_what_is_missing_alike_or_idle(sitting):
    recording, events = sitting
    partial = [replace(e, motion="juggling") if e.motion == "pronation" else e for e in events]
    verdict = Detector("simulated").calibrate(recording, events=[partial])
    assert verdict.is_good
    assert "no example of pronation" in verdict.notes[0]
    assert "EMG deltoid" in " ".join(verdict.notes)
    twins = replace(BODY, synergies=BODY.synergies[:, [0, 0, 2, 3, 4, 5]])
    recording, events = made(METHOD_MOTIONS * 2, 0, twins)
    verdict = Detector("simulated").calibrate(recording, events=[events])
    assert "wrist_flexion and wrist_extension look alike" in " ".join(verdict.problems + verdict.notes)


def test_labels_that_do_not_fit_are_dropped_with_a_warning(cli, data, trial):
    for table in data.glob("train/*_events.tsv"):
        write_events(table, [Event(e.end_s + 0.15, 0.7, e.motion) for e in read_events(table)[:-1]])
    result = cli("calibrate", "--weights", "simulated", "--source", data / "train", "--out", data / "m.onnx", "--json")
    assert not result.json["used_labels"]
    assert "labels are not used" in result.err
    assert f1(read_events(events_path(trial)), Detector(data / "m.onnx").detect(read(trial))) > 0.9


def test_a_poor_calibration_cannot_arm_a_robot(cli, short, sitting, tmp_path):
    recording, events = sitting
    detector = Detector("simulated")
    rests = [Event(a.end_s + 0.25, b.onset_s - a.end_s - 0.4, "pronation") for a, b in [events[:2]]]
    verdict = detector.calibrate(recording, events=[[e for e in events if e.motion != "pronation"] + rests])
    assert "pronation is too weak" in verdict.problems[0]
    detector.save(tmp_path / "poor.onnx")
    cli("stream", "--weights", tmp_path / "poor.onnx", "--source", short, "--arm").refuses("needs a good calibration")
    cli("stream", "--weights", tmp_path / "poor.onnx", "--source", short, "--arm", "--allow-unchecked").refuses("poor")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: 0.9 * x + 0.4 * np.roll(x, 1, axis=0), "electrodes have shifted"),
        (lambda x: 5 * x, "far higher level"),
    ],
)
def test_a_recording_unlike_its_calibration_gets_a_warning(fitted, caplog, change, message):
    analyse(fitted, made(METHOD_MOTIONS[:3], 4)[0])
    assert not caplog.text
    analyse(fitted, made(METHOD_MOTIONS[:3], 4, change=change)[0])
    assert message in caplog.text


def test_a_stranger_with_no_calibration_is_warned_of_and_not_all_unknown(trial, caplog):
    found = Detector("simulated").detect(read(trial))
    assert f1(read_events(events_path(trial)), found) > 0.8
    assert "Give --calibrate" in caplog.text


def test_a_sensor_with_another_gain_does_not_make_every_motion_unknown(fitted):
    recording, truth = made(METHOD_MOTIONS, 4, change=lambda x: x * np.tile([3, 1, 1, 1], 4)[:, None])
    assert f1(truth, analyse(fitted, recording).events) > 0.9


STRANGER = replace(BODY, synergies=np.tile(np.eye(14)[:, [2, 7, 9, 12]].sum(axis=1, keepdims=True), 6))


@pytest.fixture(scope="module")
def mine(sitting, tmp_path_factory):
    detector, path = Detector("simulated"), tmp_path_factory.mktemp("mine") / "mine.onnx"
    detector.calibrate(sitting[0], events=[sitting[1]])
    detector.save(path)
    return path


def streamed(cli, model, source, *flags):
    result = cli("stream", "--weights", model, "--source", source, "--no-wait", "--to", "-", *flags)
    assert result.status == 0, result.err
    return [json.loads(line) for line in result.out.splitlines()]


def test_a_later_sitting_that_no_longer_fits_is_named_by_the_network(cli, mine, tmp_path):
    """Idle muscles now work with every motion, as when a sensor has slid onto a neighbour."""
    later = replace(BODY, synergies=BODY.synergies + 0.6 * (BODY.synergies.max(axis=1, keepdims=True) < 0.1))
    source = saved(tmp_path / "later", METHOD_MOTIONS * 2, 7, later)
    result = cli("detect", "--weights", mine, "--source", source, "--out", tmp_path / "out", "--no-pictures")
    assert f1(read_events(events_path(source)), read_events(tmp_path / "out/later_events.tsv")) > 0.9
    assert "does not look like" in result.err


@pytest.mark.slow
def test_an_unknown_movement_keeps_its_likeliest_motion_and_can_be_put_into_the_table(cli, mine, tmp_path):
    source = saved(tmp_path / "odd", METHOD_MOTIONS[:1], 2, STRANGER)
    flags = ("detect", "--weights", mine, "--source", source, "--out", tmp_path / "out", "--no-pictures")
    assert "--keep-unknown" in cli(*flags).err
    assert not read_events(tmp_path / "out/odd_events.tsv")
    unknown = json.loads((tmp_path / "out/odd_detection.json").read_text())["unknown"]
    cli(*flags, "--keep-unknown")
    kept = read_events(tmp_path / "out/odd_events.tsv")
    assert [(event.motion, event.extra["unknown"]) for event in kept] == [(one["likeliest"], "yes") for one in unknown]
    assert kept[0].motion in METHOD_MOTIONS


@pytest.mark.parametrize("labels", ["none", "rejected"])
@pytest.mark.slow
def test_a_calibration_that_used_no_labels_is_never_called_good(cli, short, tmp_path, labels):
    source = saved(tmp_path / "a", METHOD_MOTIONS * 2, 0, labelled=labels != "none")
    if labels == "rejected":
        table = events_path(source)
        write_events(table, [Event(e.end_s + 0.15, 0.7, e.motion) for e in read_events(table)[:-1]])
    result = cli("calibrate", "--weights", "simulated", "--source", source, "--out", tmp_path / "m.onnx", "--json").json
    assert (result["good"], result["verdict"]) == (False, "unchecked")
    cli("stream", "--weights", tmp_path / "m.onnx", "--source", short, "--arm").refuses(
        "no labels", "--allow-unchecked"
    )


@pytest.mark.slow
def test_only_the_wearers_own_model_is_armed_unless_that_is_overruled(cli, short, simulated, mine):
    armed = ("stream", "--source", short, "--arm", "--seconds", 0.1, "--weights")
    cli(*armed, "simulated").refuses("never fitted", "--allow-unchecked")
    cli(*armed, "simulated", "--calibrate", simulated / "train", "--person", "bob").refuses("not to sub-bob")
    assert "not known to fit" in cli(*armed, "simulated", "--allow-unchecked").err
    assert cli(*armed, "simulated", "--allow-unchecked").status == cli(*armed, mine).status == 0


@pytest.mark.slow
def test_calibrating_again_without_labels_keeps_the_order_of_the_sensors(cli, tmp_path):
    def swapped(samples):
        return samples[np.random.default_rng(1).permutation(16)]

    first = saved(tmp_path / "first", METHOD_MOTIONS * 2, 0, change=swapped)
    second = saved(tmp_path / "second", METHOD_MOTIONS * 2, 1, change=swapped, labelled=False)
    cli("calibrate", "--weights", "simulated", "--source", first, "--out", tmp_path / "a.onnx")
    cli("calibrate", "--weights", tmp_path / "a.onnx", "--source", second, "--out", tmp_path / "b.onnx")
    trial = saved(tmp_path / "trial", METHOD_MOTIONS, 2, change=swapped)
    for model in ("a.onnx", "b.onnx"):
        decisions = streamed(cli, tmp_path / model, trial)
        for event in read_events(events_path(trial)):
            middle = next(line for line in decisions if line["t"] > event.onset_s + event.duration_s / 2)
            assert middle["motion"] == event.motion
            joint, sign = METHOD_MOTIONS.index(event.motion) // 2, (-1) ** METHOD_MOTIONS.index(event.motion)
            assert sign * list(middle["angles_deg"].values())[joint] > event.angle_deg / 3


@pytest.mark.slow
def test_a_motion_that_was_not_calibrated_is_not_commanded_and_one_that_the_model_lacks_is_named(cli, tmp_path):
    source = saved(tmp_path / "a", [*METHOD_MOTIONS[:2], "elbow_flexion"] * 2, 0)
    events_path(source).write_text(events_path(source).read_text().replace("elbow_flexion", "juggling"))
    result = cli("calibrate", "--weights", "simulated", "--source", source, "--out", tmp_path / "m.onnx", "--json").json
    assert result["motions"] == ["wrist_flexion", "wrist_extension"]
    assert "does not have juggling" in " ".join(result["notes"])
    decisions = streamed(cli, tmp_path / "m.onnx", saved(tmp_path / "trial", METHOD_MOTIONS * 2, 1))
    assert {line["motion"] for line in decisions} == {None, "wrist_flexion", "wrist_extension"}


def test_a_trained_persons_events_are_the_boxes_own(trial):
    model, recording = open_model(Path(__file__).parents[1] / "stored" / "v5"), read(trial)
    trace, fit = model.trace(recording)
    votes = vote(trace, model.painter, model.boxes).votes
    boxed = votes.events(model.card.classes, model.painter.encoding.tick_s, missing_ticks(trace))
    assert fit.profile_from == "training"
    assert len(boxed) == len(read_events(events_path(trial)))
    assert [event[:3] for event in map(astuple, analyse(model, recording).events)] == [
        e[:3] for e in map(astuple, boxed)
    ]


def test_a_turned_band_is_found_with_no_labels(real):
    def turned(path):
        emg = read(path).emg()
        return Recording.from_array(np.roll(emg.read(), 3, axis=0), emg.rate_hz, emg.names, emg.unit)

    folder, detector = real / "sittings" / "sub-21", Detector("armband")
    (calibration,) = folder.glob("calibration/*.edf")
    assert not detector.calibrate(turned(calibration)).used_labels
    outcomes = [(read_events(events_path(path)), detector.detect(turned(path))) for path in folder.glob("test/*.edf")]
    assert event_metrics(outcomes, detector.classes, {})["event_f1"] > 0.8


@pytest.mark.slow
def test_a_replay_that_never_rests_says_why_it_commands_nothing(fitted, caplog):
    recording, (event,) = made(["pronation"], 3)
    held = recording.emg().read(round(2000 * (event.onset_s + 0.5)), round(2000 * (event.end_s - 0.5)))
    assert not replay(fitted, Recording.from_array(np.tile(held, 12), 2000, recording.emg().names, "mV")).commands
    assert "starts only after a moment of rest" in caplog.text


def test_a_trained_persons_odd_movement_is_unknown_among_their_motions():
    body = Body.of(3, 1)  # whom the stored model was trained on
    odd_flexion = replace(body, synergies=np.column_stack([STRANGER.synergies[:, 0], body.synergies[:, 1:]]))
    recording, (odd, *truth) = made(METHOD_MOTIONS, 2, odd_flexion)
    analysis = analyse(open_model(Path(__file__).parents[1] / "stored" / "v5"), recording, "sub-sim01")
    assert f1(truth, analysis.events) == 1
    assert [one.onset_s for one in analysis.unknown] == pytest.approx([odd.onset_s], abs=0.3)


def test_a_person_whom_training_found_poor_stays_poor_after_a_calibration_with_no_labels(trial):
    model = open_model(Path(__file__).parents[1] / "stored" / "v5")
    people = {name: replace(fit, verdict=Verdict(("pronation fails.",))) for name, fit in model.card.people.items()}
    model.card = replace(model.card, people=people)
    verdict = model.calibrate([read(trial)], labels=False)
    assert verdict.grade == "poor"
    assert "pronation fails." in verdict.problems
