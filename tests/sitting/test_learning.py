"""A sitting that asks again, the next day, a refit on practice, and the progress page. All wearers are simulated."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from benchmarks.practice import ROWS, first_model, moved, target_test
from emgvision import EmgvisionError, Event, Recording
from emgvision.control.joints.joint_map import default_joints, format_joint_map, read_joint_map
from emgvision.control.joints.limiter import Limiter
from emgvision.data.folders import find_recordings
from emgvision.data.simulator import Body
from emgvision.decision import Decision, Motion
from emgvision.io import ReadOptions
from emgvision.joints import Joint
from emgvision.live.sources import wearer
from emgvision.live.sources.base import SourceSettings
from emgvision.model.verdict import Forecast, Verdict
from emgvision.sitting.asking import to_ask_again, what_to_change
from emgvision.sitting.cues import Plan
from emgvision.sitting.folder import last_sitting, model_path
from emgvision.sitting.models import LabelledRecording
from emgvision.sitting.monitor import Monitor
from emgvision.sitting.progress import frequency_fall
from emgvision.sitting.refit import refit
from emgvision.sitting.sitting import Sitting
from emgvision.sitting.targets import TargetTest
from tests.people import FOREARM_SITTING

BODY = Body.of(100, 0)
MOTIONS = ["wrist_flexion", "pronation", "elbow_flexion"]


@pytest.fixture(autouse=True)
def no_slips(monkeypatch):
    monkeypatch.setattr(wearer, "SLIP_SHARE", 0)


def sit(folder, plan, body=BODY):
    source = wearer.Wearer(SourceSettings(paced=False), body)
    with Sitting(source, ReadOptions(), folder, paced=False) as sitting:
        cued = sitting.begin(plan, "anna", {row: sitting.sensors[row] for row in ROWS})
        while sitting.is_recording:
            sitting.step()
        return [event.motion for event in cued.events], sitting.model().saved(model_path(cued.path))


def test_only_the_weak_motions_are_asked_for_and_only_so_often():
    forecast = {"a": Forecast(0.95), "b": Forecast(0.5), "c": Forecast(0.8, {"b": 0.2})}
    verdict, once = Verdict(forecast=forecast), [Event(0, 1, motion) for motion in "abc"]
    assert to_ask_again(Verdict(), once, 0) == ["a", "b", "c"]
    assert [to_ask_again(verdict, once * 2 + once[1:] * more, more) for more in range(3)] == [["b", "c"]] * 2 + [[]]
    assert [bool(to_ask_again(verdict, once * 2 + once[1:] * more, more + 1)) for more in range(3)] == [
        True,
        True,
        False,
    ]


@pytest.mark.slow
def test_two_motions_that_stay_alike_end_with_advice(tmp_path):
    alike = replace(BODY, synergies=BODY.synergies[:, [0, 1, 0, 3, 4, 5]])  # pronation works the flexion's muscles
    cued, model = sit(tmp_path, Plan(MOTIONS, hold_s=1.5, until_good=True), alike)
    assert cued.count("elbow_flexion") == 2
    assert 2 < cued.count("pronation") <= 4
    assert not model.verdict.is_good
    (advice,) = what_to_change(model)
    assert "is taken for" in advice
    assert "leave out" in advice
    assert "Move" not in advice  # a sensor lies on that muscle already
    model.opened.rename_channels([f"EMG {row + 1}" for row in ROWS])
    (advice,) = what_to_change(model)
    assert "Move" in advice
    assert '"EMG 8"' not in advice  # the flexor's


@pytest.mark.slow
def test_the_next_day_needs_one_round_unless_the_sensors_have_moved_and_progress_shows_it(cli, tmp_path):
    assert len(sit(tmp_path, Plan(MOTIONS, 1, hold_s=2, side="left", until_good=True))[0]) == 6
    plan = last_sitting(tmp_path, "sub-anna").plan
    assert (plan.motions, plan.hold_s, plan.side) == (MOTIONS, 2, "left")
    assert not last_sitting(tmp_path, "sub-ben")
    cued, model = sit(tmp_path, plan)
    assert len(cued) == 3
    assert model.verdict.is_good
    assert len(model.examples) == 2
    cued, model = sit(tmp_path, plan, replace(BODY, pickup=np.roll(BODY.pickup, 2, axis=0)))
    assert len(cued) >= 6
    assert len(model.examples) == 1

    cues = json.loads((older := tmp_path / "sub-anna_run-01_cues.json").read_text())
    older.write_text(json.dumps({"format_version": 1, "cues": cues["cues"]}))
    (tmp_path / "sub-anna_run-03_cues.json").write_text('{"format_version": 1, "cues": [')
    (tmp_path / "practice-1.json").write_text('{"format_version": 1, "<b>": 1}')
    shutil.copy(tmp_path / "sub-anna_run-01_emg.csv", tmp_path / "practice-20260101-120000_emg.csv")
    assert len(find_recordings(tmp_path)) == 3
    progress = cli("progress", tmp_path, "--json").json
    assert [sitting["verdict"] for sitting in progress["sittings"]] == ["good", "good"]
    assert progress["simulated"]
    assert all(one["strength_db"] > 15 and one["right"] > 0.8 for one in progress["sittings"][1]["motions"].values())
    page = (tmp_path / "progress.html").read_text()
    assert all(text in page for text in ("run-01_cues.json is from an older", "run-03_cues.json", "practice-1.json"))


@pytest.mark.slow
def test_ramps_rise_after_a_steady_round(cli, tmp_path):
    result = cli("record", *FOREARM_SITTING, "--ramps", "--until-good", "--out", tmp_path, "--json").json
    example = LabelledRecording.read(tmp_path / "sub-simulated_run-01_emg.csv")
    assert result["calibration"]["good"]
    assert [round(e.duration_s) for e in example.events] == [3, 3, 5, 5, 5, 5]
    for event in example.events[2:]:
        first, last = (
            example.recording.emg().read(at := round(2000 * t), at + 1000).std()
            for t in (event.onset_s + 0.2, event.end_s - 0.7)
        )
        assert last > 2.5 * first


def test_the_bar_shows_the_effort_and_hum_does_not_come_and_go():
    noise, monitor, verdicts = np.random.default_rng(0).normal(0, 1, (10, 1, 2000)), Monitor("a", 2000, "mV", False), []
    for second, level in enumerate([1, 1, 1, 1, 21, 21, 21, 21, 1, 11]):
        monitor.push(level * noise[second] + 1.5 * np.sin(2 * np.pi * 50 * np.arange(2000) / 2000))
        verdicts.append(monitor.verdicts()[0]["verdict"])
        if second == 5:
            monitor.learn_usual(("grip",))
    assert set(verdicts[1:]) == {"mains hum"}
    assert monitor.effort(("grip",)) == pytest.approx(0.5, abs=0.1)
    assert monitor.effort(("lift",)) is None


def test_a_stop_is_no_miss_and_the_target_says_which_way():
    joints = [Joint("elbow", -90, 90, 0, 50, {"up": 1, "down": -1})]
    test = TargetTest(joints, 1, np.random.default_rng(0), count=1)
    for now_s in np.arange(0, 25, 0.1):
        test.watch(now_s, {"elbow": 0}, is_stopped=3 < now_s < 20)
    assert (test.stops, test.trials, len(test.intents)) == (1, [], 2)
    assert test.intents[1].motion == ("up" if test.trial.target_deg["elbow"] > 0 else "down")


@pytest.mark.slow
def test_a_refit_on_practice_is_kept_only_where_it_helps(tmp_path):
    model = first_model(BODY, tmp_path)
    (tmp_path / "j.toml").write_text(format_joint_map(joints := default_joints(model.motions)))
    assert read_joint_map(tmp_path / "j.toml", model.opened.card.classes) == joints
    test, signal = target_test(model, moved(BODY, np.random.default_rng(0)), 0)
    result = refit(model, signal, test.intents)
    assert result.model
    assert result.after.right > result.before.right + 0.3
    # A wearer who reads the targets the wrong way round teaches nothing.
    flipped = {a: b for joint in joints for a, b in zip(joint.motions, reversed(joint.motions), strict=True)}
    assert not refit(result.model, signal, [replace(e, motion=flipped[e.motion]) for e in test.intents]).model
    with pytest.raises(EmgvisionError, match="needs 4"):
        refit(model, signal, [])


def test_the_fall_of_the_median_frequency_is_that_of_the_spectrum():
    noise = np.random.default_rng(0).normal(0, 1, (3, 40_000))
    bands = [butter(6, (0.5 * hz, 1.5 * hz), "bandpass", fs=2000, output="sos") for hz in (110, 100, 90)]
    recording = Recording.from_array(np.hstack(list(map(sosfilt, bands, noise)))[None], 2000, ["a"], "mV")
    example = LabelledRecording(recording, [Event(20 * at, 20, "grip") for at in range(3)])
    assert frequency_fall(example, {"grip": "a"}) == pytest.approx(0.2, abs=0.05)


@pytest.mark.parametrize("returns", [False, True])
@pytest.mark.slow
def test_a_joint_with_one_motion_gets_only_targets_that_it_can_reach(returns):
    joint = Joint("elbow", -90, 90, 0, 50, {"up": 1}, mode="velocity", return_to_rest=returns)
    test, limiter, at = TargetTest([joint], 1, np.random.default_rng(0)), Limiter([joint]), {"elbow": 0}
    for now_s in np.arange(0, 100, 0.05):
        target_deg = test.trial.target_deg["elbow"] if test.trial else -90
        motions = [Motion("up", 1, 1)] * (at["elbow"] < target_deg or (returns and bool(test.trial)))
        test.watch(now_s, at := limiter.apply(Decision.of(now_s, motions)).joints)
    assert test.is_done
    assert (test.results()["completion_rate"], test.is_cut_short) == (1, not returns)


def test_progress_keeps_people_apart_and_names_what_it_cannot_use(cli, tmp_path):
    flags = ("record", "--source", "simulated", "--no-wait", "--motions", "pronation", "--emg", "EMG PT", "--hold", 1.5)
    for person in ("anna", "ben"):
        cli(*flags, "--person", person, "--out", tmp_path)
    (tmp_path / "sub-ben_run-01_cues.json").unlink()
    figures = {"completion_rate": 0.625, "time_s": 2.25, "overshoots": 0.125, "path_efficiency": 1, "stops": 0}
    test = figures | {"format_version": 1, "throughput_bits_s": 1, "model": "m", "joints_at_once": 1, "simulated": True}
    for number, change in enumerate([{}, {"time_s": np.inf}, {"stops": np.inf}]):
        (tmp_path / f"practice-{number}.json").write_text(json.dumps(test | {"person": "sub-ben"} | change))
    progress = cli("progress", tmp_path, "--json").json
    assert sorted(sitting["person"] for sitting in progress["sittings"]) == ["sub-anna", "sub-ben"]
    notes = " ".join(progress["notes"])
    assert "has no sub-ben_run-01_cues.json" in notes
    assert notes.count("is damaged") == 2
    annas, bens = (tmp_path / "progress.html").read_text().split("Sittings of sub-ben")
    assert "sub-ben_run-01<" not in annas
    assert "<td>63 %</td><td>2.3</td>" in bens
    assert "<td>0.13</td>" in bens
