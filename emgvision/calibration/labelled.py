"""Calibration on labels: from a person's labelled recordings to a profile and its verdict."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emgvision.arrays import Array
from emgvision.calibration.clips import LEAST_COLUMNS, Clip, column_labels, cut_clips, mixed
from emgvision.calibration.profile import fit_profile, has_rest
from emgvision.calibration.verdict import WEAK_DB, judge
from emgvision.cards.card import Card
from emgvision.cards.decider import Profile
from emgvision.cards.verdict import Verdict
from emgvision.control.fit import decider_of
from emgvision.dsp.moments import COLUMN_S, NEPERS_PER_DB, powers
from emgvision.errors import SettingsError
from emgvision.events import Event, class_index, only_motions, spelling_key
from emgvision.overlaps import Combination, find_combinations

MIN_AGREEMENT = 0.5  # the share of repetitions that must lie nearest to another of their own motion


class LabelledSitting:
    """One person's labelled recordings, cut into clips.

    Args:
        card: The model.
        moments: Those of each recording.
        events: The labels of each. A motion that the model lacks counts as a movement to ignore.
        leave_out: Motions whose repetitions are not used at all. They may hold the other motions, so they cannot
            count as movements to ignore.
    """

    def __init__(
        self, card: Card, moments: Sequence[Array], events: Sequence[Sequence[Event]], leave_out: Sequence[str] = ()
    ) -> None:
        self._card, index = card, class_index(card.classes)
        spelled = {spelling_key(motion): label for label, motion in enumerate(card.classes)}
        unwanted = {index.get(motion.casefold(), spelled.get(spelling_key(motion))) for motion in leave_out}
        if None in unwanted or len(unwanted) == len(index):
            raise SettingsError(
                f'--leave-out is "{",".join(leave_out)}". Give some, but not all, of: {", ".join(card.classes)}.'
            )
        self._left_out = [motion for label, motion in enumerate(card.classes) if label in unwanted]
        self._named = {event.motion.casefold(): event.motion for own in events for event in only_motions(own)}
        known = [[event for event in own if event.motion.casefold() in index] for own in events]
        combinations = find_combinations(known, card.classes, card.groups)
        self.clips = [
            clip
            for recording, own in zip(moments, events, strict=True)
            for clip in cut_clips(recording, column_labels(recording, own, card.classes, combinations), combinations)
            if unwanted.isdisjoint(clip.motions or ())
        ]

    @property
    def has_motions(self) -> bool:
        return any(clip.motions for clip in self.clips)

    def why_unusable(self, are_cues: bool = False) -> str | None:
        """Say why the labels don't fit the signal, or give None. Names that `are_cues` cannot have slipped."""
        if not self.has_motions:
            if self._named.keys() & class_index(self._card.classes).keys():
                return f"no motion lasts {LEAST_COLUMNS * COLUMN_S:g} s with a signal on every sensor"
            return f"they hold none of the model's motions ({', '.join(self._card.classes)})"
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

    def profile(self, combinations: Sequence[Combination] = ()) -> Profile:
        """Fit the profile. Those of the `combinations` that have no example are mixed from their motions' examples."""
        return fit_profile(self.with_mixed(combinations))

    def with_mixed(self, combinations: Sequence[Combination]) -> list[Clip]:
        """Give the clips, and mixed ones for those of the `combinations` that have none."""
        shown, clips = {clip.motions for clip in self.clips}, list(self.clips)
        for labels in (labels for labels in combinations if len(labels) > 1 and labels not in shown):
            singles = [[clip for clip in self.clips if clip.motions == (label,)] for label in labels]
            clips += [mixed(parts) for parts in zip(*singles, strict=False)]
        return [clip for clip in clips if not clip.motions or len(clip.steady)]

    def verdict(self, profile: Profile) -> Verdict:
        """Judge the `profile` that was fitted to it."""
        card = self._card
        channels = card.signal_encoding("The model").channels
        verdict = judge(self.clips, profile, card.classes, channels, decider_of(card), self._left_out)
        if foreign := [self._named[key] for key in sorted(self._named.keys() - class_index(card.classes).keys())]:
            note = (
                f"The model does not have {', '.join(foreign)}, so they count as movements to ignore. With no "
                "--weights, `emgvision calibrate` makes a model that has them all."
            )
            return replace(verdict, notes=(*verdict.notes, note))
        return verdict


def _levels(clip: Clip, columns: Array) -> Array:
    return clip.features[columns, : powers(clip.moments).shape[1]]
