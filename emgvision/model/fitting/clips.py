"""Cuts labelled recordings into clips: one repetition each, with the rest around it.

Labels come from cues, angle sensors or a person's eye, and miss the muscle by some tenths of a second. A live model
that is held to a label that comes first learns to move on no signal, and one held to a late label learns to hesitate.
So each edge is first moved to where the muscles begin or end.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from emgvision.arrays import Array, change_point
from emgvision.dsp.moments import COLUMN_S, decider_features, powers
from emgvision.events import OTHER, REST, Combination, Event, class_index, position_of, spans_s

IGNORED: Combination = ()  # the motions of a movement that the model must ignore
RISE_COLUMNS = round(0.3 / COLUMN_S)  # a motion's first moments, which are unlike its steady part
_BRIEF_COLUMNS = 4 * RISE_COLUMNS
LEAST_COLUMNS = 3  # two windows' worth of a motion
_BEFORE_COLUMNS, _SETTLE_COLUMNS = round(0.2 / COLUMN_S), round(0.8 / COLUMN_S)  # around a movement, that are no rest
OUTWARD_S, INWARD_S = 0.4, 0.8  # how far an edge may move
_REST_S = 0.5
_MIN_CONTRAST_DB = 2.0


@dataclass(frozen=True, eq=False)
class Clip:
    """A stretch of a recording that holds at most one movement.

    Attributes:
        moments: [columns, moments], NaN where missing.
        motions: The combination that is made; IGNORED; or None, for a clip of rest alone.
        start: The movement's first column, by the muscles.
        stop: The column after its last.
        is_mixed: Whether it is a sum of single motions, standing in for a combination that was never recorded.
        age: How many sittings of this person came after its own.
        position: Where the arm was held, if the labels say so.
        recording: The place of its recording among the person's.
    """

    moments: Array
    motions: Combination | None = None
    start: int = 0
    stop: int = 0
    is_mixed: bool = False
    age: int = 0
    position: str = ""
    recording: int = 0

    @cached_property
    def features(self) -> Array:
        return decider_features(self.moments)

    @cached_property
    def is_whole(self) -> Array:
        """[columns]: where no channel is missing."""
        return np.asarray(~np.isnan(self.moments).any(axis=1))

    @property
    def moving(self) -> Array:
        """The whole columns of the movement."""
        return self._whole(self.start, self.stop)

    @property
    def steady(self) -> Array:
        """The whole columns of the movement, less its rise and its end. A brief one rises and falls alike."""
        if (length := self.stop - self.start) < _BRIEF_COLUMNS:
            return self._whole(self.start + (length + 2) // 4, self.stop - max(1, length // 4))
        return self._whole(self.start + RISE_COLUMNS, self.stop - 1)

    @cached_property
    def held(self) -> Array:
        """[features]: the mean of its steady part."""
        return self.features[self.steady].mean(axis=0)

    @property
    def rising(self) -> Array:
        """The whole columns of the movement's first moments."""
        return self._whole(self.start, min(self.start + RISE_COLUMNS, self.stop))

    @property
    def resting(self) -> Array:
        """The whole columns in which the arm has settled."""
        if self.motions is None:
            return self._whole(0, len(self.moments))
        before = self._whole(0, self.start - _BEFORE_COLUMNS)
        return np.append(before, self._whole(self.stop + _SETTLE_COLUMNS, len(self.moments)))

    @property
    def pausing(self) -> Array:
        """The whole columns of rest, and those in which the arm swings back to it."""
        if self.motions is None:
            return self.resting
        return np.append(
            self._whole(self.stop + _BEFORE_COLUMNS, len(self.moments)), self._whole(0, self.start - _BEFORE_COLUMNS)
        )

    def _whole(self, first: int, stop: int) -> Array:
        return first + np.flatnonzero(self.is_whole[first : max(first, stop)])


def column_labels(
    moments: Array, events: Sequence[Event], classes: Sequence[str], combinations: Sequence[Combination]
) -> Array:
    """Each column's place among the combinations; one more for `other`, two more for rest, and -1 for none.

    Args:
        moments: A recording.
        events: Its labels. A motion that is not among `classes` counts as `other`.
        classes: The model's motions.
        combinations: The model's.
    """
    known = {motion.casefold() for motion in classes}
    rows = [
        e if e.motion.casefold() in known else replace(e, motion=OTHER) for e in events if e.motion.casefold() != REST
    ]
    return tick_labels(powers(moments), rows, classes, COLUMN_S, combinations)


