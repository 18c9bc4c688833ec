"""Files as each release wrote them.

They are never made anew: a failure here means that a user's file no longer opens.
"""

from pathlib import Path

import numpy as np
import pytest

from emgvision import Detector, Event, Recording, read
from emgvision.control.joints.joint_map import read_joint_map
from emgvision.data.folders import events_path
from emgvision.data.images.labels import ImageLabels, Shape
from emgvision.data.simulator import simulate_run
from emgvision.events import METHOD_MOTIONS
from emgvision.exporting.job import Export
from emgvision.io.events_table import read_events
from emgvision.model.model import open_model
from emgvision.studies.evaluation.commands import command_metrics
from emgvision.studies.evaluation.replay import replay
from emgvision.training.networks.checkpoints import load_checkpoint
from emgvision.training.settings import Settings
from tests.people import made

V1 = Path(__file__).parent / "v1"
V4 = V1.with_name("v4")  # card 3


@pytest.mark.parametrize(
    ("stored", "edges_s", "angle_deg"),
    [(V1, (2.772, 5.304), 57.2), (V1.with_name("v2"), (2.808, 5.22), 50.9), (V1.with_name("v3"), (2.964, 5.136), 58.9)],
    ids=["1", "2", "3"],
)
@pytest.mark.slow
def test_a_stored_model_still_detects_and_its_checkpoint_exports(tmp_path, stored, edges_s, angle_deg):
    """The values are those that each model gave in its own release, and are held to two ticks.

    The burst lasts from 3 to 5 s. The models widen it, since the motions that they learned from rise and fall slowly.
    """
    card = open_model(stored).card
    level = np.full((16, 16_000), 0.15)
    level[[2, 3], 6000:10_000] = 10  # triceps and anconeus
    samples = np.random.RandomState(0).normal(size=level.shape) * level / card.usual_fit.gains.values[:, 1:2]
    Export(str(stored), tmp_path / "again.onnx").run()
    for model in (stored, tmp_path / "again.onnx"):
        (event,) = Detector(model).detect(Recording.from_array(samples, 2000, card.encoding.channels, "mV"))
        assert (event.motion, event.onset_s, event.end_s) == pytest.approx(("elbow_extension", *edges_s), abs=0.025)
        assert event.angle_deg == pytest.approx(angle_deg, abs=0.5)


@pytest.mark.slow
def test_a_checkpoint_of_version_1_still_tunes_and_follows(cli, simulated, trial, tmp_path):
    tuned = cli("train", "--data", simulated, "--out", tmp_path / "run", "--weights", V1, "--epochs", 1, "--json").json
    assert tuned["event_f1"] > 0.9
    truth, commands = read_events(events_path(trial)), replay(open_model(tmp_path / "run"), read(trial))[0]
    assert command_metrics([(truth, commands)])["followed"] > 0.9


def test_labels_and_settings_of_version_1_still_open():
    assert read_events(V1 / "a_events.tsv") == [Event(1, 2, "pronation", 41.5, 0.9, True), Event(4, 1, "=grip")]
    extra = {"group_id": None, "description": "", "flags": {}}
    assert ImageLabels.read(V1 / "image.json").shapes == [Shape("pronation", (10, 20, 50, 80), 41.5, 0.9, True, extra)]
    assert Settings.load(V1 / "settings.json") == Settings("data", minutes=5, channel_map={"a": "EMG a"})
    assert [joint.speed_deg_s for joint in read_joint_map(V1 / "joints.toml", METHOD_MOTIONS)] == [60, 45]


def test_a_joint_map_of_version_2_still_opens():
    card = open_model(V1.with_name("v3")).card
    joints = read_joint_map(V1.with_name("v3") / "joints.toml", card.classes, card)
    assert [(joint.mode, joint.angle) for joint in joints] == [("follow", "wrist angle"), ("velocity", None)]


def test_a_fitted_model_still_gives_the_commands_of_its_release():
    """A change of the decider's evidence would move them."""
    model = open_model(V4 / "fitted.onnx")
    commands = replay(model, made(["wrist_extension", "wrist_flexion"], 1)[0]).commands
    assert [command.motion for command in commands] == ["wrist_extension", "wrist_flexion"]
    edges_s = [(command.onset_s, command.end_s) for command in commands]
    np.testing.assert_allclose(edges_s, [(1.56, 3.024), (5.136, 6.912)], atol=0.025)
    assert model.card.verdict_for(None).is_good


@pytest.mark.slow
def test_a_run_with_a_tuned_decider_still_follows_and_its_checkpoint_exports(tmp_path):
    recording, truth = simulate_run(0, 1, 4)
    Export(str(V4), tmp_path / "again.onnx").run()
    for model in (V4, tmp_path / "again.onnx"):
        live = command_metrics([(truth, replay(open_model(model), recording, "sub-sim01").commands)])
        assert live["followed"] == 1
        assert live["wrong_time"] < 0.05


def test_models_with_no_column_head_still_give_the_results_of_their_release(trial):
    stored = V1.with_name("v5")  # card 4
    commands = replay(open_model(stored / "fitted.onnx"), made(["wrist_extension", "wrist_flexion"], 1)[0]).commands
    assert [command.motion for command in commands] == ["wrist_extension", "wrist_flexion"]
    np.testing.assert_allclose([(one.onset_s, one.end_s) for one in commands], [(1.56, 3.07), (5.14, 6.91)], atol=0.025)
    event = Detector(stored).detect(read(trial))[0]
    assert (event.motion, event.onset_s, event.end_s) == pytest.approx(("elbow_extension", 1.548, 3.624), abs=0.025)
    assert event.angle_deg == pytest.approx(73.7, abs=0.5)
    assert load_checkpoint(stored).network().angle_scale.shape == (2, 6)


def test_models_with_an_activation_and_a_map_with_torques_still_give_the_results_of_their_release():
    stored, (recording, _) = V1.with_name("v6"), made(["wrist_extension", "wrist_flexion"], 1)  # card 5, checkpoint 6
    played = replay(open_model(stored / "fitted.onnx"), recording)
    assert [command.motion for command in played.commands] == ["wrist_extension", "wrist_flexion"]
    np.testing.assert_allclose([(c.onset_s, c.end_s) for c in played.commands], [(1.56, 3), (5.11, 6.91)], atol=0.025)
    activation = next(decision.activation for decision in played.decisions if decision.t > 2.3)
    assert activation == pytest.approx({"wrist_flexion": 0, "wrist_extension": 1.126}, abs=0.01)
    event = Detector(stored).detect(recording)[0]
    assert (event.motion, event.onset_s, event.end_s) == pytest.approx(("wrist_extension", 1.5, 2.928), abs=0.025)
    assert event.angle_deg == pytest.approx(53.5, abs=0.5)
    assert load_checkpoint(stored).network().angle_scale.shape == (2, 6)
    (elbow,) = read_joint_map(stored / "joints.toml", METHOD_MOTIONS)
    assert (elbow.gain_nm["elbow_flexion"], elbow.threshold["elbow_extension"], elbow.torque_limit_nm) == (4, 0.1, 6)
