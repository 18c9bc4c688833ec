"""Lays one motion's signal over another's: at the same time, held beneath it, or straight after it with no rest.

Independent signals add in power, so two single motions make a fair likeness of the compound one.
"""

import random
from collections.abc import Sequence

import numpy as np

from emgvision.arrays import Array
from emgvision.boxes import IMAGE_PX
from emgvision.events import Combination, Event, class_index, simultaneous_sets
from emgvision.imaging.trace import values_at
from emgvision.model.card import Card
from emgvision.training.data.splicing import Mark, Splicer

TURN_SHARE = 0.06  # of the motions, that give way to another with no rest. More costs the real edges their precision.
MIX_SHARE = 0.5  # of the single motions, that get a partner where the labels lack their combination
HOLD_SHARE = 0.3  # of the windows, that get a held motion where the labels have such holds
_SHORTEST_TURNED_S = 1.5
_FALL_S = 0.4  # for which the muscles may work outside a label
_FADE_COLUMNS = 3  # muscles take about 0.15 s to hand over
_MIX_POWER = (0.3, 1.0)  # of its power alone, that a motion has within a compound one


def held_motions(recordings: Sequence[Sequence[Event]], card: Card) -> list[int]:
    """The motions of each joint that the labels show held for longer than an image, while other motions come and go."""
    index, window_s = class_index(card.classes), card.signal_encoding("The data").window_s
    groups = {
        card.groups[index[held.motion.casefold()]]
        for events in recordings
        for *earlier, event in simultaneous_sets(events)
        for held in earlier
        if held.duration_s > max(window_s, 2 * event.duration_s)
    }
    return [label for label, group in enumerate(card.groups) if group in groups]


class Overlays:
    """Changes some of the motions of a batch.

    Args:
        values: The power at every tick of the corpus.
        splicer: Gives the motions to lay over others.
        card: The model.
        unseen: Its combinations that the labels lack, and that must be mixed.
        held: The motions to hold beneath others. A recording has one long hold or two, which are too few to learn from.
    """

    def __init__(
        self, values: Array, splicer: Splicer, card: Card, unseen: Sequence[Combination], held: Sequence[int]
    ) -> None:
        self._values, self._splicer, self._groups, self._held = values, splicer, card.groups, held
        self._tick_s = card.signal_encoding("The data").tick_s
        self._partners = {
            label: [other for labels in unseen if label in labels for other in labels if other != label]
            for label in range(len(card.classes))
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
            if self._held and rng.random() < HOLD_SHARE and own and not np.isnan(windows[window]).any():
                busy = {self._groups[mark.label] for mark in own}
                free = [label for label in self._held if self._groups[label] not in busy]
                if single := self._splicer.single_motion(person, free, rng):
                    own.append(self._hold(windows[window], single, rest[person], rng))

    def _donated(self, power: Array, first_px: float, stop_px: float, first: float, stop: float) -> tuple[Array, Array]:
        """The columns between two pixels, and the corpus's ticks from `first` to `stop` stretched over them."""
        columns, pixels = _columns_between(power, first_px, stop_px)
        ticks = first + (pixels - first_px) * ((stop - first) / (stop_px - first_px))
        return columns, values_at(self._values, ticks.astype(np.int64))

    def _mix(self, power: Array, mark: Mark, partner: Mark, rest: Array, rng: random.Random) -> None:
        columns, added = self._donated(power, mark.first, mark.stop, partner.first, partner.stop)
        ours = rest + rng.uniform(*_MIX_POWER) * (power[columns] - rest)
        power[columns] = ours + rng.uniform(*_MIX_POWER) * np.fmax(added - rest, 0)

    def _hold(self, power: Array, single: Mark, rest: Array, rng: random.Random) -> Mark:
        """Add a `single` motion for an image's length or more. Its middle third is played back and forth."""
        first = rng.uniform(-1.5, 0.5) * IMAGE_PX
        stop = max(first + IMAGE_PX, rng.uniform(0.5, 2.5) * IMAGE_PX)
        third, fall = max(1.0, (single.stop - single.first) / 3), _FALL_S / self._tick_s
        columns, pixels = _columns_between(power, first - fall, stop + fall)
        ticks = np.select(
            [pixels < first + third, pixels > stop - third],
            [single.first + pixels - first, single.stop + pixels - stop],
            single.first + third + np.abs((pixels - first) % (2 * third) - third),
        )
        power[columns] += rng.uniform(*_MIX_POWER) * np.fmax(values_at(self._values, ticks.astype(np.int64)) - rest, 0)
        return Mark(first, stop, single.label, np.nan)

    def _turn(self, power: Array, mark: Mark, following: Mark) -> None:
        # The end of the motion that follows is kept, with its fall; its own rise from rest is not.
        fall = _FALL_S / self._tick_s
        first = max(following.stop - (mark.stop - mark.first), (2 * following.first + following.stop) / 3)
        columns, added = self._donated(power, mark.first, mark.stop + fall, first, following.stop + fall)
        share = np.minimum((np.arange(len(columns)) + 1) / _FADE_COLUMNS, 1).astype(np.float32)
        power[columns] += share[:, None, None] * (added - power[columns])


def _columns_between(power: Array, first_px: float, stop_px: float) -> tuple[Array, Array]:
    """Those columns of a window's `power`, and the pixel at which each ends."""
    pixels = (np.arange(len(power)) + 1) * (IMAGE_PX / len(power))
    columns = np.flatnonzero((pixels > first_px) & (pixels <= stop_px))
    return columns, pixels[columns]