def cut_clips(
    moments: Array, labels: Array, combinations: Sequence[Combination], events: Sequence[Event] = ()
) -> list[Clip]:
    """Cut a recording in the middle of its rests.

    Args:
        moments: The recording.
        labels: Those of `column_labels`.
        combinations: Those that they are places among.
        events: The recording's own, which may name the arm's position.
    """
    edges = np.flatnonzero(np.diff(labels, prepend=-2, append=-2)).tolist()
    spans = [(start, stop) for start, stop in pairwise(edges) if labels[start] != len(combinations) + 1]
    if not spans:
        return [Clip(moments)]
    # The cut comes after the arm has settled, so that no clip begins with the end of another's movement.
    cuts = [min(start, max((stop + start) // 2, stop + _SETTLE_COLUMNS)) for (_, stop), (start, _) in pairwise(spans)]
    placed = [event for event in events if position_of(event)]
    clips = []
    for (start, stop), (first, last) in zip(spans, pairwise([0, *cuts, len(moments)]), strict=True):
        if labels[start] >= 0 and stop - start >= LEAST_COLUMNS:
            own = (event for event in placed if event.onset_s <= (start + stop) / 2 * COLUMN_S <= event.end_s)
            motions, position = (*combinations, IGNORED)[labels[start]], next(map(position_of, own), "")
            clips.append(Clip(moments[first:last], motions, start - first, stop - first, position=position))
    return [clip for clip in clips if len(clip.steady)]


def mixed(parts: Sequence[Clip]) -> Clip:
    """Make a likeness of the combination of the single motions `parts`, by adding their signals."""
    first, moments = parts[0], parts[0].moments.copy()
    for other in parts[1:]:
        moments[first.start : first.stop] += other.moments[stretched(other.start, other.stop, first.stop - first.start)]
    moments[first.start : first.stop] /= len(parts)
    motions = tuple(sorted(label for one in parts for label in one.motions or ()))
    return replace(first, moments=moments, motions=motions, is_mixed=True)


def stretched(start: int, stop: int, count: int) -> Array:
    """`count` columns that run evenly from `start` to before `stop`."""
    return start + np.arange(count) * (stop - start) // max(1, count)


def tick_labels(
    power: Array,
    events: Sequence[Event],
    classes: Sequence[str],
    tick_s: float,
    combinations: Sequence[Combination] = (),
) -> Array:
    """Each tick's place among the combinations; one more for `other`, two more for rest, and -1 for none of them.

    Args:
        power: [ticks, channels, bands].
        events: The motions, and the rows named `other`.
        classes: The model's motions.
        tick_s: The time of a tick.
        combinations: The model's. By default, each motion alone.
    """
    combinations = combinations or [(label,) for label in range(len(classes))]
    level_db, index = _decibels(power.mean(axis=2)), class_index(classes)
    spans = np.rint(spans_s(events) / tick_s).astype(int).clip(0, len(power))
    under_way = np.zeros((len(power), len(classes) + 1), bool)
    for event, (first, stop) in zip(events, spans.tolist(), strict=True):
        before = spans[spans[:, 0] < first, 1]
        after = spans[spans[:, 1] > stop, 0]
        # What lies beside an edge is rest, or another joint's motion that is held all the while.
        before, after = before[before < stop].max(initial=0), after[after > first].min(initial=len(power))
        onset = first + _lag(level_db[before:first], level_db[first:stop], tick_s)
        end = stop - _lag(level_db[stop:after][::-1], level_db[first:stop][::-1], tick_s)
        under_way[onset:end, index.get(event.motion.casefold(), len(classes))] = True
    places = {labels: place for place, labels in enumerate((*combinations, (len(classes),), ()))}
    changes = np.flatnonzero(np.append(True, (under_way[1:] != under_way[:-1]).any(axis=1)))
    labels = [places.get(tuple(np.flatnonzero(row).tolist()), -1) for row in under_way[changes]]
    return np.repeat(labels, np.diff(changes, append=len(power))).astype(np.int16)


def _lag(rest_db: Array, motion_db: Array, tick_s: float) -> int:
    """Ticks from the start of a label to where the muscles are half way, in decibels, from rest to motion.

    It is 0 where that cannot be told: after too short a rest, with too little contrast, or near a dropout.
    """
    outward, rest = round(OUTWARD_S / tick_s), round(_REST_S / tick_s)
    inward = min(round(INWARD_S / tick_s), len(motion_db) // 3)
    if len(rest_db) < outward + rest or not inward:
        return 0
    low = np.median(rest_db[-outward - rest : -outward], axis=0)
    step = np.fmax(np.median(motion_db[inward:-inward], axis=0) - low, 0)
    if not step.max() >= _MIN_CONTRAST_DB:
        return 0
    near = np.concatenate([rest_db[-outward:], motion_db[:inward]])
    share = (near - low)[:, step > 0] @ step[step > 0] / (step @ step)
    if not np.isfinite(share).all():
        return 0
    return change_point(share, 0.5) - outward


def _decibels(power: Array) -> Array:
    return 10 * np.log10(power + 1e-9)
