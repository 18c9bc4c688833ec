import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas
import pytest

from emgvision import Event, Recording, read
from emgvision.control.joints.joint_map import read_joint_map
from emgvision.data.joint_angles import joint_angles
from emgvision.data.public import store
from emgvision.data.simulator import simulate_recording
from emgvision.data.splits import choose_validation
from emgvision.events import find_groups
from emgvision.io.events_table import read_events, write_events
from emgvision.model.boxes.compiled import CompiledNetwork
from emgvision.model.files import open_session, part_json, read_card, read_metadata, unpacked
from emgvision.model.model import open_model
from emgvision.recording import Channel
from emgvision.studies.evaluation.tracking import Track, tracking_metrics
from tests.people import BODY
from tests.streaming import lines


@pytest.mark.slow
def test_two_joints_at_once_are_learned_with_their_angles(cli, tmp_path):
    cli("simulate", "--out", tmp_path / "data", "--people", 1, "--recordings", 4, "--compound")
    cli("train", "--data", tmp_path / "data", "--out", tmp_path / "run", "--epochs", 4, "--no-validation")
    metrics = cli("evaluate", "--weights", tmp_path / "run", "--data", tmp_path / "data", "--json").json
    assert metrics["event_f1"] > 0.85
    assert metrics["live"]["followed"] > 0.85
    assert metrics["tracking"]["r2"] > 0.7
    assert isinstance(open_model(tmp_path / "run").boxes.on_strip, CompiledNetwork)  # its classes have several groups
    cli("detect", "--weights", tmp_path / "run", "--source", tmp_path / "data/test", "--out", tmp_path / "found")
    curves = pandas.read_csv(next(tmp_path.glob("found/*_angles.tsv")), sep="\t")
    elbow = next(c for c in read(next(tmp_path.glob("data/test/*.edf"))).channels if c.name == "elbow angle")
    true = np.interp(curves.iloc[:, 0], np.arange(len(elbow.samples)) / elbow.rate_hz, elbow.samples[:])
    assert np.corrcoef(true, curves["elbow angle"])[0, 1] > 0.85


def test_motions_that_never_come_together_exclude_each_other():
    classes = ("wrist_flexion", "wrist_extension", "pronation", "hand_close")
    alone = [Event(3 * index, 2, motion) for index, motion in enumerate(classes)]
    assert len(set(find_groups([alone], classes))) == 1
    flexion, extension, pronation, _ = find_groups([[*alone, Event(0, 2, "pronation")]] * 2, classes)
    assert flexion == extension != pronation


def test_overlapping_events_of_one_joint_get_a_warning_by_row(tmp_path, caplog):
    write_events(table := tmp_path / "a_events.tsv", [Event(1, 2, "pronation"), Event(1, 2, "elbow_flexion")])
    assert len(read_events(table)) == 2
    assert not caplog.text
    write_events(table, [Event(1, 2, "pronation"), Event(2, 2, "supination")])
    assert len(read_events(table)) == 2
    assert "a_events.tsv, lines 2 and 3" in caplog.text


def test_angles_in_radians_or_wrapped_are_mended_and_flat_ones_are_named(caplog):
    times_s = np.arange(200) / 100
    degrees = 150 + 60 * times_s / 2

    def angles(values, unit):
        return joint_angles(Recording("a.edf", (Channel("knee", "angle", 100, unit, values),)), times_s[:-1])

    np.testing.assert_allclose(angles(np.radians(degrees), "rad")["knee"], degrees[:-1], atol=0.01)
    np.testing.assert_allclose(np.diff(angles((degrees + 180) % 360 - 180, "deg")["knee"]), 0.3, atol=0.01)
    assert not angles(0 * degrees, "deg")
    assert '"knee" in a.edf' in caplog.text


