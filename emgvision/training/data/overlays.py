"""Lays one motion's signal over another's: at the same time, or straight after it with no rest.

Independent signals add in power, so two single motions make a fair likeness of the compound one.
"""

import random
from collections.abc import Sequence

import numpy as np

from emgvision.arrays import Array
from emgvision.boxes import IMAGE_PX
from emgvision.events import Combination
from emgvision.imaging.trace import values_at
from emgvision.training.data.splicing import Mark, Splicer

TURN_SHARE = 0.06  # of the motions, that give way to another with no rest. More costs the real edges their precision.
MIX_SHARE = 0.5  # of the single motions, that get a partner where the labels lack their combination
_SHORTEST_TURNED_S = 1.5
_FADE_COLUMNS = 3  # muscles take about 0.15 s to hand over
_MIX_POWER = (0.3, 1.0)  # of its power alone, that a motion has within a compound one


class Overlays:
    """Changes some of the motions of a batch.

    Args:
        values: The power at every tick of the corpus.
        splicer: Gives the motions to lay over others.
        classes: The number of motions.
        unseen: The model's combinations that the labels lack, and that must be mixed.
        tick_s: The time of a tick.
    """

    def __init__(
        self, values: Array, splicer: Splicer, classes: int, unseen: Sequence[Combination], tick_s: float
    ) -> None:
        self._values, self._splicer, self._tick_s = values, splicer, tick_s
        self._partners = {
            label: [other for labels in unseen if label in labels for other in labels if other != label]
            for label in range(classes)
        }

    def apply(
        self, windows: Array, marks: Sequence[list[Mark]], people: Array, rest: Array, rng: random.Random
    ) -> None:
        """Change the `windows` and each one's `marks` in place.

        Args:
            windows: [windows, columns, channels, bands]: the batch's power.
            marks: The motions of each window, in pixels.
            people: Whose each window is.
            rest: [people, channels, bands]: each person's power at rest.
            rng: The source of the choices.
        """
        for window, own in enumerate(marks):
            person = int(people[window])
            for index, mark in enumerate(list(own)):
                is_alone = sum(other.first < mark.stop and mark.first < other.stop for other in own) == 1
                is_long = (mark.stop - mark.first) * self._tick_s > _SHORTEST_TURNED_S
                if is_alone and self._partners[mark.label] and rng.random() < MIX_SHARE:
                    if partner := self._splicer.single_motion(person, self._partners[mark.label], rng):
                        self._mix(windows[window], mark, partner, rest[person], rng)
                        own.append(Mark(mark.first, mark.stop, partner.label, np.nan))
                elif is_alone and is_long and rng.random() < TURN_SHARE:
                    others = [label for label in self._partners if label != mark.label]
                    if following := self._splicer.single_motion(person, others, rng):
                        turn = mark.first + (mark.stop - mark.first) * rng.uniform(0.35, 0.65)
                        self._turn(windows[window], Mark(turn, mark.stop, following.label, np.nan), following)
                        own[index] = mark._replace(stop=turn, angle_deg=np.nan)
                        own.append(Mark(turn, mark.stop, following.label, np.nan))

    def _donated(self, power: Array, first_px: float, stop_px: float, first: float, stop: float) -> tuple[Array, Array]:
        """The columns between two pixels, and the corpus's ticks from `first` to `stop` stretched over them."""
        pixels = (np.arange(len(power)) + 1) * (IMAGE_PX / len(power))
        columns = np.flatnonzero((pixels > first_px) & (pixels <= stop_px))
        ticks = first + (pixels[columns] - first_px) * ((stop - first) / (stop_px - first_px))
        return columns, values_at(self._values, ticks.astype(np.int64))

    def _mix(self, power: Array, mark: Mark, partner: Mark, rest: Array, rng: random.Random) -> None:
        columns, added = self._donated(power, mark.first, mark.stop, partner.first, partner.stop)
        ours = rest + rng.uniform(*_MIX_POWER) * (power[columns] - rest)
        power[columns] = ours + rng.uniform(*_MIX_POWER) * np.fmax(added - rest, 0)

    def _turn(self, power: Array, mark: Mark, following: Mark) -> None:
        # The end of the motion that follows is kept, with its fall; its own rise from rest is not.
        fall = 0.4 / self._tick_s
        first = max(following.stop - (mark.stop - mark.first), (2 * following.first + following.stop) / 3)
        columns, added = self._donated(power, mark.first, mark.stop + fall, first, following.stop + fall)
        share = np.minimum((np.arange(len(columns)) + 1) / _FADE_COLUMNS, 1).astype(np.float32)
        power[columns] += share[:, None, None] * (added - power[columns])
