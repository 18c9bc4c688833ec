"""The last part of a controller's step: from scores that flicker to steady commands, and when none may be given."""

import numpy as np

from emgvision.arrays import Array
from emgvision.data.model_parts import Profile
from emgvision.runtime.columns.distances import rises_db, strangeness
from emgvision.runtime.columns.reading import Reading
from emgvision.runtime.control import rules
from emgvision.runtime.control.step_memory import StepMemory

_MOST_STEPS = 1 << 20  # counters stop here, so that they stay exact in float32 for ever


def whole_steps(seconds: float | Array, step_s: float) -> Array:
    """Give the number of steps of `step_s` that is nearest to `seconds`, and at least 1. A half rounds down.

    Times are counted in whole steps, which are exact in any runtime. Sums of seconds would tie with their limits.
    """
    return np.maximum(np.ceil(np.round(np.asarray(seconds, np.float64) / step_s, 3) - 0.5), 1).astype(np.float32)


def count_while(condition: Array, name: str, memory: StepMemory) -> Array:
    """Give the steps for which `condition` [1, n] has held without a break. `name` is its piece of the `memory`."""
    before = memory.recall(name, condition.shape[1])
    return memory.keep(name, np.where(condition, np.minimum(before + 1, _MOST_STEPS), 0))


def unknown_movement(features: Array, reading: Reading, profile: Profile, step_s: float, memory: StepMemory) -> Array:
    """Say, as [1, 1], whether the muscles work in no known motion.

    One column is too noisy to tell, so it judges the mean features of the movement so far. That mean starts again when
    the movement ends, or turns into another motion.

    Args:
        features: [1, features] of the newest column.
        reading: The column head's verdict on it.
        profile: The person.
        step_s: The time of a step.
        memory: The controller's state.
    """
    probabilities = reading.combinations
    is_moving = probabilities.sum(axis=1, keepdims=True) >= rules.MOVING
    usual = memory.recall("usual probabilities", probabilities.shape[1])
    likeness = ((usual * probabilities).sum(axis=1, keepdims=True) * (1 / rules.SAME_MOTION)).clip(0, 1)
    before, was_unknown = memory.recall("judged"), memory.recall("unknown") > 0
    # A known motion that was held, and now gives way to another, has no bearing on that one.
    has_turned = (before >= whole_steps(rules.HELD_S, step_s)) & ~was_unknown & (likeness < 1)
    kept = np.where(has_turned, 0, before * (1 - (1 - likeness) * (step_s / rules.FORGET_S)))
    judged = np.where(is_moving, np.minimum(kept + 1, whole_steps(rules.JUDGE_OVER_S, step_s)), 0)
    weight = 1 / np.maximum(memory.keep("judged", judged), 1)
    mean = memory.recall("mean features", features.shape[1])
    mean = memory.keep("mean features", mean + weight * (features - mean))
    memory.keep("usual probabilities", usual + weight * (probabilities - usual))
    # The mean of a few columns is noisy, so at first it may lie further off.
    allowance = 1 + (rules.NOISE_S / step_s) ** 2 * weight * weight
    limit = np.where(was_unknown, rules.KNOWN_AGAIN, allowance)
    is_unknown = (is_moving & (strangeness(mean, profile) > limit)) | (reading.other >= rules.MOVING)
    memory.keep("unknown", is_unknown.astype(np.float32))
    return is_unknown


def weak_votes_s(profile: Profile, classes: int) -> Array:
    """Give [1, classes]: how much longer the vote is for each motion of `profile` that hardly rises over rest."""
    rise_db = rises_db(profile)[:classes].max(axis=1)
    return np.interp(rise_db, [rules.FAINT_RISE_DB, rules.CLEAR_RISE_DB], [rules.WEAK_VOTE_S, 0])[None].astype("f4")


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
    """Give [1, classes]: 1 for each motion that is under way.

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
    was_active, settling = memory.recall("active", len(rivals)), memory.recall("settling", len(rivals))
    sure = count_while(scores >= policy.confidence, "sure", memory)
    faded = count_while(scores < rules.HOLD_SHARE * policy.confidence, "faded", memory)
    # A limb that swings back to rest looks like the opposite motion, so a motion soon after a rival must last longer.
    usual, after_rival = (
        whole_steps(s + longer_s, step_s) for s in (policy.vote_s, max(policy.vote_s, rules.TURN_VOTE_S))
    )
    starts = (sure >= np.where(settling @ rivals > 0, after_rival, usual)).astype(np.float32)
    # While the muscles still work, the next motion is likely on its way, and the command does not fall silent first.
    patience = np.where(
        activity >= policy.confidence, *(whole_steps(s, step_s) for s in (rules.TURN_VOTE_S, policy.vote_s))
    )
    goes_on = (faded < patience) & (starts @ rivals == 0)
    active = np.where(is_unknown, 0, np.maximum(starts, np.where(goes_on, was_active, 0)))
    memory.keep("settling", np.maximum(active * whole_steps(rules.SETTLE_S, step_s), np.maximum(settling - 1, 0)))
    return memory.keep("active", active)


def safety_status(fault: Array, is_rest: Array, step_s: float, memory: StepMemory) -> Array:
    """Give [1, 1]: the place of the state in `rules.STATES`. After a fault it waits for good signal at rest.

    Args:
        fault: [1, 1]: the place of this step's fault, or 0.
        is_rest: [1, 1]: whether the arm is at rest.
        step_s: The time of a step.
        memory: The controller's state.
    """
    has_fault = fault > 0
    age = memory.keep("age", np.minimum(memory.recall("age") + 1, _MOST_STEPS))
    is_settled, was_ready = age > whole_steps(rules.START_S, step_s), memory.recall(READY) > 0
    is_recovering = (memory.recall(RECOVERING) > 0) | (has_fault & (is_settled | was_ready))
    rested = memory.recall(RESTED)
    # A motion that rises from rest in the first second is followed from the end of that second.
    keeps_rest = ~is_recovering & (rested >= whole_steps(rules.SEEN_REST_S, step_s))
    rested = np.where(is_rest, np.minimum(rested + 1, _MOST_STEPS), np.where(keeps_rest, rested, 0))
    rested = memory.keep(RESTED, np.where(has_fault, 0, rested))
    needed = np.where(is_recovering, whole_steps(rules.RECOVERY_S, step_s), whole_steps(rules.START_REST_S, step_s))
    has_rested = rested >= needed
    is_ready = ~has_fault & (was_ready | (is_settled & has_rested))
    memory.keep(READY, is_ready.astype(np.float32))
    memory.keep(RECOVERING, is_recovering.astype(np.float32))
    waiting = np.where(is_recovering, rules.STATES.index("recovering"), rules.STATES.index("starting"))
    return np.where(has_fault, fault, np.where(is_ready, 0, waiting))


READY, RECOVERING, RESTED = "ready", "recovering", "rested"  # the pieces that a stop from outside sets
