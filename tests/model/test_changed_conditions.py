"""A fitted model under a tone, on another day and with few sensors. The wearer is simulated, unless a test says not."""

import json
import subprocess
import sys

import numpy as np
import pytest

import emgvision
from emgvision import Controller, EmgvisionError, Event, read
from emgvision.data.folders import events_path
from emgvision.data.public import store
from emgvision.events import METHOD_MOTIONS
from emgvision.io.events_table import read_events
from emgvision.studies.evaluation.activation import Activations, activation_metrics
from emgvision.studies.evaluation.commands import command_metrics, commands_of
from tests.conftest import ROOT
from tests.people import FOREARM_SITTING, of_sensors, tone_of

MOTIONS = FLEXION, EXTENSION, *_ = METHOD_MOTIONS[:4]


def live(model, samples):
    return Controller(model, rate_hz=2000).push(samples)


def within(decisions, events):
    return [one for one in decisions if any(e.onset_s + 0.4 < one.t < e.end_s - 0.4 for e in events)]


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    recording, events = of_sensors(MOTIONS * 3, 0)
    emgvision.calibrate(recording, path := tmp_path_factory.mktemp("conditions") / "m.onnx", events=[events])
    return path


def held(motion, count):
    """At the calibration's usual effort."""
    recording, events = of_sensors(MOTIONS * 3, 0)
    return tone_of(recording, [event for event in events if event.motion == motion], count)


@pytest.fixture(scope="module")
def flexion():
    return held(FLEXION, 80_000)


def test_each_calibrated_motion_has_an_activation_all_the_time_and_none_at_a_stop(model):
    recording, events = of_sensors(MOTIONS, 1)
    decisions = live(model, recording.emg().read())
    assert {tuple(one.activation or ()) for one in decisions if one.state == "ok"} == {MOTIONS}
    assert {one.to_json()["activation"] for one in decisions if one.state != "ok"} == {None}
    metrics = activation_metrics([Activations.of(events, decisions)])
    assert metrics["right"] > 0.8
    assert (metrics["opposed"], metrics["at_rest"]) == (0, 0)
    assert metrics["stray"] < 0.03


@pytest.mark.slow
def test_a_wearer_can_extend_against_a_tense_flexor(model, flexion):
    samples, events = np.tile(of_sensors([FLEXION], 1)[0].emg().read(0, 2000), 20), []
    samples[:, 4000:] += 0.4 * flexion[:, 4000:40_000]
    for onset_s in (5, 10, 15):
        samples[:, 2000 * onset_s :][:, :6000] += held(EXTENSION, 6000)
        events.append(Event(onset_s, 3, EXTENSION))
    during = within(live(model, samples), events)
    assert np.mean([one.motion == EXTENSION for one in during]) > 0.7
    assert np.mean([one.activation[EXTENSION] - one.activation[FLEXION] > 0.2 for one in during]) > 0.85


def test_a_co_contraction_shows_both_motions_and_commands_no_third(model, flexion):
    recording, _ = of_sensors([EXTENSION], 1)
    both = flexion[:, :6000] + held(EXTENSION, 6000)
    decisions = live(model, np.hstack([recording.emg().read(), both]))[-100:]
    assert np.median([[one.activation[motion] for motion in MOTIONS[:2]] for one in decisions], axis=0).min() > 0.3
    assert {one.motion for one in decisions} <= {None, FLEXION, EXTENSION}


def test_a_rest_that_is_taken_anew_lets_a_tense_wearer_start_and_outlasts_a_reset(model, flexion):
    recording, events = of_sensors([EXTENSION] * 2, 1)
    tense, controller = 0.6 * flexion, Controller(model, rate_hz=2000)
    samples = recording.emg().read() + tense[:, : len(recording.emg())]
    controller.push(tense[:, :6000])
    controller.take_rest()
    states = [one.state for one in controller.push(tense[:, 6000:12_000])]
    assert states.count("taking_rest") * 3 / len(states) == pytest.approx(2, abs=0.05)
    assert states[-1] == "ok"
    controller.reset()
    metrics = command_metrics([(events, commands_of(controller.push(samples)))])
    assert metrics["followed"] == 1
    assert metrics["wrong_time"] < 0.05


@pytest.mark.slow
def test_neither_a_held_motion_nor_a_movement_nor_a_fault_is_taken_for_rest(model, flexion):
    rest = np.tile(of_sensors([FLEXION], 1)[0].emg().read(0, 2000), 6)
    moving, faulty = rest + flexion[:, :12_000] * (np.arange(12_000) % 3000 < 1000), rest.copy()
    faulty[0, ::3000] = np.nan
    for samples in (1.2 * flexion[:, :12_000], moving, faulty):
        (controller := Controller(model, rate_hz=2000)).take_rest()
        assert {one.state for one in controller.push(samples)} <= {"taking_rest", "nan"}
        assert controller.push(rest)[-1].state == "ok"


