"""The middle of a controller's step: from the newest column to the motions that are under way."""

from typing import NamedTuple, Protocol

import numpy as np

from emgvision.arrays import Array
from emgvision.control import rules
from emgvision.control.memory import FEATURES, StepMemory, count_while, whole_steps
from emgvision.control.new_rest import against_new_rest
from emgvision.control.signal import StepColumns
from emgvision.dsp.moments import NEPERS_PER_DB, decider_features
from emgvision.events import membership_of
from emgvision.model.card import Card, DeciderWeights
from emgvision.model.decider.evidence import MAX_EFFORT, QUICK_S, Evidence, amplitudes_of
from emgvision.model.decider.network import CONFIDENCE, HOLD_SHARE, MOVING, activations, decide
from emgvision.model.fit import DRIFT_DB, Profile


class Judgement(NamedTuple):
    """Each array has one row.

    Attributes:
        scores: Each motion's probability.
        active: 1 for each motion that is under way.
        activity: The probability of any movement.
        is_unknown: Whether the muscles work in no known motion.
        effort: Each motion's, if it is the only one.
        activation: How hard each motion's muscles work, whether it is under way or not.
        features: What it was judged by.
        is_taking_rest: Whether the rest is being taken anew. None for a judge that cannot do so.
    """

    scores: Array
    active: Array
    activity: Array
    is_unknown: Array
    effort: Array
    activation: Array
    features: Array
    is_taking_rest: Array | None = None


class Judge(Protocol):
    """Judges a step's columns. Its `policy` has every value."""

    policy: rules.Policy

    def __call__(self, columns: StepColumns, memory: StepMemory) -> Judgement: ...


class DeciderJudge:
    """The decider with these `weights`, for a `card` and a person's `profile`, and the `policy`'s one threshold."""

    def __init__(self, card: Card, profile: Profile, weights: DeciderWeights, policy: rules.Policy) -> None:
        self._profile, self._evidence, self._weights = profile, Evidence(profile), weights
        self._membership, self._rivals = (
            membership_of(profile.combinations, len(card.classes)),
            rules.rivals_of(card.groups),
        )
        self.policy = policy.with_defaults(CONFIDENCE, 0.0)

    def __call__(self, columns: StepColumns, memory: StepMemory) -> Judgement:
        profile, count = self._profile, len(self._membership)
        stand_in = np.where(columns.holds_gap, memory.recall("last column", len(profile.rest)), profile.rest)
        features = memory.keep("last column", np.where(columns.is_valid, decider_features(columns.moments), stand_in))
        found, gates = decide(self._evidence(features, memory), self._weights, memory)
        amplitudes = amplitudes_of(features, profile, self._membership)
        activation = activations(gates, amplitudes, self._membership, memory)
        is_taking, is_resting, is_tone, features, activation = against_new_rest(
            features, activation, columns.is_valid, profile, memory
        )
        memory.recall(FEATURES, len(profile.rest))
        memory.keep(FEATURES, features)
        found = np.where(is_resting, np.eye(count + 2, dtype=np.float32)[-1:], found)
        combinations, unknown, rest = np.split(found, [count, count + 1], axis=1)
        scores = np.where(is_tone, 0, combinations @ self._membership)
        active = self.under_way(scores, memory)
        is_unknown = (unknown >= MOVING) & (active.max(axis=1, keepdims=True) == 0)
        # Another posture may seem unknown. It must not keep a relaxed arm from starting, or from recovering.
        rise = (features - profile.rest)[:, : profile.channels].max(axis=1, keepdims=True)
        activity = 1 - rest - np.where(rise < DRIFT_DB * NEPERS_PER_DB, unknown, 0)
        effort = memory.averaged(amplitudes, QUICK_S).clip(0, MAX_EFFORT)
        return Judgement(scores, active, activity, is_unknown, effort, activation, features, is_taking)

    def under_way(self, scores: Array, memory: StepMemory) -> Array:
        """1 for each motion that is under way, from the `scores` [1, classes] and the `memory`.

        A motion starts when it is likely enough. It ends when it is unlikely, or when a likelier rival starts.
        """
        confidence, vote_s = self.policy.confidence, self.policy.vote_s
        assert confidence is not None
        assert vote_s is not None
        needed = whole_steps(vote_s, memory.step_s)
        starts = (count_while(scores >= confidence, "sure", memory) >= needed).astype(np.float32)
        lasts = count_while(scores < HOLD_SHARE * confidence, "faded", memory) < needed
        wanted = np.maximum(starts, np.where(lasts, memory.recall("active", len(self._rivals)), 0))
        rival_scores = ((wanted * scores) * self._rivals).max(axis=1, keepdims=True).reshape(1, -1)
        return memory.keep("active", np.where((rival_scores > 0) & (rival_scores >= scores), 0, wanted))
