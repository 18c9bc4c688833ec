"""Cuts a validation part, by whole recordings."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emgvision.events import Event, simultaneous_sets

VALIDATION_SHARE = 0.12
MIN_KEPT_EXAMPLES = 4


class SplitRules(NamedTuple):
    """A run that is resumed keeps the rules that it began with. So any change of them needs a new `version`.

    Attributes:
        fewest_recordings: With fewer, none is held out.
        most_share: The share of the recordings that may be held out to cover every motion.
        kept_holders: The recordings with a pair of motions that must stay in training.
        prefers_many_motions: Whether recordings with many motions are taken first, so that few cover them all.
        keeps_unique: Whether a recording whose set of motions no other has is taken last. Where most recordings hold
            one motion, a mixed one is all that shows the network how motions follow each other.
    """

    version: int
    fewest_recordings: int = 3  # of two, half of all the data would be lost to training
    most_share: float = 1 / 3
    kept_holders: int = 2
    prefers_many_motions: bool = True
    keeps_unique: bool = True


SPLIT_RULES = SplitRules(version=3)


def choose_validation(
    events: Sequence[Sequence[Event]],
    people: Sequence[str | None],
    seed: int,
    share: float = VALIDATION_SHARE,
    *,
    rules: SplitRules = SPLIT_RULES,
) -> list[int]:
    """The indices of the recordings to hold out.

    It covers every motion where it can, with up to a third of the recordings. A recording stays in training if its
    person would lose a motion, if a motion would keep under four examples, or if motions that come together would be
    left in under two recordings; so very little data gives no validation at all. Those with a motion's smallest angle
    are taken last, as small angles tend to be rare.

    Args:
        events: Those of each recording.
        people: Whose each is.
        seed: The seed of the choice.
        share: How many to hold out.
        rules: The limits.
    """
    if len(events) < rules.fewest_recordings and share <= VALIDATION_SHARE:
        return []
    motions = [Counter(event.motion.casefold() for event in held) for held in events]
    examples = Counter(motion for held in motions for motion in held.elements())
    own = Counter((person, motion) for person, held in zip(people, motions, strict=True) for motion in held.elements())
    together = [
        {frozenset(event.motion.casefold() for event in one) for one in simultaneous_sets(held) if len(one) > 1}
        for held in events
    ]
    holders = Counter(one for held in together for one in held)
    angles = [(e.angle_deg, e.motion.casefold(), i) for i, held in enumerate(events) for e in held if e.angle_deg]
    smallest = set({motion: index for _, motion, index in sorted(angles, reverse=True)}.values())
    order = sorted(np.random.default_rng(seed).permutation(len(events)).tolist(), key=smallest.__contains__)

    if rules.prefers_many_motions:
        order.sort(key=lambda index: -len(motions[index]))
    if rules.keeps_unique:
        kinds = Counter(map(frozenset, motions))
        order.sort(key=lambda index: kinds[frozenset(motions[index])] == 1)
    chosen: dict[int, None] = {}
    covered: set[str] = set()
    for must_cover, most in ((True, max(2 * share, rules.most_share)), (False, share)):
        for index in order:
            held, person = motions[index], people[index]
            is_spare = all(examples[m] - n >= MIN_KEPT_EXAMPLES and own[person, m] > n for m, n in held.items())
            is_spare &= all(holders[one] > rules.kept_holders for one in together[index])
            is_wanted = bool(held.keys() - covered) if must_cover else index not in chosen
            if is_spare and is_wanted and (covered or held) and len(chosen) < max(1, round(most * len(events))):
                chosen[index] = None
                covered |= held.keys()
                examples -= held
                holders.subtract(together[index])
                own.subtract((person, motion) for motion in held.elements())
    return sorted(chosen)
