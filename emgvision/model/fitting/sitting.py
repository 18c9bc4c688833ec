"""One person's recordings, measured, and cut into clips by their labels."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import Self

import numpy as np

from emgvision.arrays import Array
from emgvision.data.sittings import LEAST_SHARED, sitting_ages
from emgvision.dsp.moments import COLUMN_S, NEPERS_PER_DB, powers, turned
from emgvision.errors import DataError, SettingsError
from emgvision.events import Event, class_index, find_combinations, only_motions, spelling_key
from emgvision.imaging.gains import measured
from emgvision.imaging.settings import Encoding
from emgvision.imaging.trace import Gains, Trace, at_gains, model_input
from emgvision.model.card import Card
from emgvision.model.decider.evidence import axis_distances
from emgvision.model.fit import Profile
from emgvision.model.fitting.clips import LEAST_COLUMNS, Clip, column_labels, cut_clips, mixed
from emgvision.model.fitting.judging import WEAK_DB
from emgvision.model.fitting.profile import fit_profile, has_rest
from emgvision.recording import Recording, unit_factor

log = logging.getLogger(__name__)

MIN_AGREEMENT = 0.5  # the share of repetitions that must lie nearest to another of their own motion
# Shares of today's repetitions that an earlier sitting's fit must know. From the first, that sitting shows how else
# today's motions can look. From the second, the sensors lie as they did, and it may stand in for a motion.
# The first counts beyond chance, since with few motions even sensors that have moved get many of them right.
HELPS, LIES_ALIKE = 0.53, 0.85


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
        ages: For each recording, how many sittings came after its own. By default they are all of one.
    """

    card: Card
    gains: Gains
    traces: Sequence[Trace]
    labels: Sequence[Sequence[Event]]
    recordings: Sequence[Recording] = ()
    leave_out: Sequence[str] = ()
    ages: Sequence[int] = ()

    @classmethod
    def of(
        cls, card: Card, recordings: Sequence[Recording], labels: Sequence[Sequence[Event]], leave_out: Sequence[str]
    ) -> Self:
        """Measure labelled recordings. The gains are the newest sitting's, and an earlier one needs its sensors."""
        pattern = recordings[0].label_choice.pattern
        encoding, ages = card.signal_encoding("The model"), ages_of([one.path for one in recordings], labels, pattern)
        unit = model_input(recordings[ages.index(0)], encoding).unit
        is_kept = [not age or _can_join(one, encoding, unit) for one, age in zip(recordings, ages, strict=True)]
        recordings, labels = list(compress(recordings, is_kept)), list(compress(labels, is_kept))
        ages = list(compress(ages, is_kept))
        gains, traces = measured(recordings, encoding, counted=[not age for age in ages])
        return cls(card, gains, traces, labels, recordings, leave_out, ages)

    @cached_property
    def newest(self) -> Self:
        """The sitting that is being worn, without the earlier ones."""
        if not any(self.ages):
            return self
        is_new = [not age for age in self.ages]
        traces, labels = list(compress(self.traces, is_new)), list(compress(self.labels, is_new))
        recordings = list(compress(self.recordings, is_new))
        return replace(self, traces=traces, labels=labels, recordings=recordings, ages=())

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
        """Those of the newest sitting, and of the earlier ones that can help it."""
        return with_earlier(self.all_clips)

    @cached_property
    def all_clips(self) -> list[Clip]:
        classes, index = self.card.classes, class_index(self.card.classes)
        unwanted = set(map(classes.index, self.left_out))
        known = [[event for event in own if event.motion.casefold() in index] for own in self.labels]
        combinations, ages = find_combinations(known, classes, self.card.groups), self.ages or [0] * len(known)
        return [
            replace(clip, age=ages[at], recording=at)
            for at, (moments, own) in enumerate(zip(self.moments, self.labels, strict=True))
            for clip in cut_clips(moments, column_labels(moments, own, classes, combinations), combinations, own)
            if unwanted.isdisjoint(clip.motions or ())
        ]

    @property
    def foreign_motions(self) -> list[str]:
        """Those of its labels that the model lacks."""
        return [self._named[key] for key in sorted(self._named.keys() - class_index(self.card.classes).keys())]

    @property
    def earlier_names(self) -> tuple[str, ...]:
        """Of the recordings of earlier sittings that add to the newest."""
        used = {clip.recording for clip in self.clips if clip.age}
        return tuple(recording.path.name for at, recording in enumerate(self.recordings) if at in used)

    def history_notes(self) -> list[str]:
        """Say which sitting is taken for the one being worn, and what the earlier ones add to it."""
        if not (earlier := len(set(self.ages)) - 1) > 0:
            return []
        used, classes = len({clip.age for clip in self.clips}) - 1, self.card.classes
        newest = self.newest.recordings[0].path.name if self.recordings else "the last one"
        notes = [
            f"The newest sitting ({newest}) is taken as the one being worn. {used} of {earlier} earlier ones add to it"
            + ("." if used == earlier else "; in the others, the sensors lay otherwise.")
        ]
        today, ever = (
            {label for clip in self.clips if clip.age <= age for label in clip.motions or ()} for age in (0, np.inf)
        )
        if kept := [classes[label] for label in sorted(ever - today)]:
            notes.append(
                f"{', '.join(kept)} is kept from before, as the other motions show that the sensors lie as they did."
            )
        return notes

    @property
    def _named(self) -> dict[str, str]:
        return {event.motion.casefold(): event.motion for own in self.labels for event in only_motions(own)}

    @property
    def has_motions(self) -> bool:
        return any(clip.motions and not clip.age for clip in self.all_clips)

    def why_unusable(self, are_cues: bool = False) -> str | None:
        """Say why the labels don't fit the signal, or give None. Names that `are_cues` cannot have slipped."""
        if not self.has_motions:
            if self._named.keys() & class_index(self.card.classes).keys():
                return f"no motion lasts {LEAST_COLUMNS * COLUMN_S:g} s with a signal on every sensor"
            return f"they hold none of the model's motions ({', '.join(self.card.classes)})"
        newest = [clip for clip in self.clips if not clip.age]
        motions = [clip for clip in newest if clip.motions]
        if has_rest(newest):
            rest = np.median(np.vstack([_levels(clip, clip.resting) for clip in newest]), axis=0)
            rises = [(np.median(_levels(clip, clip.steady), axis=0) - rest).max() for clip in motions]
            if np.median(rises) < WEAK_DB * NEPERS_PER_DB:
                return "the muscles work no more within their events than between them"
        means = np.array([clip.held for clip in motions])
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


