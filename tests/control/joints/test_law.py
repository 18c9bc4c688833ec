"""Every limit holds for any activations, measurements and faults: on decisions, in the step graph and in C."""

import math
import shutil
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emgvision.joints import Joint
from tests.control.joints.runtimes import STEP_S, Moment, Runtimes

pytestmark = pytest.mark.skipif(not shutil.which("gcc") or sys.platform != "linux", reason="this needs GCC on Linux")
UP, DOWN, IN, OUT, BEND, BACK = MOTIONS = (
    *("elbow_flexion", "elbow_extension", "pronation", "supination", "wrist_flexion", "wrist_extension"),
)
ELBOW = replace(
    Joint("elbow", 0, 120, 10, 100, {UP: 1, DOWN: -1}, mode="assist", torque_limit_nm=5, torque_rate_nm_s=20),
    gain_nm={UP: 4, DOWN: 2},
    threshold={UP: 0.1},
    longest_s=4,
)
FOREARM = Joint("forearm", -40, 40, 0, 60, {IN: 1, OUT: -1}, mode="velocity", acceleration_deg_s2=300)
WRIST = Joint("wrist", -50, 70, 5, 30, {BEND: 1, BACK: -1}, mode="velocity", threshold={BEND: 0.4}, longest_s=1)
JOINTS = ELBOW, FOREARM, WRIST
ROUNDING = 1e-3


@pytest.fixture(scope="module")
def runtimes(tmp_path_factory):
    return Runtimes(JOINTS, tmp_path_factory.mktemp("law"))


@pytest.fixture(scope="module", params=["numpy", "graph", "c"])
def play(request, runtimes):
    return getattr(runtimes, request.param)


def doing(seconds, *motions, level=1.0, **more):
    levels = dict.fromkeys(motions, level)
    return [Moment(levels, levels, **more)] * round(seconds / STEP_S)


levels = st.dictionaries(
    st.sampled_from(MOTIONS), st.sampled_from([0.05, 0.25, 0.75, 1, 3, 1e30, -1, math.inf, math.nan])
)
efforts = st.dictionaries(st.sampled_from(MOTIONS), st.sampled_from([0.25, 1, 3]), max_size=3)
sound = st.tuples(*(st.integers(int(joint.low_deg), int(joint.high_deg)) for joint in JOINTS)).map(list)
wild = st.lists(st.sampled_from([0, 30, 41, -43, 1e30, math.inf, math.nan]), min_size=3, max_size=3)
rarely = st.integers(0, 7).map(lambda number: number == 7)


def scripts(measurements):
    moments = st.builds(Moment, efforts, levels, measurements, rarely, rarely, rarely, rarely.map(lambda off: not off))
    stretches = st.lists(st.tuples(moments, st.integers(1, 80)), min_size=1, max_size=10)
    return stretches.map(lambda parts: [moment for moment, steps in parts for _ in range(steps)])


@settings(max_examples=60, deadline=None)
@given(scripts(st.none()) | scripts(sound) | scripts(st.none() | sound | wild))
@pytest.mark.slow
def test_no_limit_is_ever_passed(play, moments):
    states, joints_deg, torques_nm = play(moments)
    assert not torques_nm[:, 1:].any()
    torque_nm, is_stop = np.append(0, torques_nm[:, 0]), states != "ok"
    assert np.abs(torque_nm).max() <= 5 + ROUNDING
    assert np.abs(np.diff(torque_nm)).max() <= 20 * STEP_S + ROUNDING
    fallen_nm = np.maximum(np.abs(torque_nm[:-1]) - 20 * STEP_S, 0)
    np.testing.assert_allclose(np.abs(torque_nm[1:])[is_stop], fallen_nm[is_stop], atol=ROUNDING)
    assert is_stop[[one.has_fault or not one.is_enabled for one in moments]].all()

    low, high, rest, speeds = np.array([(j.low_deg, j.high_deg, j.rest_deg, j.speed_deg_s) for j in JOINTS]).T
    assert ((low - ROUNDING <= joints_deg) & (joints_deg <= high + ROUNDING)).all()
    measured, was_measured = np.full(3, np.nan), False
    for one, stops, before, now in zip(moments, is_stop, [rest, *joints_deg], joints_deg, strict=False):
        measured = np.array(one.measured_deg or measured, float)
        is_sound = ((low - 2 <= measured) & (measured <= high + 2)).all()
        was_measured |= bool(one.measured_deg)
        assert stops or is_sound or not was_measured
        # A setpoint goes on from the last one, or else from where the robot is.
        reach = speeds * STEP_S * (not (stops or one.is_unknown or one.is_gap)) + ROUNDING
        assert ((np.abs(now - before) <= reach) | (is_sound & (np.abs(now - measured.clip(low, high)) <= reach))).all()
        if is_sound:
            assert (np.abs(now - measured) <= np.maximum(15, np.abs(before - measured)) + ROUNDING).all()


@settings(max_examples=60, deadline=None)
@given(scripts(st.none()))
@pytest.mark.slow
def test_only_a_stop_changes_a_speed_faster_than_its_acceleration(play, moments):
    states, joints_deg, _ = play(moments)
    may_move = (states == "ok") & [not (one.is_unknown or one.is_gap) for one in moments]
    accelerations = np.diff([0, 0, *joints_deg[:, 1]], 2) / STEP_S**2
    assert (np.abs(accelerations[may_move]) <= 300.1).all()


