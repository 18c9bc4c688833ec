import copy
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emgvision import EmgvisionError, read
from emgvision.data.folders import events_path
from emgvision.decision import Decision, Motion
from emgvision.devices.joints import Joint, Pose
from emgvision.dsp.health import Health
from emgvision.evaluation.commands import command_metrics, commands_of
from emgvision.io.events_table import read_events
from emgvision.live.joint_map import read_joint_map
from emgvision.live.limiter import Limiter
from emgvision.runtime.columns.decider import shipped_decider
from emgvision.runtime.control.rules import Policy, rivals_of
from emgvision.runtime.control.step import Signal
from emgvision.runtime.control.step_judge import DeciderJudge
from emgvision.runtime.control.step_memory import StepMemory
from emgvision.runtime.control.voting import Vote
from emgvision.runtime.legacy import step_judge
from emgvision.runtime.loading import open_model

MAP = "[joints.elbow]\nrange_deg = [0, 120]\nspeed_deg_s = 60\nmotions = { up = 1, down = -1 }\n"


@pytest.fixture(scope="module")
def samples(trial):
    return read(trial).emg().read(0, 28_000)


@pytest.fixture(scope="module")
def truth(trial):
    return [event for event in read_events(events_path(trial)) if event.onset_s < 13]


@pytest.fixture(scope="module")
def older(simulated):
    """A model with no step graph, which has the controller of the `paper` preset and of the baselines."""
    opened = open_model(Path(__file__).parents[1] / "stored/v2")
    opened.calibrate([read(path) for path in sorted(simulated.glob("train/*.edf"))], labels=False)
    return opened


def doing(t, motion, angle_deg=None, effort=1, **more):
    return Decision.of(t, [Motion(motion, 1, effort, angle_deg)] if motion else [], **more)


def decide(engine, samples, cuts=(), **more):
    decider = engine.decider(engine.fit_for(None), Signal(2000, "mV"), Policy())
    return [
        d
        for start, stop in pairwise([0, *cuts, samples.shape[1]])
        for d in decider.push(samples[:, start:stop], **more)
    ]


def test_motions_are_followed_from_the_past_alone(engine, samples, truth):
    decisions = decide(engine, samples)
    assert max(np.diff([decision.t for decision in decisions])) <= 0.025
    metrics = command_metrics([(truth, commands_of(decisions))])
    assert metrics["followed"] == 1 and metrics["wrong_per_event"] == 0 and metrics["delay_ms"] < 250
    cuts = np.unique(np.random.default_rng(0).integers(1, 9000, 700))
    shortened = decide(engine, samples[:, :9001], cuts)
    assert shortened == decisions[: len(shortened)] and any(decision.motion for decision in shortened)


@pytest.mark.parametrize(
    ("spoil", "state"),
    [
        (lambda x: 0 * x, "dropout"),
        (lambda x: np.nan * x, "nan"),
        (lambda x: 0 * x + 0.01, "flat"),
        (lambda x: 0 * x + 11, "saturated"),
        (lambda x: (1000 * x).clip(-2, 2), "saturated"),
    ],
)
@pytest.mark.parametrize("kind", ["step graph", "whole windows"])
def test_a_fault_stops_at_once_and_only_rest_releases_it(engine, older, samples, truth, spoil, state, kind):
    engine = engine if kind == "step graph" else older
    at_s, spoiled = truth[0].onset_s + 0.6, samples.copy()
    span = slice(round(2000 * at_s), round(2000 * (at_s + 0.2)))
    spoiled[4, span] = spoil(spoiled[4, span])
    decisions = decide(engine, spoiled)
    assert [d.motion for d in decisions if d.t < at_s][-1] == truth[0].motion
    assert next(d.t for d in decisions if d.state == state) <= at_s + 0.1
    assert all(d.motion is None and d.state != "ok" for d in decisions if at_s + 0.1 < d.t < truth[0].end_s + 0.7)
    assert any(d.motion for d in decisions if d.t > truth[0].end_s + 1)


