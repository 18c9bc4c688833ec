"""Cuts a validation part, by whole recordings."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from emgvision.events import Event

VALIDATION_SHARE = 0.15
MIN_KEPT_EXAMPLES = 4


def choose_validation(
    events: Sequence[Sequence[Event]], people: Sequence[str | None], seed: int, share: float = VALIDATION_SHARE
) -> list[int]:
    """Indices of the recordings to hold out, given each one's events and person.

    Motions not yet covered are held out first. A recording stays in training if its person would lose a motion, if
    a motion would keep under four examples, or if it has a motion's smallest angle, which tends to be rare. So very
    little data gives no validation at all.
    """
    motions = [[event.motion.casefold() for event in held] for held in events]
    angles = sorted(
        (
            (event.angle_deg, event.motion.casefold(), index)
            for index, held in enumerate(events)
            for event in held
            if event.angle_deg
        ),
        reverse=True,
    )
    smallest = set({motion: index for _, motion, index in angles}.values())
    examples = Counter(motion for held in motions for motion in held)
    own = Counter((person, motion) for person, held in zip(people, motions, strict=True) for motion in held)
    order = np.random.default_rng(seed).permutation(len(motions)).tolist()
    order = [index for index in order if index not in smallest] or order
    covered: Counter[str] = Counter()
    chosen: list[int] = []
    while share > 0:
        spare = [
            index
            for index in order
            if motions[index]
            and all(
                examples[motion] - count >= MIN_KEPT_EXAMPLES and own[people[index], motion] > count
                for motion, count in Counter(motions[index]).items()
            )
        ]
        if not spare:
            break
        index = max(spare, key=lambda i: sum(1 / (1 + 4 * covered[motion]) for motion in set(motions[i])))
        brings_a_motion = any(not covered[motion] for motion in motions[index])
        if len(chosen) >= max(1, round(share * len(motions) * (1.5 if brings_a_motion else 1))):
            break
        chosen.append(index)
        order.remove(index)
        covered.update(set(motions[index]))
        examples.subtract(motions[index])
        own.subtract((people[index], motion) for motion in motions[index])
    return sorted(chosen)
