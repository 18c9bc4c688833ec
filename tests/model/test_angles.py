"""The calibration of the angles, and the curve that reaches a joint. All signals are simulated."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emgvision import Detector, Recording
from emgvision.data.public import store
from emgvision.data.simulator import simulate_recording
from emgvision.detection.detector import analyse
from emgvision.events import METHOD_MOTIONS
from emgvision.io.events_table import read_events
from emgvision.model.angles import DEAD_BAND_DEG, corrected
from emgvision.model.fit import Correction
from emgvision.model.fitting.angles import fit_correction
from emgvision.model.model import open_model, save_calibrated
from emgvision.studies.evaluation.replay import replay
from tests.people import BODY, made

WRIST = ["wrist_flexion", "wrist_extension"]
LIGHT = replace(BODY, synergies=BODY.synergies / 2)
FOLLOW = '[joints.wrist]\nrange_deg = [-80, 80]\nspeed_deg_s = 200\nmode = "follow"\nmotions = { wrist_flexion = 1 }'


def calibrated(angle=lambda deg: deg, weights="simulated", **more):
    recording, events = made(WRIST * 3, 1, **more)
    model = open_model(weights)
    return model, model.calibrate([recording], labels=[[replace(e, angle_deg=angle(e.angle_deg)) for e in events]])


def angles_of(model, repetitions=2, seed=2, **more):
    """[3, movements]: the true angles, the stored peaks, and the furthest that the live curve gets."""
    recording, events = made(WRIST * repetitions, seed, **more)
    track, found = replay(model, recording).track, analyse(model, recording).with_unknown()
    curve = np.abs(track.estimated_deg[:, model.card.angle_channels.index("wrist angle")])
    reached = [curve[(track.times_s > e.onset_s) & (track.times_s < e.end_s)].max() for e in events]
    return np.array([[e.angle_deg for e in events], [e.angle_deg for e in found], reached])


def test_one_movement_gives_an_offset_and_many_of_different_sizes_give_their_line():
    assert fit_correction(np.array([30.0]), np.array([36.0])) == Correction(30, 36, 1)
    estimated = np.linspace(10, 90, 50)
    line = fit_correction(estimated, 5 + 1.4 * estimated)
    assert (line.estimated_deg, line.true_deg, line.scale) == pytest.approx((50, 75, 1.4), abs=0.01)


@given(st.floats(10, 60), st.floats(0.5, 2), st.floats(0.3, 2))
def test_a_corrected_curve_keeps_its_rest_its_order_and_its_other_side(model, knee, factor, scale):
    card, column = model.card, model.card.angle_channels.index("wrist angle")
    degrees = np.tile(np.array([card.angles.rest_deg[name] for name in card.angle_channels], "f"), (5, 1))
    degrees[:, column] += [-20, 0, knee / 2, knee, knee + 10]
    changed = corrected(degrees, card, {"wrist_flexion": Correction(knee, factor * knee, scale)}) - degrees[1]
    true = factor * knee
    np.testing.assert_allclose(changed[:, column], [-20, 0, true / 2, true, true + 10 * scale], atol=1e-3)
    assert not np.delete(changed, column, axis=1).any()


@pytest.mark.slow
def test_known_angles_set_the_peak_and_the_curve_and_are_saved(tmp_path):
    model, verdict = calibrated(lambda deg: 0.85 * deg - 2)
    assert verdict.angles_checked == tuple(WRIST)
    assert not verdict.angles_off
    true, peaks, reached = angles_of(model, 3, 1).reshape(3, -1, len(WRIST)).mean(axis=1)  # of the calibration itself
    np.testing.assert_allclose([peaks, reached], [0.85 * true - 2] * 2, atol=1.5)
    true, peaks, reached = angles_of(model)
    save_calibrated(model, tmp_path / "own.onnx")
    np.testing.assert_allclose(angles_of(saved := open_model(tmp_path / "own.onnx")), [true, peaks, reached], atol=0.05)
    assert saved.card.verdict_for(None).angles_checked == tuple(WRIST)
    # A later calibration, light and with no angles, changes none of them, and cannot check them.
    again, verdict = calibrated(lambda deg: None, tmp_path / "own.onnx", body=LIGHT)
    assert verdict.is_good
    assert not verdict.angles_checked
    np.testing.assert_allclose(angles_of(again)[2], reached, atol=0.5)
    np.testing.assert_allclose(angles_of(again)[1], peaks, atol=1)


@pytest.mark.slow
def test_calibrated_angles_hold_for_the_later_movements_of_a_sitting():
    recording, events = made(WRIST * 9, 1)
    emg, model = recording.emg(), open_model("simulated")
    first = Recording.from_array(emg.read(0, round(2000 * events[6].onset_s) - 500), 2000, emg.names, "mV")
    model.calibrate([first], labels=[[replace(e, angle_deg=0.85 * e.angle_deg - 2) for e in events[:6]]])
    later = angles_of(model, 9, 1)[:, 6:]
    assert np.abs(later[1:] - (0.85 * later[0] - 2)).mean(axis=1).max() < 3


@pytest.mark.slow
def test_a_light_calibration_of_a_new_person_does_not_enlarge_their_angles():
    usual, light = (calibrated(lambda deg: None, body=body)[0] for body in (BODY, LIGHT))
    np.testing.assert_allclose(angles_of(light), angles_of(usual), rtol=0.1)


@pytest.mark.slow
def test_another_amplifier_is_told_from_effort():
    def louder(samples):
        return 30 * samples

    model, verdict = calibrated(lambda deg: None, change=louder)
    true, peaks, _ = angles_of(model, change=louder)
    assert "which no effort explains" in " ".join(verdict.notes)
    assert np.abs(peaks / true - 1).mean() < 0.2


@pytest.mark.parametrize(
    ("angle", "phrase"),
    [(lambda deg: -deg, "wrong sign"), (np.radians, "radians"), (lambda deg: 300, "far from training")],
)
@pytest.mark.slow
def test_an_impossible_angle_is_named_and_not_used(angle, phrase):
    model, verdict = calibrated(angle)
    assert verdict.is_good
    assert any(phrase in note and "wrist_flexion at" in note for note in verdict.notes)
    assert not verdict.angles_checked
    assert not model.fit_for(None).angles.peaks


def test_a_table_with_an_angle_of_the_wrong_sign_still_calibrates_the_motions(cli, tmp_path):
    recording, events = made(WRIST * 2, 1)
    source = store(tmp_path / "a", recording, [replace(e, angle_deg=-e.angle_deg) for e in events])
    verdict = cli("calibrate", "--weights", "simulated", "--source", source, "--json").json
    assert verdict["used_labels"]
    assert "wrong sign" in " ".join(verdict["notes"])
    assert not verdict["angles_checked"]


def test_a_dead_sensor_leaves_out_the_curves_and_keeps_the_peaks(model, caplog):
    recording, events = made(WRIST, 2, change=lambda samples: samples * (np.arange(16) != 12)[:, None])
    found = analyse(model, recording)
    assert not found.angles_deg
    assert "curves need a signal from every sensor" in caplog.text
    assert [e.angle_deg for e in found.with_unknown()] == pytest.approx([e.angle_deg for e in events], rel=0.3)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_angle_channel_calibrates_unless_it_is_reversed(sign):
    recording, events = simulate_recording(BODY, WRIST * 2, np.random.default_rng(1))
    channels = tuple(replace(c, samples=sign * c.samples + 170) if c.kind == "angle" else c for c in recording.channels)
    model, labels = open_model("simulated"), [replace(event, angle_deg=None) for event in events]
    verdict = model.calibrate([replace(recording, channels=channels)], labels=[labels])
    if sign < 0:
        assert not verdict.angles_checked
        assert any("moves the other way" in note for note in verdict.notes)
    else:
        true_deg = np.mean([event.angle_deg for event in events[::2]])
        assert model.fit_for(None).angles.curves["wrist_flexion"].true_deg == pytest.approx(true_deg, abs=1.5)


@pytest.mark.slow
def test_arm_refuses_to_follow_angles_that_are_off_and_warns_of_unchecked_ones(cli, tmp_path):
    (joints := tmp_path / "j.toml").write_text(FOLLOW)
    odd = replace(BODY, synergies=BODY.synergies.copy())
    odd.synergies[:, 0] = BODY.synergies[:, 4] + BODY.synergies[:, 5]  # both of the elbow's muscles flex the wrist

    def armed(name, body, keeps_angles):
        recording, events = made(METHOD_MOTIONS * 2, 1, body)
        source = store(tmp_path / name, recording, [e if keeps_angles else replace(e, angle_deg=None) for e in events])
        flags = ("--source", source, "--calibrate", source, "--joints", joints, "--seconds", 0.1)
        return cli("stream", "--weights", "simulated", *flags, "--arm")

    armed("known", odd, True).refuses("cannot let wrist follow", "wrist_flexion", "for a true", "velocity")
    armed("unknown", odd, False).refuses("cannot let wrist follow", "another pattern")
    for keeps_angles in (True, False):
        result = armed(f"usual-{keeps_angles}", BODY, keeps_angles)
        assert result.status == 0
        assert ("could not be checked" in result.err) != keeps_angles


@pytest.mark.slow
def test_the_live_curve_is_the_stored_one_and_stands_still_at_rest(model):
    recording, events = simulate_recording(BODY, ["supination", "elbow_flexion"], np.random.default_rng(3))
    emg = recording.emg()
    quiet = np.tile(emg.read(0, 2000), 12)
    recording = Recording.from_array(np.hstack([emg.read(), quiet]), 2000, emg.names, "mV")
    own = open_model("simulated")
    own.calibrate([made(model.card.classes * 2, 1)[0]], labels=[made(model.card.classes * 2, 1)[1]])
    replayed, stored = replay(own, recording), analyse(own, recording)
    times_s, live = replayed.track.times_s, replayed.track.estimated_deg
    for name, curve in stored.angles_deg.items():
        columns_s = (np.arange(len(curve)) + 1) * 4 * own.card.encoding.tick_s
        errors = np.interp(times_s, columns_s, curve) - live[:, own.card.angle_channels.index(name)]
        assert np.abs(errors[times_s > 1]).mean() < 0.7
    resting = live[times_s > times_s[-1] - 8]
    assert np.ptp(resting, axis=0).max() < DEAD_BAND_DEG
    assert np.abs(resting).max() < 4
    for event, found in zip(events, stored.events, strict=True):
        last = [one.angle_deg for one in replayed.decisions if one.motion == event.motion][-1]
        assert last == pytest.approx(found.angle_deg, abs=2)


@pytest.mark.slow
def test_record_asks_for_stated_angles_and_they_calibrate(cli, tmp_path):
    flags = ("--source", "simulated", "--out", tmp_path, "--motions", ",".join(WRIST), "--no-wait")
    cli("record", *flags, "--angles", "pronation=40").refuses("pronation", "Add that motion")
    cli("record", *flags, "--angles", "wrist_flexion=0.7").refuses("impossible", "degrees")
    cli("record", *flags, "--angles", "wrist_flexion").refuses("wrist_flexion=40")
    result = cli("record", *flags, "--angles", "Wrist_Flexion=30, wrist_flexion=55°", "--emg", "EMG *", "--json")
    assert "WRIST FLEXION, TO 55°" in result.err
    flexions = [e.angle_deg for e in read_events(next(tmp_path.glob("*_events.tsv"))) if e.motion == WRIST[0]]
    assert sorted(flexions) == pytest.approx([30, 30, 55, 55], rel=0.15)
    cues = json.loads(next(tmp_path.glob("*_cues.json")).read_text())["cues"]
    assert {cue["angle_deg"] for cue in cues} == {None, 30, 55}
    model = tmp_path / "own.onnx"
    verdict = cli("calibrate", "--weights", "simulated", "--source", tmp_path, "--out", model, "--json").json
    assert WRIST[0] in verdict["angles_checked"]
    assert Detector(model).classes
