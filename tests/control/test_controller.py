import copy
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from emgvision import Controller, Recording, calibrate, read
from emgvision.control.faults import FaultCheck
from emgvision.control.judge import DeciderJudge
from emgvision.control.majority_vote import MajorityVote
from emgvision.control.memory import StepMemory
from emgvision.control.rules import Policy, rivals_of
from emgvision.control.starting import controller_of
from emgvision.control.step import Signal
from emgvision.data.folders import events_path
from emgvision.exporting.stream_graph import run_graph
from emgvision.io.events_table import read_events
from emgvision.legacy.models import judge
from emgvision.model.decider.network import shipped_decider
from emgvision.model.files import open_session
from emgvision.model.model import open_model
from emgvision.studies.evaluation.commands import command_metrics, commands_of
from tests.people import made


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


def decide(model, samples, cuts=(), **more):
    decider = controller_of(model, model.fit_for(None), Signal(2000, "mV"), Policy())
    return [
        d
        for start, stop in pairwise([0, *cuts, samples.shape[1]])
        for d in decider.push(samples[:, start:stop], **more)
    ]


@pytest.mark.slow
def test_motions_are_followed_from_the_past_alone(model, samples, truth):
    decisions = decide(model, samples)
    assert max(np.diff([decision.t for decision in decisions])) <= 0.025
    metrics = command_metrics([(truth, commands_of(decisions))])
    assert metrics["followed"] == 1
    assert metrics["wrong_per_event"] == 0
    assert metrics["delay_ms"] < 250
    cuts = np.unique(np.random.default_rng(0).integers(1, 9000, 700))
    shortened = decide(model, samples[:, :9001], cuts)
    assert shortened == decisions[: len(shortened)]
    assert any(decision.motion for decision in shortened)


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
@pytest.mark.slow
def test_a_fault_stops_at_once_and_only_rest_releases_it(model, older, samples, truth, spoil, state, kind):
    model = model if kind == "step graph" else older
    at_s, spoiled = truth[0].onset_s + 0.6, samples.copy()
    span = slice(round(2000 * at_s), round(2000 * (at_s + 0.2)))
    spoiled[4, span] = spoil(spoiled[4, span])
    decisions = decide(model, spoiled)
    assert [d.motion for d in decisions if d.t < at_s][-1] == truth[0].motion
    assert next(d.t for d in decisions if d.state == state) <= at_s + 0.1
    assert all(d.motion is None and d.state != "ok" for d in decisions if at_s + 0.1 < d.t < truth[0].end_s + 0.7)
    assert any(d.motion for d in decisions if d.t > truth[0].end_s + 1)


def test_the_score_stays_low_until_the_muscles_move(model, samples, truth):
    """A model that has learned the protocol's rhythm grows expectant, and then takes a twitch for a motion."""
    decisions = decide(model, samples)
    before = [d.score for event in truth[1:] for d in decisions if event.onset_s - 0.6 < d.t < event.onset_s - 0.2]
    assert before
    assert max(before) < 0.05


@pytest.mark.parametrize(("lead_s", "followed"), [(0.85, True), (0.2, False)])
def test_an_early_motion_is_followed_only_if_it_rose_from_rest(model, samples, truth, lead_s, followed):
    decisions = decide(model, samples[:, round(2000 * (truth[0].onset_s - lead_s)) : round(2000 * truth[0].end_s)])
    assert {d.state for d in decisions if d.t < 1} == {"starting"}
    assert {d.motion for d in decisions} - {None} == ({truth[0].motion} if followed else set())


def test_one_strong_muscle_is_no_fault_but_a_wrong_unit_is():
    health, noise = FaultCheck(2000, usual_rms=np.ones(4)), np.random.default_rng(0).normal(size=(4, 100))
    faults = [health.fault(noise * scale, np.zeros(4, bool)) for scale in (np.array([[60], [1], [1], [1]]), 1000)]
    assert faults == [None, "saturated"]


def test_falling_behind_skips_to_the_newest_but_misses_no_fault(model, samples):
    spoiled = samples[:, :8000].copy()
    spoiled[0, 5000] = np.nan
    first, second = decide(model, spoiled, [4000], newest_only=True)
    assert first.t > 1.97
    assert (second.t > 3.97, second.state) == (True, "nan")


def test_the_vote_ignores_a_blip_and_holds_through_a_dip():
    vote = MajorityVote(step_s=0.01, confidence=0.8, vote_s=0.05)
    scores = [0, 0, 0, 0, 0.9, 0, 0, 0, 0, 0.9, 0.9, 0.9, 0.5, 0.5, 0.5, 0.1, 0.1, 0.1]
    assert [vote.cast(np.array([score, 0])) for score in scores] == [None] * 11 + [0] * 6 + [None]


@pytest.mark.slow
def test_a_stop_from_outside_needs_a_second_of_rest_and_a_latched_one_holds(model, older, samples):
    rest = np.tile(samples[:, 200:1200], 10)
    for decider in (controller_of(one, one.fit_for(None), Signal(2000, "mV"), Policy()) for one in (model, older)):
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


