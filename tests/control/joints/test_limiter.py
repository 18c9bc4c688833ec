from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emgvision import EmgvisionError
from emgvision.control.joints.joint_map import read_joint_map
from emgvision.control.joints.limiter import Limiter
from emgvision.decision import Decision, Motion
from emgvision.joints import Joint, Pose

MAP = "[joints.elbow]\nrange_deg = [0, 120]\nspeed_deg_s = 60\nmotions = { up = 1, down = -1 }\n"


def doing(t, motion, angle_deg=None, effort=1, **more):
    return Decision.of(t, [Motion(motion, 1, effort, angle_deg)] if motion else [], **more)


def test_joints_keep_to_their_range_and_speed(tmp_path):
    (tmp_path / "j.toml").write_text(MAP)
    limiter = Limiter(read_joint_map(tmp_path / "j.toml", ["up", "down", "other"]))
    angles = [limiter.apply(doing(0.02 * step, "up", 170)).joints["elbow"] for step in range(1, 200)]
    assert angles[49] == pytest.approx(60)
    assert max(angles) == 120
    assert max(np.diff(angles)) == pytest.approx(1.2)
    assert limiter.apply(doing(99, "down", None)).joints == {"elbow": 117}  # skipped time earns 50 ms at most
    for held in (doing(99.02, "other", 5), Decision(99.04, state="dropout")):
        assert limiter.apply(held) == Decision(
            held.t, None, held.score, None, held.state, {"elbow": 117}, unmapped=("other",) * bool(held.motion)
        )


@given(st.lists(st.tuples(st.sampled_from(["up", "down", None]), st.none() | st.floats(0, 200), st.integers(1, 40))))
@pytest.mark.slow
def test_a_joint_never_moves_against_its_motion(commands):
    limiter = Limiter([Joint("elbow", -60, 70, 0, 300, {"up": 1, "down": -1})])
    t, position = 0.0, 0.0
    for motion, angle_deg, steps in [("up", 60, 40), ("up", 20, 40), *commands]:
        for _ in range(steps):
            t, before = t + 0.02, position
            position = limiter.apply(doing(t, motion, angle_deg)).joints["elbow"]
            assert np.sign(position - before) in (0, {"up": 1, "down": -1, None: 0}[motion])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("speed_deg_s", "sped_deg_s", 'unknown key "sped_deg_s"'),
        ("[joints.", "[joint.", 'unknown key "joint"'),
        ("[0, 120]", "[120, 0]", "impossible range"),
        ("[0, 120]", "[0, nan]", "impossible range"),
        ("[0, 120]", "[10, 120]", "rests at 0"),
        ("= 60", "= 0", "impossible speed"),
        ("up = 1", "sideways = 1", "any of: up, down"),
        ("= 60", "= sixty", "line 3"),
    ],
)
def test_a_bad_joint_map_is_refused(tmp_path, old, new, message):
    (tmp_path / "j.toml").write_text(MAP.replace(old, new))
    with pytest.raises(EmgvisionError, match=f"j.toml.*{message}"):
        read_joint_map(tmp_path / "j.toml", ["up", "down"])


def test_velocity_follows_effort_and_peak_may_return_to_rest():
    motions = {"up": 1, "down": -1}
    limiter = Limiter([Joint("j", -90, 90, 0, 100, motions, mode="velocity")])
    for step, effort in enumerate([0.5] * 10 + [3] * 10, 1):  # 1 degree a step, and then the greatest speed
        angle = limiter.apply(doing(0.02 * step, "down", effort=effort)).joints["j"]
    assert angle == pytest.approx(-30)
    limiter = Limiter([Joint("j", -90, 90, 5, 100, motions, return_to_rest=True)])
    angles = [limiter.apply(doing(0.02 * step, "up" if step < 30 else None, 20)).joints["j"] for step in range(1, 60)]
    assert (max(angles), angles[-1]) == (25, 5)


def test_a_following_joint_holds_at_a_stop_and_rejoins_at_its_speed():
    limiter = Limiter([Joint("j", -40, 40, 0, 100, {}, mode="follow", angle="a", angle_direction=-1)])
    decisions = [doing(0, None, angles_deg={"a": 10})] * 10 + [Decision(0, state="dropout")] * 5
    decisions += [doing(0, None, angles_deg={"a": -70})] * 40
    angles = [limiter.apply(replace(one, t=0.02 * step)).joints["j"] for step, one in enumerate(decisions, 1)]
    assert angles[9:17] == pytest.approx([-10] * 6 + [-8, -6])
    assert angles[-1] == 40


def test_follow_is_refused_before_a_sink_opens_if_the_model_has_no_angle(cli, short, tmp_path):
    (tmp_path / "j.toml").write_text(MAP.replace("up", "pronation").replace("down", "supination") + 'mode = "follow"')
    flags = ("--source", short, "--joints", tmp_path / "j.toml", "--to", tmp_path / "out")
    cli("stream", "--weights", "forearm", *flags).refuses("j.toml", "an angle that the model does not give")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("mode", ["peak", "velocity", "follow"])
@pytest.mark.parametrize("why", [{"unknown": True}, {"state": "dropout"}])
def test_no_joint_moves_in_an_unknown_movement_or_at_a_stop(mode, why):
    """Each joint has somewhere to go: back to rest, or to an angle."""
    limiter = Limiter([Joint("j", -90, 90, 0, 100, {"up": 1}, mode=mode, return_to_rest=True, angle="a")])
    moved = [limiter.apply(doing(0.02 * step, "up", 50, angles_deg={"a": 50})).joints["j"] for step in range(1, 11)]
    held = [limiter.apply(doing(0.02 * step, None, angles_deg={"a": 0}, **why)).joints["j"] for step in range(11, 20)]
    assert moved[-1] == pytest.approx(20)
    assert set(held) == {moved[-1]}


def test_opposite_motions_at_once_hold_their_joint():
    limiter = Limiter([Joint("j", -90, 90, 0, 100, {"up": 1, "down": -1}, mode="velocity")])
    assert limiter.apply(Decision.of(0.02, [Motion("up", 1, 1), Motion("down", 0.9, 1)])).joints == {"j": 0}


def test_a_command_leads_a_robot_by_at_most_15_degrees_and_starts_again_from_a_halt():
    limiter = Limiter([Joint("j", -90, 90, 0, 100, {"up": 1}, mode="velocity")])
    angles = [limiter.apply(doing(0.02 * step, "up"), Pose({"j": 3}, 0)).joints["j"] for step in range(1, 50)]
    assert max(angles) == 18
    assert limiter.apply(doing(1, None), Pose({"j": 5}, 1)).joints == {"j": 5}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a." * 30_000 + "a = 1", "line 4, is over the limit"),
        ("rest_deg = " + "9" * 6000, "line 4, is over the limit"),
        ("rest_deg." + "a." * 990 + "a = 1", "nests its keys"),
        ("rest_deg = 0x" + "f" * 1900, "outside its range_deg"),
    ],
    ids=["a long key", "a long number", "a deep key", "a large number"],
)
def test_a_joint_map_past_its_limits_is_refused(cli, short, tmp_path, line, message):
    (tmp_path / "j.toml").write_text(f"[joints.a]\nrange_deg = [0, 9]\nspeed_deg_s = 9\n{line}")
    cli("stream", "--weights", "simulated", "--source", short, "--joints", tmp_path / "j.toml").refuses(
        "j.toml", message
    )