def test_the_tracking_figures_are_those_of_a_hand_calculation():
    times_s = np.arange(1100) / 100  # the first second is the controller's start, and does not count
    true = 10 * np.sign(np.sin(np.pi * times_s + 0.001))[:, None]
    figures = tracking_metrics([Track("a", times_s, true, np.roll(true, 5))], ["elbow"])["joints"]["elbow"]
    # It is 20 degrees off for 5 steps in every 100, and the variance is 100.
    assert figures == pytest.approx({"mae_deg": 1, "r2": 0.8, "still_mae_deg": 10, "lag_ms": 50, "travel": 10 / 9})
    # From 1 s on the joint turns 9 times, and its late estimate 10 times. A tremor of 0.1° adds 99.9° to 180°.
    trembling = Track("a", times_s, true, true + np.arange(1100)[:, None] % 2 / 10)
    assert tracking_metrics([trembling], ["elbow"])["travel"] == pytest.approx(1 + 99.9 / 180, abs=0.01)


def test_validation_never_takes_the_only_examples_of_motions_that_come_together():
    alone = [Event(3 * index, 2, motion) for index, motion in enumerate(["supination", "wrist_flexion"] * 3)]
    recordings = [[*alone, Event(0, 2, "pronation"), Event(30, 2, "pronation")], *[alone] * 3]
    recordings += [[Event(3 * index, 2, "pronation") for index in range(5)]] * 2
    for seed in range(5):
        held = choose_validation(recordings, [None] * 6, seed)
        assert 0 not in held
        assert len({event.motion for index in held for event in recordings[index]}) == 3


def test_the_only_recording_that_mixes_the_motions_is_left_to_training():
    singles = [[Event(3 * index, 2, motion) for index in range(5)] for motion in "ab" * 4]
    mixed = [Event(3 * index, 2, motion) for index, motion in enumerate("abab")]
    for seed in range(5):
        held = choose_validation([mixed, *singles], [None] * 9, seed)
        assert sorted(index % 2 for index in held) == [0, 1]
        assert 0 not in held


@pytest.mark.slow
def test_a_following_joint_rests_where_the_goniometer_does_and_goes_the_way_of_its_motion(cli, tmp_path):
    """This goniometer rests at 170 degrees, and falls with flexion."""
    for seed in range(3):
        recording, events = simulate_recording(
            BODY, ["wrist_flexion", "wrist_extension"] * 4, np.random.default_rng(seed)
        )
        wrist = next(channel for channel in recording.channels if channel.name == "wrist angle")
        channels = (*recording.emg_channels(["EMG FCR", "EMG ECR"]), replace(wrist, samples=170 - wrist.samples))
        source = store(tmp_path / f"data/{seed}", replace(recording, channels=channels), events)
    cli("train", "--data", tmp_path / "data", "--out", tmp_path / "run", "--epochs", 4, "--no-validation")
    (joints := tmp_path / "j.toml").write_text(
        '[joints.wrist]\nrange_deg = [-80, 80]\nspeed_deg_s = 200\nmode = "follow"\nmotions = { wrist_flexion = 1 }'
    )
    flags = ("--source", source, "--joints", joints, "--no-wait", "--to", tmp_path / "out")
    cli("stream", "--weights", tmp_path / "run", *flags)
    times_s, followed = np.array([(line["t"], line["joints"]["wrist"]) for line in lines(tmp_path / "out")]).T
    true = wrist.samples[(times_s * wrist.rate_hz).astype(int).clip(0, len(wrist.samples) - 1)]
    assert np.abs(followed[np.abs(true) < 2]).mean() < 5
    assert np.corrcoef(true, followed)[0, 1] > 0.8


def test_a_card_of_version_2_gets_its_resting_angle_from_its_network():
    """The stored model's goniometers rest at 0. Here they are all turned by 170 degrees."""
    stored = Path(__file__).parents[1] / "stored/v3"
    values = json.loads(read_metadata(open_session(stored / "model.onnx"), stored))
    biases = values["columns"]["angles"]["biases"]
    biases[-1] = part_json(unpacked(biases[-1]) + 170)
    values["angle_ranges_deg"] = {name: [at + 170 for at in span] for name, span in values["angle_ranges_deg"].items()}
    card = read_card(values, stored)
    wrist, _ = read_joint_map(stored / "joints.toml", card.classes, card)
    assert "rest_angles_deg" not in values
    assert wrist.angle_rest_deg == pytest.approx(170, abs=6)