def test_a_motion_holds_through_a_dip_and_gives_way_to_a_rival(model):
    judge = DeciderJudge(model.card, model.fit_for(None).profile, shipped_decider(), Policy(0.6))
    scores = [(0.59, 0), (0.61, 0), (0.3, 0.5), (0.3, 0.61), (0.3, 0.25), (0.3, 0.23)]
    active = stepped(judge.under_way, np.pad(scores, ((0, 0), (0, 4))))
    assert [row[:2] for row in active] == [[0, 0], [1, 0], [1, 0], [0, 1], [0, 1], [0, 0]]
    lenient = DeciderJudge(model.card, model.fit_for(None).profile, shipped_decider(), Policy(0.3))
    assert stepped(lenient.under_way, [[0.4, 0.45, 0, 0, 0, 0]]) == [[0, 1, 0, 0, 0, 0]]


@pytest.mark.parametrize(("rest_steps", "needed"), [(5, 7), (40, 2)])
def test_the_vote_of_card_2_is_longer_after_a_rival(rest_steps, needed):
    def vote(scores, memory):
        rivals, nothing = rivals_of([0, 0]), np.zeros((1, 2), np.float32)
        return judge.vote(scores, nothing[:, :1], nothing[:, :1] > 0, rivals, nothing, Policy(0.9, 0.05), 0.02, memory)

    active = stepped(vote, [(1, 0)] * 10 + [(0, 0)] * rest_steps + [(0, 1)] * 10)
    assert active[10 + rest_steps :].index([0, 1]) + 1 == needed


def test_the_vote_of_whole_windows_is_longer_after_a_rival():
    vote = MajorityVote(step_s=0.02, confidence=0.8)
    labels = [vote.cast(np.array(scores)) for scores in [(1, 0)] * 10 + [(0, 0)] * 5 + [(0, 1)] * 20]
    assert labels.index(0) < 2
    assert labels.index(1) - 15 >= 12


@pytest.mark.parametrize(
    ("loud", "times"), [(slice(1), 1000), (slice(8), 100)], ids=["one far too loud", "half too loud"]
)
def test_a_wrong_unit_is_a_fault_in_the_step_graph_too(model, samples, loud, times):
    usual_rms = controller_of(model, model.fit_for(None), Signal(2000, "mV"), Policy()).usual_rms
    spoiled = samples[:, :1000].copy()
    spoiled[loud] = np.random.default_rng(0).normal(size=spoiled[loud].shape) * times * usual_rms[loud, None]
    assert decide(model, spoiled)[-1].state == "saturated"


def test_the_time_in_a_fault_does_not_count_as_rest(model, samples):
    spoiled = np.tile(samples[:, 200:1200], 12)
    spoiled[0, 4000:8000] = 0
    assert next(d.t for d in decide(model, spoiled) if d.t > 2.1 and d.state == "ok") == pytest.approx(5, abs=0.1)


def test_no_angle_goes_beyond_what_training_saw(model, samples):
    model = copy.copy(model)
    model.card = model.card.with_angles(spans_deg=dict.fromkeys(model.card.angle_channels, (-5.0, 10.0)))
    angles = [angle for d in decide(model, samples) for angle in (d.angles_deg or {}).values()]
    assert (min(angles), max(angles)) == pytest.approx((-5, 10), abs=0.01)


def test_nothing_is_active_in_a_stop_though_the_motion_goes_on(model, samples, truth):
    """A decision hides the motions of a stop, so this reads the graph's own outputs."""
    step = controller_of(model, model.fit_for(None), Signal(2000, "mV"), Policy()).step
    spoiled = samples[:, : round(2000 * truth[0].end_s)].copy()
    spoiled[0, round(2000 * (truth[0].onset_s + 0.6))] = np.nan
    outputs = run_graph(open_session(step.graph()), spoiled)
    is_stop = outputs["status"][:, 0] > 0
    assert outputs["scores"][is_stop].max() > 0.9
    assert not outputs["active"][is_stop].any()
    assert not outputs["effort"][is_stop].any()


@pytest.mark.parametrize("counts", [True, False], ids=["whole counts", "fractions"])
@pytest.mark.slow
def test_the_first_chunks_size_changes_no_decision(tmp_path, counts):
    """The signal begins with zeros and a whole number, and a quiet sensor in counts often gives a run of zeros."""
    recording, events = made(["wrist_flexion", "wrist_extension"] * 2, 0)
    values = 50 * recording.emg(["EMG FCR", "EMG ECR"]).read()
    values = np.rint(values) if counts else values
    values[:, :30], values[:, 30], values[0, 2500:2620] = 0, 1, 0
    calibrate(Recording.from_array(values, 2000, ["a", "b"], None), tmp_path / "m.onnx", events=[events])

    def decisions(first):
        controller = Controller(tmp_path / "m.onnx", rate_hz=2000)
        return [replace(d, sent_s=0) for part in np.split(values[:, :8000], [first], 1) for d in controller.push(part)]

    whole = decisions(8000)
    assert ("dropout" in {d.state for d in whole if d.t > 1}) == (not counts)
    for first in (1, 31, 100, 2000):
        assert decisions(first) == whole
