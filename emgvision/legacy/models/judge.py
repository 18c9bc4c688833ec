"""Card 2: from columns to commands, by the column head, a limit for unknown movements, and a vote."""

import numpy as np

from emgvision.arrays import Array
from emgvision.control import rules
from emgvision.control.judge import Judgement
from emgvision.control.majority_vote import SWING_BACK_S, VOTE_S
from emgvision.control.memory import FEATURES, StepMemory, count_while, whole_steps
from emgvision.control.signal import StepColumns
from emgvision.legacy.models.distances import novelty_score, rises_db
from emgvision.legacy.models.head import head_of
from emgvision.legacy.models.head_columns import HeadColumns
from emgvision.legacy.models.motions import ColumnProbabilities, efforts, read_motions
from emgvision.legacy.models.profile import Card2Profile
from emgvision.model.card import Card
from emgvision.model.decider.network import HOLD_SHARE, MOVING

TURN_VOTE_S = 0.15
# A motion that hardly rises over rest is like fidgeting, and only lasting tells them apart. So its vote grows from
# nothing at the first rise to WEAK_VOTE_S at the second, which is what posture alone changes a level by.
CLEAR_RISE_DB, FAINT_RISE_DB, WEAK_VOTE_S = 8.0, 2.0, 1.0
JUDGE_OVER_S = 1.0  # a movement is judged by its mean over at most this long
NOISE_S = 0.25  # a mean over this time may lie twice as far off as the limit
SAME_MOTION, FORGET_S = 0.2, 0.05  # with less agreement than this with the movement so far, its mean fades in this time
HELD_S = 2 * NOISE_S  # by then a movement's novelty score no longer needs the allowance for noise
KNOWN_AGAIN = 0.9  # of the limit: how near an unknown movement must come to count as a motion after all


class Card2Judge:
    """The `Judge` of the model with this `card`, for the person with this `profile`, under a `policy`."""

    def __init__(self, card: Card, profile: Card2Profile, policy: rules.Policy) -> None:
        self._model, self._profile, self._rivals = head_of(card), profile, rules.rivals_of(card.groups)
        self.policy = policy.with_defaults(card.live_confidence, VOTE_S)

    def __call__(self, columns: StepColumns, memory: StepMemory) -> Judgement:
        assert isinstance(columns, HeadColumns)
        features, profile, classes = memory.keep(FEATURES, columns.network_features), self._profile, len(self._rivals)
        memory.recall(FEATURES, features.shape[1])
        reading = read_motions(features, self._model, profile, columns.delay)
        scores = reading.combinations @ self._model.membership
        activity = reading.combinations.sum(axis=1, keepdims=True) + reading.other
        is_unknown = unknown_movement(features, reading, profile, memory.step_s, memory)
        longer_s = weak_votes_s(profile, classes)
        active = vote(scores, activity, is_unknown, self._rivals, longer_s, self.policy, memory.step_s, memory)
        effort = efforts(reading.features, profile, classes)
        return Judgement(scores, active, activity, is_unknown, effort, effort * scores, features)


def unknown_movement(
    features: Array, reading: ColumnProbabilities, profile: Card2Profile, step_s: float, memory: StepMemory
) -> Array:
    """Say, as [1, 1], whether the muscles work in no known motion.

    One column is too noisy to tell, so it judges the mean features of the movement so far. That mean starts again when
    the movement ends, or turns into another motion.

    Args:
        features: [1, features] of the newest column.
        reading: The column head's probabilities for it.
        profile: The person.
        step_s: The time of a step.
        memory: The controller's state.
    """
    probabilities = reading.combinations
    is_moving = probabilities.sum(axis=1, keepdims=True) >= MOVING
    usual = memory.recall("usual probabilities", probabilities.shape[1])
    agreement = ((usual * probabilities).sum(axis=1, keepdims=True) * (1 / SAME_MOTION)).clip(0, 1)
    before, was_unknown = memory.recall("judged"), memory.recall("unknown") > 0
    # A known motion that was held, and now gives way to another, has no bearing on that one.
    has_turned = (before >= whole_steps(HELD_S, step_s)) & ~was_unknown & (agreement < 1)
    kept = np.where(has_turned, 0, before * (1 - (1 - agreement) * (step_s / FORGET_S)))
    judged = np.where(is_moving, np.minimum(kept + 1, whole_steps(JUDGE_OVER_S, step_s)), 0)
    weight = 1 / np.maximum(memory.keep("judged", judged), 1)
    mean = memory.recall("mean features", features.shape[1])
    mean = memory.keep("mean features", mean + weight * (features - mean))
    memory.keep("usual probabilities", usual + weight * (probabilities - usual))
    # The mean of a few columns is noisy, so at first it may lie further off.
    allowance = 1 + (NOISE_S / step_s) ** 2 * weight * weight
    limit = np.where(was_unknown, KNOWN_AGAIN, allowance)
    is_unknown = (is_moving & (novelty_score(mean, profile) > limit)) | (reading.other >= MOVING)
    memory.keep("unknown", is_unknown.astype(np.float32))
    return is_unknown


def weak_votes_s(profile: Card2Profile, classes: int) -> Array:
    """[1, `classes`]: how much longer the vote is for each motion of `profile` that hardly rises over rest."""
    rise_db = rises_db(profile)[:classes].max(axis=1)
    return np.interp(rise_db, [FAINT_RISE_DB, CLEAR_RISE_DB], [WEAK_VOTE_S, 0])[None].astype("f4")


def vote(
    scores: Array,
    activity: Array,
    is_unknown: Array,
    rivals: Array,
    longer_s: Array,
    policy: rules.Policy,
    step_s: float,
    memory: StepMemory,
) -> Array:
    """[1, classes]: 1 for each motion that is under way.

    Args:
        scores: [1, classes].
        activity: [1, 1]: the probability of any movement.
        is_unknown: [1, 1]: whether that movement is unknown.
        rivals: [classes, classes]: 1 where two motions exclude each other.
        longer_s: [1, classes]: what is added to each one's vote.
        policy: The threshold and the length of the vote.
        step_s: The time of a step.
        memory: The controller's state.
    """
    assert policy.confidence is not None
    assert policy.vote_s is not None
    was_active, settling = memory.recall("active", len(rivals)), memory.recall("settling", len(rivals))
    sure = count_while(scores >= policy.confidence, "sure", memory)
    faded = count_while(scores < HOLD_SHARE * policy.confidence, "faded", memory)
    # A limb that swings back to rest looks like the opposite motion, so a motion soon after a rival must last longer.
    usual, after_rival = (whole_steps(s + longer_s, step_s) for s in (policy.vote_s, max(policy.vote_s, TURN_VOTE_S)))
    starts = (sure >= np.where(settling @ rivals > 0, after_rival, usual)).astype(np.float32)
    # While the muscles still work, the next motion is likely on its way, and the command does not fall silent first.
    patience = np.where(activity >= policy.confidence, *(whole_steps(s, step_s) for s in (TURN_VOTE_S, policy.vote_s)))
    goes_on = (faded < patience) & (starts @ rivals == 0)
    active = np.where(is_unknown, 0, np.maximum(starts, np.where(goes_on, was_active, 0)))
    memory.keep("settling", np.maximum(active * whole_steps(SWING_BACK_S, step_s), np.maximum(settling - 1, 0)))
    return memory.keep("active", active)