def ages_of(paths: Sequence[Path], labels: Sequence[Sequence[Event]], pattern: str | None) -> list[int]:
    """`sitting_ages`, where a newer sitting with no labelled motion counts as older than all that have one."""
    ages = sitting_ages(paths, pattern)
    moving = sorted({age for age, own in zip(ages, labels, strict=True) if only_motions(own)})
    return [moving.index(age) if age in moving else len(moving) for age in ages]


def with_earlier(clips: Sequence[Clip]) -> list[Clip]:
    """The clips of the newest sitting, and those of earlier ones that today's motions agree with."""
    kept = [clip for clip in clips if not clip.age]
    today = [clip for clip in kept if clip.motions]
    recorded = {clip.motions for clip in today}
    for age in sorted({clip.age for clip in clips} - {0}):
        own = [clip for clip in clips if clip.age == age]
        if len(shared := recorded & {clip.motions for clip in own}) < min(LEAST_SHARED, len(recorded)) or not shared:
            continue
        profile = fit_profile(own)
        if len(shared) >= LEAST_SHARED and agreement(today, profile, against_turns=True) >= LIES_ALIKE:
            kept += own
        elif agreement(today, profile) >= HELPS + (1 - HELPS) / len(profile.combinations):
            kept += [clip for clip in own if clip.motions in shared]
    return kept


def agreement(clips: Sequence[Clip], profile: Profile, against_turns: bool = False) -> float:
    """The share of the clips of a profile's motions that lie nearest to their own.

    `against_turns`, they must also lie nearer to it than to any motion on a band that has turned by a sensor.
    """
    own = [clip for clip in clips if clip.motions in profile.combinations]
    turns = (0, -1, 1) if against_turns and profile.channels > 1 else (0,)
    centroids = np.vstack([turned(profile.centroids[0], steps) for steps in turns])
    nearest = axis_distances(np.array([clip.held for clip in own]), centroids, profile).argmin(axis=1)
    return float(np.mean(nearest == [profile.combinations.index(clip.motions or ()) for clip in own]))


def _can_join(recording: Recording, encoding: Encoding, unit: str | None) -> bool:
    try:
        if unit_factor(model_input(recording, encoding).unit, unit):
            return True
        reason = "It is in another unit."
    except DataError as error:
        reason = str(error)
    log.warning("%s is of an earlier sitting with other sensors, and is left out. %s", recording.path, reason)
    return False


def _levels(clip: Clip, columns: Array) -> Array:
    return clip.features[columns, : powers(clip.moments).shape[1]]