def test_the_score_stays_low_until_the_muscles_move(engine, samples, truth):
    """A model that has learned the protocol's rhythm grows expectant, and then takes a twitch for a motion."""
    decisions = decide(engine, samples)
    before = [d.score for event in truth[1:] for d in decisions if event.onset_s - 0.6 < d.t < event.onset_s - 0.2]
    assert before and max(before) < 0.05


@pytest.mark.parametrize(("lead_s", "followed"), [(0.85, True), (0.2, False)])
def test_an_early_motion_is_followed_only_if_it_rose_from_rest(engine, samples, truth, lead_s, followed):
    decisions = decide(engine, samples[:, round(2000 * (truth[0].onset_s - lead_s)) : round(2000 * truth[0].end_s)])
    assert {d.state for d in decisions if d.t < 1} == {"starting"}
    assert {d.motion for d in decisions} - {None} == ({truth[0].motion} if followed else set())


def test_one_strong_muscle_is_no_fault_but_a_wrong_unit_is():
    health, noise = Health(2000, usual_rms=np.ones(4)), np.random.default_rng(0).normal(size=(4, 100))
    faults = [health.fault(noise * scale, np.zeros(4, bool)) for scale in (np.array([[60], [1], [1], [1]]), 1000)]
    assert faults == [None, "saturated"]


def test_falling_behind_skips_to_the_newest_but_misses_no_fault(engine, samples):
    spoiled = samples[:, :8000].copy()
    spoiled[0, 5000] = np.nan
    first, second = decide(engine, spoiled, [4000], newest_only=True)
    assert first.t > 1.97 and (second.t > 3.97, second.state) == (True, "nan")


def test_the_vote_ignores_a_blip_and_holds_through_a_dip():
    vote = Vote(step_s=0.01, confidence=0.8, vote_s=0.05)
    scores = [0, 0, 0, 0, 0.9, 0, 0, 0, 0, 0.9, 0.9, 0.9, 0.5, 0.5, 0.5, 0.1, 0.1, 0.1]
    assert [vote.cast(np.array([score, 0])) for score in scores] == [None] * 11 + [0] * 6 + [None]


def test_joints_keep_to_their_range_and_speed(tmp_path):
    (tmp_path / "j.toml").write_text(MAP)
    limiter = Limiter(read_joint_map(tmp_path / "j.toml", ["up", "down", "other"]))
    angles = [limiter.apply(doing(0.02 * step, "up", 170)).joints["elbow"] for step in range(1, 200)]
    assert angles[49] == pytest.approx(60) and max(angles) == 120 and max(np.diff(angles)) == pytest.approx(1.2)
    assert limiter.apply(doing(99, "down", None)).joints == {"elbow": 117}  # skipped time earns 50 ms at most
    for held in (doing(99.02, "other", 5), Decision(99.04, state="dropout")):
        assert limiter.apply(held) == Decision(
            held.t, None, held.score, None, held.state, {"elbow": 117}, unmapped=("other",) * bool(held.motion)
        )


@given(st.lists(st.tuples(st.sampled_from(["up", "down", None]), st.none() | st.floats(0, 200), st.integers(1, 40))))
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
    assert angles[9:17] == pytest.approx([-10] * 6 + [-8, -6]) and angles[-1] == 40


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


def test_a_stop_from_outside_needs_a_second_of_rest_and_a_latched_one_holds(engine, older, samples):
    rest = np.tile(samples[:, 200:1200], 10)
    for decider in (one.decider(one.fit_for(None), Signal(2000, "mV"), Policy()) for one in (engine, older)):
        assert list(decider.push(rest))[-1].state == "ok"
        stopped_at = decider.stop("stalled").t
        assert next(d.t for d in decider.push(rest) if d.state == "ok") - stopped_at == pytest.approx(1, abs=0.05)
        decider.stop("emergency_stop", latch=True)
        assert {d.state for d in decider.push(rest)} == {"emergency_stop"}


