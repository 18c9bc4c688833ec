"""Draws an episode: a calibration on some motions, repetitions and sensors of a sitting, and 30 s of the rest of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from emgvision.arrays import Array
from emgvision.dsp.moments import amplified, channels_in, of_channels, powers
from emgvision.events import Combination
from emgvision.model.fitting.clips import IGNORED, Clip
from emgvision.model.fitting.profile import fit_profile
from emgvision.model.fitting.sitting import agreement, with_earlier
from emgvision.training.decider import changes
from emgvision.training.decider.episodes import NO_MOTION, UNKNOWN, Episode, episode_of
from emgvision.training.decider.scenes import FEW_SENSORS, Scene

MOST_SENSORS = 16
# The shares of the episodes that have each change.
_MORE_SENSORS, _FEWER_SENSORS, _HUM, _RAMPS, _OTHER, _TURNED, _REGAINED = 0.1, 0.3, 0.15, 0.15, 0.2, 0.085, 0.02
_BRIEF, _OTHER_DAYS, _OTHER_POSITIONS = 0.15, 0.35, 0.06
_NONE_TODAY = 0.6  # of the calibrations with other days
_BRIEF_WEIGHT = 3.0  # a brief motion has about a third of a held one's columns
_LOST = 0.45  # where another day's fit knows fewer of today's repetitions than this, the sensors lie elsewhere


@dataclass(frozen=True, eq=False)
class SittingClips:
    """One wearing of the sensors.

    Attributes:
        clips: Its clips, with no missing data.
        other_days: The same person's other sittings.
    """

    clips: Sequence[Clip]
    other_days: list["SittingClips"] = field(default_factory=list, repr=False)

    @cached_property
    def repetitions(self) -> dict[Combination, list[Clip]]:
        """The clips of each combination that has at least two."""
        found: dict[Combination, list[Clip]] = {}
        for clip in self.clips:
            if clip.motions:
                found.setdefault(clip.motions, []).append(clip)
        return {motions: own for motions, own in found.items() if len(own) > 1}

    @cached_property
    def rest(self) -> Clip:
        """All the rest between its movements, end to end. Where there is none, it is the quietest column."""
        columns = np.vstack([clip.moments[clip.resting] for clip in self.clips if clip.motions])
        everything = np.vstack([clip.moments for clip in self.clips])
        return Clip(columns if len(columns) else everything[[powers(everything).sum(axis=(1, 2)).argmin()]])

    @property
    def channels(self) -> int:
        return channels_in(self.clips[0].moments.shape[1])


def draw_episode(sitting: SittingClips, partner: SittingClips | None, rng: np.random.Generator) -> Episode:
    """Now and then the sensors of `partner` are worn too."""
    worn = _draw_sensors(sitting, partner, rng)
    rest, is_brief = worn(sitting.rest).moments, rng.random() < _BRIEF
    if is_brief:
        worn = _briefly(worn, rest, rng)
    combinations = list(sitting.repetitions)
    combinations = [combinations[index] for index in rng.permutation(len(combinations))]
    count = len(combinations) if rng.random() < 0.08 else rng.choice([1, 2, 2, 3, 4, 4, 4, 5, 6, 6, 6, 7, 7, 8, 10])
    taught, repetitions = combinations[:count], rng.choice([1, 1, 2, 2, 2, 3, 4])
    calibration: list[Clip] = []
    known: list[Clip] = []
    for own in (sitting.repetitions[motions] for motions in taught):
        own = own if rng.random() < 0.5 else [own[index] for index in rng.permutation(len(own))]
        calibration += map(worn, own[: min(repetitions, len(own) - 1)])
        known += own[min(repetitions, len(own) - 1) :]
    # A combination that shares a motion with a taught one is partly known, so it is no example of an unknown movement.
    strange = [own for own in combinations[count:] if not any(set(own) & set(motions) for motions in taught)]
    left_out = [clip for motions in strange for clip in sitting.repetitions[motions]]
    left_out += [clip for clip in sitting.clips if clip.motions == IGNORED]
    if has_ramps := rng.random() < _RAMPS and not is_brief:
        ends = ([rng.uniform(0.2, 0.45), rng.uniform(1.1, 1.6)] for _ in calibration)
        calibration = [changes.with_effort(c, np.array(next(ends)), rest, rng) for c in calibration]
    ignored = []
    if rng.random() < _OTHER:
        # The person has shown some movements as `other`: motions that are left out, or blends of a taught one.
        shown = [sitting.repetitions[motions] for motions in strange[: rng.integers(1, 3)]]
        if len(combinations) > 1 and (not shown or rng.random() < 0.5):
            clips, partners = (sitting.repetitions[motions] for motions in combinations[:2])
            shown.append(changes.blends(clips, partners, rng))
        ignored = [replace(worn(clip), motions=IGNORED) for own in shown for clip in own[: min(2, len(own) - 1)]]
        left_out = left_out[::3] + [clip for own in shown for clip in own[min(2, len(own) - 1) :]] * 3
        if rng.random() < 0.5:
            ignored.append(Clip(changes.daily_life(calibration, rest, 200, rng), IGNORED, 0, 200))

    fitted, is_lost, is_stale = calibration + ignored, False, False
    if not (has_ramps or ignored) and rng.random() < _OTHER_DAYS:
        earlier = _other_days(sitting, taught, worn, rng)
        if is_stale := bool(earlier) and channels_in(rest.shape[1]) > FEW_SENSORS and rng.random() < _NONE_TODAY:
            fitted = with_earlier([replace(clip, age=clip.age - 1) for clip in earlier])
            is_lost = agreement(calibration, fit_profile(fitted)) < _LOST
        elif earlier:
            fitted = with_earlier(calibration + earlier)
    elif rng.random() < _OTHER_POSITIONS:
        fitted += _other_positions(known, worn, rng)
    fidgeting = [clip for clip in sitting.clips if clip.motions is None]
    scene = Scene(fit_profile(fitted), worn, known, left_out, fidgeting, calibration, rest, has_ramps, rng, is_stale)
    moments, labels, tone = scene.played()
    labels = np.where(is_lost & (labels >= 0), UNKNOWN, labels)
    if tone:
        episode = episode_of(moments, labels, scene.profile, tone._replace(place=None) if is_lost else tone)
    else:
        episode = episode_of(*_disturbed(moments, labels, rng), scene.profile)
    return episode._replace(weights=episode.weights * np.where(is_brief & (labels >= 0), np.float32(_BRIEF_WEIGHT), 1))


def _other_days(
    sitting: SittingClips, taught: Sequence[Combination], worn: Callable[[Clip], Clip], rng: np.random.Generator
) -> list[Clip]:
    days = [day for day in sitting.other_days if day.repetitions.keys() >= set(taught)]
    chosen = rng.permutation(len(days))[: rng.choice([1, 2, 3, 5, 8])]
    return [
        replace(worn(clip), age=age)
        for age, day in enumerate(chosen, 1)
        for motions in taught
        for clip in days[day].repetitions[motions][:2]
    ]


def _other_positions(known: list[Clip], worn: Callable[[Clip], Clip], rng: np.random.Generator) -> list[Clip]:
    """A repetition of each motion in each of two positions. They are taken out of `known`, as far as it can spare."""
    clips = []
    for position in ("in front", "raised"):
        changed = changes.in_another_position(rng)
        for clip in {clip.motions: clip for clip in reversed(known)}.values():
            if sum(other.motions == clip.motions for other in known) > 1:
                known.remove(clip)
                clips.append(replace(changed(worn(clip)), position=position))
    return clips


def _briefly(worn: Callable[[Clip], Clip], rest: Array, rng: np.random.Generator) -> Callable[[Clip], Clip]:
    seconds = rng.uniform(0.4, 1.1)
    return lambda clip: changes.brief(worn(clip), seconds * rng.uniform(0.7, 1.3), rest, rng)


def _draw_sensors(
    sitting: SittingClips, partner: SittingClips | None, rng: np.random.Generator
) -> Callable[[Clip], Clip]:
    """What turns a clip of the sitting into one of this episode's sensors."""
    channels, kind = sitting.channels, rng.random()
    if partner and (kind >= _MORE_SENSORS or channels + partner.channels > MOST_SENSORS):
        partner = None
    theirs = list(partner.repetitions.values()) if partner else []
    # Each motion works the partner's sensors as one of its own does, or leaves them idle.
    beside = {m: theirs[rng.integers(len(theirs))] for m in sitting.repetitions if theirs and rng.random() < 0.6}
    kept = None
    if kind > 1 - _FEWER_SENSORS:
        count = rng.choice([1, 2, 2, 3]) if rng.random() < 0.2 else rng.integers(max(1, channels // 2), channels + 1)
        kept = np.sort(rng.permutation(channels)[:count])

    def resized(clip: Clip) -> Clip:
        if partner:
            own = beside.get(clip.motions or (), [partner.rest])
            return changes.side_by_side(clip, own[rng.integers(len(own))], rng)
        return clip if kept is None else replace(clip, moments=of_channels(clip.moments, kept))

    if rng.random() >= _HUM:
        return resized
    added = changes.hum(resized(sitting.rest).moments, rng)
    return lambda clip: replace(own := resized(clip), moments=own.moments + added * np.float32(rng.lognormal(0, 0.5)))


def _disturbed(moments: Array, labels: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Now and then the band has turned, or a sensor's gain has changed a lot. No movement is known after that."""
    channels, kind = channels_in(moments.shape[1]), rng.random()
    moments = changes.jittered(moments, rng)
    first = 0 if rng.random() < 0.7 else int(rng.integers(len(labels) // 2))
    if kind < _TURNED and channels > 2:
        moments[first:] = of_channels(
            moments[first:], np.roll(np.arange(channels), rng.choice([-2, -1, -1, -1, 1, 1, 1, 2]))
        )
        labels[first:] = np.where(labels[first:] >= 0, UNKNOWN, labels[first:])
    elif kind > 1 - _REGAINED:
        changed = rng.permutation(channels) <= rng.integers(channels)
        moments[first:] = amplified(
            moments[first:], 10 ** (changed * rng.choice([-1, 1], channels) * rng.uniform(10, 20, channels) / 20)
        )
        labels[first:] = np.where(labels[first:] >= 0, UNKNOWN, NO_MOTION)
    return moments, labels
