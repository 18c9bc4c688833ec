"""Lays one motion's signal over another's: at the same time, or straight after it with no rest.

Independent signals add in power, so two single motions make a fair likeness of the compound one.
"""

import random
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emgvision.arrays import Array
from emgvision.boxes import IMAGE_PX
from emgvision.overlaps import Combination
from emgvision.training.data.splicing import Mark, Splicer

TURN_SHARE = 0.12  # of the motions, that give way to another with no rest
MIX_SHARE = 0.5  # of the single motions, that get a partner where the labels lack their combination
_SHORTEST_TURNED_S = 1.5
_FADE_COLUMNS = 3  # muscles take about 0.15 s to hand over
_MIX_POWER = (0.3, 1.0)  # of its power alone, that a motion has within a compound one


@dataclass(eq=False)
class Windows:
    """The columns of a batch, before they are drawn. Each array begins [windows, columns].

    Attributes:
        power: [..., channels, bands].
        correlations: [..., channels].
        labels: The combination under way; then `other`, then rest.
        weights: How much each column counts for the motions.
    """

    power: Array
    correlations: Array
    labels: Array
    weights: Array

    def at(self, ticks: Array) -> "Windows":
        """Pick the `ticks` [windows, columns] of arrays that begin [ticks]. Negative ones are blank."""
        safe, is_blank = ticks.clip(0, len(self.labels) - 1), ticks < 0
        picked = Windows(*(np.asarray(array[safe]) for array in vars(self).values()))
        picked.power[is_blank], picked.correlations[is_blank] = np.nan, 0
        picked.weights = picked.weights.astype(np.float32) * ~is_blank
        return picked


class Overlays:
    """Changes some of the motions of a batch.

    Args:
        corpus: The columns at every tick of the corpus.
        splicer: Gives the motions to lay over others.
        groups: Each motion's group.
        combinations: The model's combinations.
        unseen: Those of them that the labels lack, and that must be mixed.
        tick_s: The time of a tick.
    """

    def __init__(
        self,
        corpus: Windows,
        splicer: Splicer,
        groups: Sequence[int],
        combinations: Sequence[Combination],
        unseen: Sequence[Combination],
        tick_s: float,
    ) -> None:
        self._corpus, self._splicer, self._tick_s, self._groups = corpus, splicer, tick_s, groups
        self._labels = {labels: place for place, labels in enumerate(combinations)}
        self._partners = {
            label: [other for labels in unseen if label in labels for other in labels if other != label]
            for label in range(len(groups))
        }

    def apply(
        self, windows: Windows, marks: Sequence[list[Mark]], people: Array, rest: Array, rng: random.Random
    ) -> None:
        """Change the `windows` and each one's `marks` in place.

        Args:
            windows: The batch.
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
                        self._mix(windows, window, mark, partner, rest[person], rng)
                        own.append(Mark(mark.first, mark.stop, partner.label, np.nan))
                elif is_alone and is_long and rng.random() < TURN_SHARE:
                    others = [label for label in self._partners if label != mark.label]
                    if following := self._splicer.single_motion(person, others, rng):
                        turn = mark.first + (mark.stop - mark.first) * rng.uniform(0.35, 0.65)
                        self._turn(windows, window, Mark(turn, mark.stop, following.label, np.nan), following)
                        own[index] = mark._replace(stop=turn, angle_deg=np.nan)
                        own.append(Mark(turn, mark.stop, following.label, np.nan))

    def _donated(
        self, windows: Windows, first_px: float, stop_px: float, first: float, stop: float
    ) -> tuple[Array, Windows]:
        """The columns between two pixels, and the corpus's ticks from `first` to `stop` stretched over them."""
        pixels = (np.arange(windows.labels.shape[1]) + 1) * (IMAGE_PX / windows.labels.shape[1])
        columns = np.flatnonzero((pixels > first_px) & (pixels <= stop_px))
        ticks = first + (pixels[columns] - first_px) * ((stop - first) / (stop_px - first_px))
        return columns, self._corpus.at(ticks.astype(np.int64))

    def _mix(self, windows: Windows, window: int, mark: Mark, partner: Mark, rest: Array, rng: random.Random) -> None:
        columns, added = self._donated(windows, mark.first, mark.stop, partner.first, partner.stop)
        at = (window, columns)
        ours = rest + rng.uniform(*_MIX_POWER) * (windows.power[at] - rest)
        theirs = rng.uniform(*_MIX_POWER) * np.fmax(added.power - rest, 0)
        share = np.nan_to_num(theirs.sum(axis=2) / (ours + theirs).sum(axis=2))
        windows.power[at] = ours + theirs
        windows.correlations[at] += share * (added.correlations - windows.correlations[at])
        both = self._labels[tuple(sorted((mark.label, partner.label)))]
        labels = np.where(added.labels == partner.label, partner.label, windows.labels[at])
        windows.labels[at] = np.where(
            (added.labels == partner.label) & (windows.labels[at] == mark.label), both, labels
        )

    def _turn(self, windows: Windows, window: int, mark: Mark, following: Mark) -> None:
        # The end of the motion that follows is kept, with its fall; its own rise from rest is not.
        fall = 0.4 / self._tick_s
        first = max(following.stop - (mark.stop - mark.first), (2 * following.first + following.stop) / 3)
        columns, added = self._donated(windows, mark.first, mark.stop + fall, first, following.stop + fall)
        at, share = (window, columns), np.minimum((np.arange(len(columns)) + 1) / _FADE_COLUMNS, 1).astype(np.float32)
        windows.power[at] += share[:, None, None] * (added.power - windows.power[at])
        windows.correlations[at] += share[:, None] * (added.correlations - windows.correlations[at])
        windows.labels[at] = np.where(share > 0.5, added.labels, windows.labels[at])