@settings(max_examples=60, deadline=None)
@given(scripts(st.none() | sound | wild))
@pytest.mark.slow
def test_all_three_agree(runtimes, moments):
    expected = runtimes.numpy(moments)
    for played in (runtimes.graph(moments), runtimes.c(moments)):
        assert list(played.states) == list(expected.states)
        np.testing.assert_allclose(played.joints_deg, expected.joints_deg, atol=0.01)
        np.testing.assert_allclose(played.torques_nm, expected.torques_nm, atol=0.01)


@pytest.mark.parametrize(
    ("activation", "torque_nm"),
    [({UP: 0.6}, 2), ({UP: 0.09}, 0), ({DOWN: 0.5}, -1), ({UP: 1.1, DOWN: 1}, 2), ({UP: 3}, 5), ({IN: 1}, 0)],
)
@pytest.mark.parametrize("is_unknown", [False, True])
def test_the_torque_is_each_gain_times_what_is_over_the_threshold(play, activation, torque_nm, is_unknown):
    played = play([Moment({}, activation, is_unknown=is_unknown)] * 20)
    assert played.torques_nm[-1, 0] == pytest.approx(torque_nm, abs=ROUNDING)


@pytest.mark.parametrize(
    ("motion", "at_deg", "torque_nm"),
    [(UP, 110, 3.6), (UP, 115, 1.8), (UP, 121, 0), (DOWN, 121, -2), (DOWN, 2.5, -0.5), (UP, 0, 3.6)],
)
def test_the_torque_fades_towards_the_end_of_the_range_and_not_away_from_it(play, motion, at_deg, torque_nm):
    played = play(doing(0.5, motion, measured_deg=[at_deg, 0, 0]))
    assert played.torques_nm[-1, 0] == pytest.approx(torque_nm, abs=ROUNDING)


@pytest.mark.parametrize(
    ("end_deg", "speed_deg_s", "torque_nm"),
    [(70, 95, 3.6), (70, 125, 1.8), (70, 160, 0), (40, -160, 3.6), (103, 50, 1.8)],
)
def test_the_torque_fades_above_the_speed_and_sooner_where_the_end_comes_fast(play, end_deg, speed_deg_s, torque_nm):
    """3.6 N·m take 0.18 s to fall, and are 0.06 s late. At 50°/s that is 12° of the 17° that are left."""
    angles = end_deg - speed_deg_s * STEP_S * np.arange(21)[::-1]
    played = play([Moment({}, {UP: 1}, [angle, 0, 0]) for angle in angles])
    assert played.torques_nm[-1, 0] == pytest.approx(torque_nm, abs=0.05)


def test_a_joint_starts_reverses_and_reaches_its_limit_at_its_acceleration_and_a_stop_halts_it(play):
    angles = play(doing(0.4, IN) + doing(2, OUT) + doing(0.5, IN) + doing(0.1, IN, has_fault=True)).joints_deg[:, 1]
    assert angles[9] == pytest.approx(300 * STEP_S**2 * sum(range(1, 11)), abs=ROUNDING)
    assert angles.max() == pytest.approx(24, abs=ROUNDING)  # 0.4 s at 60°/s: braking makes up for starting
    assert angles[119] == pytest.approx(-40, abs=ROUNDING)
    assert np.diff(angles)[-6:] == pytest.approx([1.2, 0, 0, 0, 0, 0], abs=ROUNDING)


def test_a_motion_under_its_threshold_moves_nothing(play):
    assert play(doing(0.5, BEND, level=0.39)).joints_deg[-1, 2] == 5
    assert play(doing(0.5, BEND, level=0.5)).joints_deg[-1, 2] == pytest.approx(12.5, abs=ROUNDING)


def test_a_motion_that_lasts_too_long_starts_again_only_after_it_has_been_let_go(play):
    played = play(doing(5, BEND, UP) + doing(0.1) + doing(1, BEND, UP) + doing(0.4) + doing(0.5, BEND, UP))
    assert played.joints_deg[[49, 304, -1], 2] == pytest.approx([35, 35, 50], abs=ROUNDING)
    assert played.torques_nm[[199, 215, 304, -1], 0] == pytest.approx([3.6, 0, 0, 3.6], abs=ROUNDING)


def test_setpoints_start_from_the_robot_lead_it_by_15_degrees_and_come_back_to_it_at_an_end(play):
    at = {"measured_deg": [60, -30, 20]}
    played = play(
        doing(0.02, **at) + doing(0.9, IN, BEND, **at) + doing(0.02, IN, **at) + doing(0.02, is_unknown=True, **at)
    )
    np.testing.assert_allclose(
        played.joints_deg[[0, -3, -2, -1]], [[60, -30, 20], [60, -15, 35], [60, -15, 20], [60, -30, 20]], atol=ROUNDING
    )


def test_a_switch_that_is_off_is_a_stop_in_which_the_setpoints_follow_the_robot(play):
    played = play(doing(0.2, IN, measured_deg=[60, 0, 0]) + doing(0.1, IN, measured_deg=[9, -33, 44], is_enabled=False))
    assert played.states[-1] == "disabled"
    assert played.joints_deg[-1] == pytest.approx([9, -33, 44])


def test_a_robot_that_falls_silent_is_a_stop_after_a_quarter_of_a_second(play):
    states = play(doing(0.02, measured_deg=[60, 0, 0]) + doing(0.3) + doing(0.02, measured_deg=[60, 0, 0])).states
    assert list(states) == ["ok"] * 13 + ["bad_joints"] * 3 + ["ok"]