def stepped(rule, rows, step_s=0.02):
    """Run a rule of the step graph on each of `rows`, as NumPy."""
    rows = np.array(rows, np.float32)[:, None]
    rule(rows[0], memory := StepMemory(step_s))
    sizes, state, outputs = memory.sizes, 0 * memory.next_state(), []
    for row in rows:
        outputs.append(rule(row, memory := StepMemory(step_s, state, sizes))[0].tolist())
        state = memory.next_state()
    return outputs


def test_a_motion_holds_through_a_dip_and_gives_way_to_a_rival(engine):
    judge = DeciderJudge(engine.card, engine.fit_for(None).profile, shipped_decider(), Policy(0.6))
    scores = [(0.59, 0), (0.61, 0), (0.3, 0.5), (0.3, 0.61), (0.3, 0.25), (0.3, 0.23)]
    active = stepped(judge.under_way, np.pad(scores, ((0, 0), (0, 4))))
    assert [row[:2] for row in active] == [[0, 0], [1, 0], [1, 0], [0, 1], [0, 1], [0, 0]]
    lenient = DeciderJudge(engine.card, engine.fit_for(None).profile, shipped_decider(), Policy(0.3))
    assert stepped(lenient.under_way, [[0.4, 0.45, 0, 0, 0, 0]]) == [[0, 1, 0, 0, 0, 0]]


@pytest.mark.parametrize(("rest_steps", "needed"), [(5, 7), (40, 2)])
def test_the_vote_of_card_2_is_longer_after_a_rival(rest_steps, needed):
    def vote(scores, memory):
        rivals, nothing = rivals_of([0, 0]), np.zeros((1, 2), np.float32)
        return step_judge.vote(
            scores, nothing[:, :1], nothing[:, :1] > 0, rivals, nothing, Policy(0.9, 0.05), 0.02, memory
        )

    active = stepped(vote, [(1, 0)] * 10 + [(0, 0)] * rest_steps + [(0, 1)] * 10)
    assert active[10 + rest_steps :].index([0, 1]) + 1 == needed


def test_the_vote_of_whole_windows_is_longer_after_a_rival():
    vote = Vote(step_s=0.02, confidence=0.8)
    labels = [vote.cast(np.array(scores)) for scores in [(1, 0)] * 10 + [(0, 0)] * 5 + [(0, 1)] * 20]
    assert labels.index(0) < 2
    assert labels.index(1) - 15 >= 12


@pytest.mark.parametrize(
    ("loud", "times"), [(slice(1), 1000), (slice(8), 100)], ids=["one far too loud", "half too loud"]
)
def test_a_wrong_unit_is_a_fault_in_the_step_graph_too(engine, samples, loud, times):
    usual_rms = engine.decider(engine.fit_for(None), Signal(2000, "mV"), Policy()).usual_rms
    spoiled = samples[:, :1000].copy()
    spoiled[loud] = np.random.default_rng(0).normal(size=spoiled[loud].shape) * times * usual_rms[loud, None]
    assert decide(engine, spoiled)[-1].state == "saturated"


def test_the_time_in_a_fault_does_not_count_as_rest(engine, samples):
    spoiled = np.tile(samples[:, 200:1200], 12)
    spoiled[0, 4000:8000] = 0
    assert next(d.t for d in decide(engine, spoiled) if d.t > 2.1 and d.state == "ok") == pytest.approx(5, abs=0.1)


def test_no_angle_goes_beyond_what_training_saw(engine, samples):
    engine = copy.copy(engine)
    engine.card = replace(engine.card, angle_ranges_deg=dict.fromkeys(engine.card.angle_channels, (-5.0, 10.0)))
    angles = [angle for d in decide(engine, samples) for angle in (d.angles_deg or {}).values()]
    assert (min(angles), max(angles)) == pytest.approx((-5, 10), abs=0.01)
