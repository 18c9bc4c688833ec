"""Which way the activations would have pushed each joint."""

from collections.abc import Mapping, Sequence
from statistics import median
from typing import NamedTuple, Self

import numpy as np

from emgvision.arrays import Array
from emgvision.decision import Decision
from emgvision.events import DEGREES_OF_FREEDOM, Event
from emgvision.studies.evaluation.commands import MARGIN_S

PUSH = 0.2  # by which a motion's activation must exceed its opposite's
_SETTLED_S = 1.0


class Activations(NamedTuple):
    """Those of one recording.

    Attributes:
        events: Its true motions.
        times_s: Of each decision.
        levels: By motion, its activation at each of those times. It is 0 at a stop.
    """

    events: Sequence[Event]
    times_s: Array
    levels: Mapping[str, Array]

    @classmethod
    def of(cls, events: Sequence[Event], decisions: Sequence[Decision]) -> Self:
        kept = [decision for decision in decisions if decision.t >= _SETTLED_S]
        motions = {motion for decision in decisions for motion in decision.activation or ()}
        levels = {motion: np.array([(one.activation or {}).get(motion, 0) for one in kept]) for motion in motions}
        return cls(events, np.array([decision.t for decision in kept]), levels)

    def during(self, events: Sequence[Event], margin_s: float = 0) -> Array:
        """Where one of `events` is under way."""
        is_within = np.zeros(len(self.times_s), bool)
        for event in events:
            is_within |= (event.onset_s - margin_s <= self.times_s) & (self.times_s <= event.end_s + margin_s)
        return is_within


def activation_metrics(recordings: Sequence[Activations]) -> dict[str, float | None]:
    """Shares of the time, over each joint whose two motions both have an activation.

    In its own motions a joint is pushed the `right` way, or `opposed`. `stray` is a push while only other joints move,
    and `at_rest` one while none does. The delay runs from an onset to the first right push.
    """
    pushes: dict[str, list[bool]] = {"right": [], "opposed": [], "stray": [], "at_rest": []}
    delays_s = []
    for one in recordings:
        for pair in (pair for pair in DEGREES_OF_FREEDOM.values() if one.levels.keys() >= set(pair)):
            drive, own = one.levels[pair[0]] - one.levels[pair[1]], [e for e in one.events if e.motion in pair]
            for event in own:
                along = (drive if event.motion == pair[0] else -drive)[within := one.during([event])]
                pushes["right"] += list(along > PUSH)
                pushes["opposed"] += list(along < -PUSH)
                delays_s += list(one.times_s[within][along > PUSH][:1] - event.onset_s)
            is_pushed = np.abs(drive) > PUSH
            pushes["stray"] += list(is_pushed[one.during(one.events) & ~one.during(own, MARGIN_S)])
            pushes["at_rest"] += list(is_pushed[~one.during(one.events, MARGIN_S)])
    shares = {name: float(np.mean(own)) if own else None for name, own in pushes.items()}
    return shares | {"delay_ms": 1000 * float(median(delays_s)) if delays_s else None}
