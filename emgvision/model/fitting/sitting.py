"""One person's recordings, measured, and cut into clips by their labels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from emgvision.arrays import Array
from emgvision.dsp.moments import COLUMN_S, NEPERS_PER_DB, powers
from emgvision.errors import SettingsError
from emgvision.events import Event, class_index, only_motions, spelling_key
from emgvision.imaging.trace import Gains, Trace, at_gains
from emgvision.model.card import Card
from emgvision.model.fitting.clips import LEAST_COLUMNS, Clip, column_labels, cut_clips, mixed
from emgvision.model.fitting.judging import WEAK_DB
from emgvision.model.fitting.profile import has_rest
from emgvision.overlaps import find_combinations
from emgvision.recording import Recording

MIN_AGREEMENT = 0.5  # the share of repetitions that must lie nearest to another of their own motion


@dataclass(frozen=True, eq=False)
class Sitting:
    """What a person is fitted to.

    Attributes:
        card: The model.
        gains: The person's.
        traces: Each recording, traced with those gains, with its moments.
        labels: The events of each. A motion that the model lacks counts as a movement to ignore.
        recordings: Those of a calibration. A training keeps only their traces.
        leave_out: Motions whose repetitions are not used at all. They may hold the other motions, so they cannot
            count as movements to ignore.
    """

    card: Card
    gains: Gains
    traces: Sequence[Trace]
    labels: Sequence[Sequence[Event]]
    recordings: Sequence[Recording] = ()
    leave_out: Sequence[str] = ()

    def at(self, gains: Gains) -> Self:
        """The same sitting, at other gains."""
        return replace(self, gains=gains, traces=[at_gains(trace, self.gains, gains) for trace in self.traces])

    @property
    def moments(self) -> list[Array]:
        return [trace.moments for trace in self.traces if trace.moments is not None]

    @cached_property
    def left_out(self) -> tuple[str, ...]:
        """The motions to `leave_out`, as the model spells them."""
        classes = self.card.classes
        index, spelled = class_index(classes), {spelling_key(motion): label for label, motion in enumerate(classes)}
        unwanted = {index.get(motion.casefold(), spelled.get(spelling_key(motion))) for motion in self.leave_out}
        if None in unwanted or len(unwanted) == len(index):
            raise SettingsError(
                f'--leave-out is "{",".join(self.leave_out)}". Give some, but not all, of: {", ".join(classes)}.'
            )
        return tuple(motion for label, motion in enumerate(classes) if label in unwanted)

    @cached_property
    def clips(self) -> list[Clip]:
        classes, index = self.card.classes, class_index(self.card.classes)
        unwanted = set(map(classes.index, self.left_out))
        known = [[event for event in own if event.motion.casefold() in index] for own in self.labels]
        combinations = find_combinations(known, classes, self.card.groups)
        return [
            clip
            for moments, own in zip(self.moments, self.labels, strict=True)
            for clip in cut_clips(moments, column_labels(moments, own, classes, combinations), combinations)
            if unwanted.isdisjoint(clip.motions or ())
        ]

    @property
    def foreign_motions(self) -> list[str]:
        """Those of its labels that the model lacks."""
        return [self._named[key] for key in sorted(self._named.keys() - class_index(self.card.classes).keys())]

    @property
    def _named(self) -> dict[str, str]:
        return {event.motion.casefold(): event.motion for own in self.labels for event in only_motions(own)}

    @property
    def has_motions(self) -> bool:
        return any(clip.motions for clip in self.clips)

    def why_unusable(self, are_cues: bool = False) -> str | None:
        """Say why the labels don't fit the signal, or give None. Names that `are_cues` cannot have slipped."""
        if not self.has_motions:
            if self._named.keys() & class_index(self.card.classes).keys():
                return f"no motion lasts {LEAST_COLUMNS * COLUMN_S:g} s with a signal on every sensor"
            return f"they hold none of the model's motions ({', '.join(self.card.classes)})"
        motions = [clip for clip in self.clips if clip.motions]
        if has_rest(self.clips):
            rest = np.median(np.vstack([_levels(clip, clip.resting) for clip in self.clips]), axis=0)
            rises = [(np.median(_levels(clip, clip.steady), axis=0) - rest).max() for clip in motions]
            if np.median(rises) < WEAK_DB * NEPERS_PER_DB:
                return "the muscles work no more within their events than between them"
        means = np.array([clip.features[clip.steady].mean(axis=0) for clip in motions])
        alike = [
            bool(
                set(motions[np.argsort(np.square(means - mean).sum(axis=1))[1]].motions or ()) & set(clip.motions or ())
            )
            for clip, mean in zip(motions, means, strict=True)
            if sum(other.motions == clip.motions for other in motions) > 1
        ]
        if not are_cues and len(alike) > 3 and np.mean(alike) < MIN_AGREEMENT:
            return "repetitions of one motion are no more alike than those of different ones"
        return None

    def with_mixed(self) -> list[Clip]:
        """The clips, and mixed ones for those of the model's combinations that have none."""
        shown, clips = {clip.motions for clip in self.clips}, list(self.clips)
        for labels in self.card.trained.combinations:
            if len(labels) > 1 and labels not in shown:
                singles = [[clip for clip in self.clips if clip.motions == (label,)] for label in labels]
                clips += [mixed(parts) for parts in zip(*singles, strict=False)]
        return [clip for clip in clips if not clip.motions or len(clip.steady)]


def _levels(clip: Clip, columns: Array) -> Array:
    return clip.features[columns, : powers(clip.moments).shape[1]]
