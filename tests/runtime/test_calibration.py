from dataclasses import replace

import numpy as np
import pytest

from emgvision import Detector, Event, Recording, read
from emgvision.data.folders import events_path
from emgvision.data.simulator import Body, simulate_recording
from emgvision.evaluation.events import event_metrics
from emgvision.evaluation.replay import replay
from emgvision.events import METHOD_MOTIONS
from emgvision.io.events_table import read_events, write_events
from emgvision.runtime.loading import open_model

BODY = Body.draw(np.random.default_rng(5))


def made(motions, seed, body=BODY, change=lambda samples: samples):
    recording, events = simulate_recording(body, motions, np.random.default_rng(seed))
    emg = recording.emg()
    return Recording.from_array(change(emg.read()), 2000, emg.names, "mV"), events


def f1(truth, found):
    return event_metrics([(truth, found)], METHOD_MOTIONS, {})["event_f1"]


@pytest.fixture(scope="module")
def sitting():
    return made(METHOD_MOTIONS * 2, 0)


@pytest.fixture(scope="module")
def fitted(sitting):
    engine = open_model("simulated")
    assert engine.calibrate([sitting[0]], labels=[sitting[1]]).is_good
    return engine


def test_labels_fit_shuffled_sensors_on_another_amplifier_and_the_fit_is_saved(tmp_path):
    def rewired(samples):
        return 40 * samples[np.random.default_rng(1).permutation(16)]

    (recording, events), (trial, truth) = (made(METHOD_MOTIONS * 2, seed, change=rewired) for seed in (0, 1))
    detector = Detector("simulated")
    verdict = detector.calibrate(recording, events=[events])
    assert verdict.is_good and verdict.used_labels and any("read in the order" in note for note in verdict.notes)
    assert f1(truth, found := detector.detect(trial)) > 0.9
    detector.save(tmp_path / "mine.onnx")
    assert [(e.onset_s, e.motion) for e in Detector(tmp_path / "mine.onnx").detect(trial)] == [
        (e.onset_s, e.motion) for e in found
    ]


def test_a_movement_that_was_not_taught_is_unknown(fitted):
    stranger = replace(BODY, synergies=np.tile(np.eye(14)[:, [2, 7, 9, 12]].sum(axis=1, keepdims=True), 6))
    recording, truth = made(METHOD_MOTIONS[:3], 2, stranger)
    analysis, replayed = fitted.analyse(recording), replay(fitted, recording)
    assert not analysis.events and len(analysis.unknown) >= len(truth)
    assert all(command.duration_s < 0.2 for command in replayed.commands) and any(d.unknown for d in replayed.decisions)


def test_one_motion_straight_into_the_next_turns_promptly(fitted):
    (a, (first,)), (b, (second,)) = (made([motion], 3) for motion in ("wrist_flexion", "pronation"))
    turn = round(2000 * (first.end_s - 0.4))
    samples = np.hstack([a.emg().read(0, turn), b.emg().read(round(2000 * (second.onset_s + 0.4)))])
    before, after = replay(fitted, Recording.from_array(samples, 2000, a.emg().names, "mV")).commands
    assert (before.motion, after.motion) == ("wrist_flexion", "pronation")
    assert after.onset_s - turn / 2000 < 0.45 and after.onset_s - before.end_s < 0.3


def test_the_verdict_names_what_is_missing_alike_or_idle(sitting):
    recording, events = sitting
    partial = [replace(e, motion="juggling") if e.motion == "pronation" else e for e in events]
    verdict = Detector("simulated").calibrate(recording, events=[partial])
    assert (
        verdict.is_good and "no example of pronation" in verdict.notes[0] and "EMG deltoid" in " ".join(verdict.notes)
    )
    twins = replace(BODY, synergies=BODY.synergies[:, [0, 0, 2, 3, 4, 5]])
    recording, events = made(METHOD_MOTIONS * 2, 0, twins)
    verdict = Detector("simulated").calibrate(recording, events=[events])
    assert "wrist_flexion and wrist_extension look alike" in " ".join(verdict.problems + verdict.notes)


def test_labels_that_do_not_fit_are_dropped_with_a_warning(cli, data, trial):
    for table in data.glob("train/*_events.tsv"):
        write_events(table, [Event(e.end_s + 0.15, 0.7, e.motion) for e in read_events(table)[:-1]])
    result = cli("calibrate", "--weights", "simulated", "--source", data / "train", "--out", data / "m.onnx", "--json")
    assert not result.json["used_labels"] and "labels are not used" in result.err
    assert f1(read_events(events_path(trial)), Detector(data / "m.onnx").detect(read(trial))) > 0.9


def test_a_poor_calibration_cannot_arm_a_robot(cli, short, sitting, tmp_path):
    recording, events = sitting
    detector = Detector("simulated")
    rests = [Event(a.end_s + 0.25, b.onset_s - a.end_s - 0.4, "pronation") for a, b in [events[:2]]]
    verdict = detector.calibrate(recording, events=[[e for e in events if e.motion != "pronation"] + rests])
    assert "pronation is too weak" in verdict.problems[0]
    detector.save(tmp_path / "poor.onnx")
    cli("stream", "--weights", tmp_path / "poor.onnx", "--source", short, "--arm").refuses("needs a good calibration")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: 0.9 * x + 0.4 * np.roll(x, 1, axis=0), "electrodes have shifted"),
        (lambda x: 5 * x, "far higher level"),
    ],
)
def test_a_recording_unlike_its_calibration_gets_a_warning(fitted, caplog, change, message):
    fitted.analyse(made(METHOD_MOTIONS[:3], 4)[0])
    assert not caplog.text
    fitted.analyse(made(METHOD_MOTIONS[:3], 4, change=change)[0])
    assert message in caplog.text


def test_a_stranger_with_no_calibration_is_warned_of_and_not_all_unknown(trial, caplog):
    found = Detector("simulated").detect(read(trial))
    assert f1(read_events(events_path(trial)), found) > 0.8 and "Give --calibrate" in caplog.text


def test_a_sensor_with_another_gain_does_not_make_every_motion_unknown(fitted):
    recording, truth = made(METHOD_MOTIONS, 4, change=lambda x: x * np.tile([3, 1, 1, 1], 4)[:, None])
    assert f1(truth, fitted.analyse(recording).events) > 0.9