def test_a_model_of_an_earlier_kind_says_that_it_cannot_take_a_rest():
    with pytest.raises(EmgvisionError, match="Calibrate it"):
        Controller(ROOT / "tests/stored/v2", rate_hz=2000).take_rest()


def sitting(folder, number, motions, turn=0):
    made_here = of_sensors(motions, number, change=lambda samples: np.roll(samples, turn, axis=0))
    return store(folder / f"sub-a_ses-{number}", *made_here)


@pytest.mark.slow
def test_an_earlier_sitting_with_a_turned_band_changes_nothing(tmp_path):
    sitting(tmp_path / "both", 9, MOTIONS * 3, turn=2)
    newest = sitting(tmp_path / "both", 10, MOTIONS * 2)
    verdict = emgvision.calibrate(tmp_path / "both", tmp_path / "both.onnx")
    assert verdict.forecast == emgvision.calibrate(newest, tmp_path / "newest.onnx").forecast
    assert "the sensors lay otherwise" in " ".join(verdict.notes)
    samples = of_sensors(MOTIONS, 1)[0].emg().read()
    both, alone = (commands_of(live(tmp_path / f"{name}.onnx", samples)) for name in ("both", "newest"))
    assert both == alone


@pytest.mark.parametrize("turn", [0, 1])
@pytest.mark.slow
def test_one_new_repetition_is_judged_and_a_missing_motion_kept_only_where_the_sensors_lie_as_they_did(tmp_path, turn):
    sitting(tmp_path / "a", 1, MOTIONS * 3, turn)
    sitting(tmp_path / "a", 2, MOTIONS[:3])
    verdict = emgvision.calibrate(tmp_path / "a", tmp_path / "m.onnx")
    assert (verdict.grade, verdict.motions) == (("unchecked", MOTIONS[:3]) if turn else ("good", MOTIONS))
    commanded = {one.motion for one in live(tmp_path / "m.onnx", of_sensors(MOTIONS, 3)[0].emg().read())}
    assert commanded == {None, *verdict.motions}


def test_an_earlier_sitting_with_fewer_sensors_takes_none_from_the_newest(tmp_path, caplog):
    store(tmp_path / "a/ses-1", *of_sensors(MOTIONS * 2, 0, change=lambda samples: samples[:4]))
    store(tmp_path / "a/ses-2", *of_sensors(MOTIONS * 2, 1))
    emgvision.calibrate(tmp_path / "a", tmp_path / "m.onnx")
    assert len(Controller(tmp_path / "m.onnx", rate_hz=2000).channels) == 6
    assert "ses-1_emg.edf is of an earlier sitting with other sensors" in caplog.text


@pytest.mark.slow
def test_record_cues_each_arm_position_and_the_verdict_is_given_by_position(cli, tmp_path):
    done = cli("record", *FOREARM_SITTING, "--positions", "--hold", 1.5, "--until-good", "--out", tmp_path, "--json")
    assert list(done.json["calibration"]["positions"]) == ["hanging", "in front", "raised"]
    assert "Raise the whole arm" in done.err
    events = read_events(tmp_path / "sub-simulated_run-01_events.tsv")
    assert [event.extra["position"] for event in events[:6]] == ["hanging"] * 2 + ["in front"] * 2 + ["raised"] * 2
    assert "With the arm raised: right" in cli("calibrate", "--source", tmp_path).out


def test_with_two_sensors_a_noisy_electrode_is_no_command_and_the_verdict_says_what_it_cannot_see(tmp_path):
    recording, events = of_sensors(MOTIONS[:2] * 3, 0, names=["EMG FCR", "EMG ECR"])
    verdict = emgvision.calibrate(recording, tmp_path / "m.onnx", events=[events])
    assert "a bad contact or swapped leads" in " ".join(verdict.notes)
    rest = np.tile(recording.emg().read(0, 2000), 8)
    for channel in (0, 1):
        samples = rest.copy()
        samples[channel, 6000:12_000] += np.random.default_rng(0).normal(0, 10 * rest[channel].std(), 6000)
        assert not commands_of(live(tmp_path / "m.onnx", samples))


@pytest.mark.slow
def test_the_activations_metrics_are_those_of_the_independent_scorer_on_a_real_person(cli, real, tmp_path):
    folder = real / "postures/sub-03"
    emgvision.calibrate(folder / "calibration", model := tmp_path / "m.onnx")
    (path,) = folder.glob("test/*.edf")
    cli("stream", "--weights", model, "--source", path, "--no-wait", "--to", tmp_path / "sub-03_run-2.jsonl")
    if not (scorer := real.parent / "tools/score.py").exists():
        pytest.skip("the scorer is not beside the public recordings")
    expected = json.loads(subprocess.check_output([sys.executable, scorer, path.parent, tmp_path]))["activation"]
    decisions = Controller(model, rate_hz=200).push(read(path).emg().read())
    ours = activation_metrics([Activations.of(read_events(events_path(path)), decisions)])
    assert ours.pop("delay_ms") == pytest.approx(expected.pop("median_delay_ms"), abs=15)
    assert ours == pytest.approx(expected, abs=0.02)
