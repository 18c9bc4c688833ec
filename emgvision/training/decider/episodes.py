"""Episodes: calibrate on some motions, repetitions and sensors of one sitting, and splice 30 s from the rest."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter1d, uniform_filter1d

from emgvision.arrays import Array
from emgvision.dsp.moments import COLUMN_S, NEPERS_PER_DB, amplified, channels_in, of_channels, powers
from emgvision.model.decider.evidence import QUICK_S, Evidence
from emgvision.model.decider.history import StoredHistory
from emgvision.model.decider.network import filled_features
from emgvision.model.decider.profile import Profile
from emgvision.model.fitting.clips import IGNORED, RISE_COLUMNS, Clip
from emgvision.model.fitting.profile import fit_profile
from emgvision.overlaps import Combination
from emgvision.training.decider import changes

COLUMNS = 600
MOST_SENSORS = 16
_FEW_SENSORS = 4  # these see unknown grips much as they see known motions, so they get twice as many
# Labels, beside a combination's place. NO_MOTION is either of the other two.
REST, UNKNOWN, NO_MOTION, UNLABELLED = -1, -2, -3, -4
_POSTURE_DB = (
    8.0  # a relaxed arm's levels change by up to this much. Taken for a movement, that would stop every joint.
)
_LINGER_COLUMNS = 3  # for which a motion may outlast its label, as the muscles fade
# The shares of the episodes that have each change.
_MORE_SENSORS, _FEWER_SENSORS, _HUM, _RAMPS, _OTHER, _TURNED, _REGAINED = 0.1, 0.3, 0.15, 0.15, 0.2, 0.06, 0.02
# And of an episode's pieces.
_FIDGETING, _DAILY_LIFE, _BACK_TO_BACK, _LEFT_OUT, _OTHER_EFFORT, _HELD_LONG = 0.2, 0.04, 0.12, 0.2, 0.2, 0.05
_SMOOTH_S, _RISE_S = 0.1, 0.6
_NOISE_DB, _FULL_RISE_DB = 2.0, 8.0  # of a rise within that time: no more than chance; and a clear onset


class Episode(NamedTuple):
    """What the decider learns from.

    Attributes:
        evidence: [columns, combinations, EVIDENCE_SIZE].
        allowed: [columns, combinations + 2]: the answers that count as right.
        weights: [columns].
    """

    evidence: Array
    allowed: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class SittingClips:
    """One wearing of the sensors, cut into `clips` with no missing data."""

    clips: Sequence[Clip]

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


def episode_of(moments: Array, labels: Array, profile: Profile) -> Episode:
    """Measure `moments` against a `profile`. The `labels` are places among its combinations, or REST and so on."""
    count, features = len(profile.combinations), filled_features(moments, profile)
    rises = StoredHistory.averaged((features - profile.rest)[:, : profile.channels], QUICK_S).max(axis=1)
    labels = np.where((labels == NO_MOTION) & (rises < _POSTURE_DB * NEPERS_PER_DB), REST, labels)
    answers = np.vstack(
        [np.eye(count, count + 2), np.ones(count + 2), *([0] * count + row for row in ([1, 1], [1, 0], [0, 1]))]
    )
    allowed = answers.astype(bool)[labels]
    for lag in range(1, _LINGER_COLUMNS + 1):
        allowed[lag:] |= (
            answers.astype(bool)[labels[:-lag]] & ((labels[lag:] == REST) & (labels[:-lag] != UNLABELLED))[:, None]
        )
    evidence = Evidence(profile)(features, StoredHistory())
    return Episode(evidence, allowed, column_weights(powers(moments)))


def column_weights(power: Array) -> Array:
    """Weigh the columns of `power` more just after a rise, where control is won or lost.

    The labels play no part, so a fidget counts as much as an onset, and the scores remain probabilities.
    """
    smooth, reach = round(_SMOOTH_S / COLUMN_S), round(_RISE_S / COLUMN_S)
    level_db = 10 * np.log10(np.nan_to_num(power).mean(axis=(1, 2)) + 1e-9)
    level_db = uniform_filter1d(level_db, smooth, origin=(smooth - 1) // 2)
    rise_db = level_db - minimum_filter1d(level_db, reach, origin=(reach - 1) // 2)
    return (1 + rise_db.clip(_NOISE_DB, _FULL_RISE_DB) - _NOISE_DB).astype(np.float32)


def draw_episode(sitting: SittingClips, partner: SittingClips | None, rng: np.random.Generator) -> Episode:
    """Make an episode of `sitting` with `rng`. Now and then the sensors of `partner` are worn too."""
    worn = _draw_sensors(sitting, partner, rng)
    combinations = list(sitting.repetitions)
    combinations = [combinations[index] for index in rng.permutation(len(combinations))]
    count = len(combinations) if rng.random() < 0.08 else rng.choice([1, 2, 2, 3, 4, 4, 5, 6, 6, 6, 7, 7, 8, 10])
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
    rest, has_ramps = worn(sitting.rest).moments, rng.random() < _RAMPS
    if has_ramps:
        calibration = [
            changes.with_effort(c, np.array([rng.uniform(0.2, 0.45), rng.uniform(1.1, 1.6)]), rest, rng)
            for c in calibration
        ]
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
    profile = fit_profile(calibration + ignored)
    fidgeting = [clip for clip in sitting.clips if clip.motions is None]
    splicer = _Splicer(profile, worn, known, left_out, fidgeting, calibration, rest, has_ramps, rng)
    moments, labels = splicer.spliced()
    return episode_of(*_disturbed(moments, labels, rng), profile)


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
        fewest = 1 if rng.random() < 0.2 else max(1, channels // 2)
        kept = np.sort(rng.permutation(channels)[: rng.integers(fewest, channels + 1)])

    def resized(clip: Clip) -> Clip:
        if partner:
            own = beside.get(clip.motions or (), [partner.rest])
            return changes.side_by_side(clip, own[rng.integers(len(own))], rng)
        return clip if kept is None else replace(clip, moments=of_channels(clip.moments, kept))

    if rng.random() >= _HUM:
        return resized
    added = changes.hum(resized(sitting.rest).moments, rng)
    return lambda clip: replace(own := resized(clip), moments=own.moments + added * np.float32(rng.lognormal(0, 0.5)))


@dataclass
class _Splicer:
    """Joins pieces of a sitting that the calibration has not seen."""

    profile: Profile
    worn: Callable[[Clip], Clip]
    known: list[Clip]
    left_out: list[Clip]
    fidgeting: list[Clip]
    calibration: list[Clip]
    rest: Array
    has_ramps: bool
    rng: np.random.Generator

    def spliced(self) -> tuple[Array, Array]:
        pieces: list[tuple[Array, Array]] = []
        while sum(len(labels) for _, labels in pieces) < COLUMNS:
            pieces += self._pieces()
        moments, labels = (np.concatenate(parts)[:COLUMNS] for parts in zip(*pieces, strict=True))
        return moments, labels

    def _pieces(self) -> Iterator[tuple[Array, Array]]:
        rng, kind, length = self.rng, self.rng.random(), int(self.rng.integers(80, 160))
        if kind < _FIDGETING and self.fidgeting:
            chosen = self.fidgeting[rng.integers(len(self.fidgeting))]
            yield self.worn(Clip(changes.looped(chosen.moments, length, rng))).moments, np.full(length, NO_MOTION)
        elif _FIDGETING <= kind < _FIDGETING + _DAILY_LIFE:
            yield changes.daily_life(self.calibration, self.rest, length, rng), np.full(length, NO_MOTION)
        elif kind > 1 - _BACK_TO_BACK:
            for clip in (self._pick(self.known) for _ in range(3)):
                held = clip.moments[min(clip.start + rng.integers(2 * RISE_COLUMNS), clip.stop - 2) : clip.stop - 1]
                yield (held := held[: rng.integers(20, 60)]), np.full(len(held), self._label(clip))
        else:
            left_out_share = _LEFT_OUT * (2 if self.profile.channels <= _FEW_SENSORS or len(self.profile.others) else 1)
            clip = self._pick(self.left_out if self.left_out and rng.random() < left_out_share else self.known)
            labels = np.full(len(clip.moments), REST)
            labels[clip.start : clip.stop] = self._label(clip)
            kept = np.arange(len(labels))[max(0, clip.start - rng.integers(15, 40)) : clip.stop + rng.integers(20, 40)]
            if (kind := rng.random()) > 1 - _HELD_LONG and len(steady := clip.steady[len(clip.steady) // 4 : -2]):
                there_and_back = np.append(steady[::-1], steady)
                kept = np.concatenate(
                    [
                        kept[kept <= steady[-1]],
                        np.resize(there_and_back, rng.integers(60, 300)),
                        kept[kept > steady[-1]],
                    ]
                )
            elif kind < 0.15:  # it begins and ends abruptly
                kept = kept[
                    ((kept < clip.start - 2) | (kept > clip.start + rng.integers(12)))
                    & ((kept < clip.stop - 4) | (kept > clip.stop + 10))
                ]
            yield clip.moments[kept], labels[kept]

    def _pick(self, clips: list[Clip]) -> Clip:
        rng = self.rng
        clip = self.worn(clips[rng.integers(len(clips))])
        if self.has_ramps or rng.random() < _OTHER_EFFORT:
            amplitude = np.exp(rng.uniform(-1.2 if self.has_ramps or rng.random() < 0.3 else -0.7, 0.45))
            return changes.with_effort(clip, np.array([amplitude, amplitude]), self.rest, rng)
        return clip

    def _label(self, clip: Clip) -> int:
        combinations = self.profile.combinations
        return combinations.index(clip.motions) if clip.motions in combinations else UNKNOWN


def jittered(moments: Array, rng: np.random.Generator, most_db: float = 1.0) -> Array:
    """`moments` with each sensor's gain changed as `rng` picks, with a spread of up to `most_db`."""
    return amplified(moments, 10 ** (rng.normal(0, rng.uniform(0, most_db), channels_in(moments.shape[1])) / 20))


def _disturbed(moments: Array, labels: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Now and then the band has turned, or a sensor's gain has changed a lot. No movement is known after that."""
    channels, kind = channels_in(moments.shape[1]), rng.random()
    moments = jittered(moments, rng)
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
