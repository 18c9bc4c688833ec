"""Cuts a validation part, by whole recordings."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from emgvision.events import Event
from emgvision.overlaps import simultaneous_sets

SPLIT_VERSION = 2  # 1 held out less, and knew no motions that come together. Any change of the rules needs a new one.
VALIDATION_SHARE = 0.12
MIN_KEPT_EXAMPLES = 4
_FEWEST_RECORDINGS = 3  # of two, half of all the data would be lost to training
_MOST_SHARE = 1 / 3
_KEPT_HOLDERS = 2


def choose_validation(
    events: Sequence[Sequence[Event]],
    people: Sequence[str | None],
    seed: int,
    share: float = VALIDATION_SHARE,
    *,
    version: int = SPLIT_VERSION,
) -> list[int]:
    """Indices of the recordings to hold out, given each one's events and person.

    It covers every motion where it can, with up to a third of the recordings. A recording stays in training if its
    person would lose a motion, if a motion would keep under four examples, or if motions that come together would be
    left in under two recordings; so very little data gives no validation at all. Those with a motion's smallest angle
    are taken last, as small angles tend to be rare.

    A run that is resumed gives the `version` of these rules that it began with, and so keeps its split.
    """
    is_first = version == 1
    if len(events) < _FEWEST_RECORDINGS and share <= VALIDATION_SHARE and not is_first:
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

    if not is_first:
        order.sort(key=lambda index: -len(motions[index]))  # so that few recordings cover every motion
    chosen: dict[int, None] = {}
    covered: set[str] = set()
    for must_cover, most in ((True, 2 * share if is_first else max(2 * share, _MOST_SHARE)), (False, share)):
        for index in order:
            held, person = motions[index], people[index]
            is_spare = all(examples[m] - n >= MIN_KEPT_EXAMPLES and own[person, m] > n for m, n in held.items())
            is_spare &= is_first or all(holders[one] > _KEPT_HOLDERS for one in together[index])
            is_wanted = bool(held.keys() - covered) if must_cover else index not in chosen
            if is_spare and is_wanted and (covered or held) and len(chosen) < max(1, round(most * len(events))):
                chosen[index] = None
                covered |= held.keys()
                examples -= held
                holders.subtract(together[index])
                own.subtract((person, motion) for motion in held.elements())
    return sorted(chosen)
