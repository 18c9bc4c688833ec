"""Tunes the decider on a run's own recordings."""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from emgvision.arrays import Array
from emgvision.dsp.moments import COLUMN_S, NEPERS_PER_DB
from emgvision.model.card import DeciderWeights
from emgvision.model.decider.evidence import axis_distances
from emgvision.model.decider.network import shipped_decider
from emgvision.model.fit import Profile
from emgvision.model.fitting.clips import IGNORED, Clip
from emgvision.model.fitting.judging import folds_of
from emgvision.model.fitting.profile import fit_profile
from emgvision.training.decider import changes, episodes
from emgvision.training.decider.drawing import SittingClips, draw_episode
from emgvision.training.decider.episodes import Episode
from emgvision.training.decider.loop import train_decider

MOST_STEPS = 1500
# At MOST_STEPS, and at most. Muon's steps are all of one size, so a short tuning needs longer ones to get as far.
LEARNING_RATE, _HIGHEST_RATE = 3e-3, 1e-2
_FEW_STEPS = 100  # with fewer, long steps would only shake the decider, which has no time to settle again
# Tuning sees each repetition many times, and leaves the decider surer than it is right. So its logits are divided by
# this. On validation recordings that halves the wrong commands, and delays all by 25 ms.
_TEMPERATURE = 1.4
_OVERSURE_STEPS = 300  # at their higher rate, these make it as sure as MOST_STEPS do
_AS_RECORDED = 0.8  # of the episodes. The others are made as the shipped decider's were, so that it forgets nothing.
_AS_A_STRANGER = 0.15  # of those, where there are several people: judged by the profile of them all
# A user's data hold few unknown movements, and tuned on them alone the decider would take any grip for a motion. So
# up to this share of its episodes are near misses: made-up movements that lie further off than the real ones do.
_NEAR_MISSES = 0.3
_TRIED_NEAR_MISSES = 60  # for each person
_REAL_PERCENT = 90  # of the repetitions lie nearer to their motion than any near miss
_AROUND_COLUMNS, _LONGEST_COLUMNS = round(1 / COLUMN_S), round(5 / COLUMN_S)  # the rest beside one, and its length


class _Person:
    """Draws episodes from one person's `clips`."""

    def __init__(self, clips: Sequence[Clip]) -> None:
        self._clips, self._folds = clips, folds_of(clips)
        self._profiles: dict[int, Profile] = {}
        self._near_misses: list[tuple[int, Clip]] | None = None
        self.sitting = SittingClips([clip for clip in clips if clip.is_whole.all()])

    def as_recorded(self, rng: np.random.Generator, profile: Profile | None) -> Episode:
        """Clips in the order in which they came, judged by a profile that has not seen the first of them."""
        count = len(self._clips)
        chosen: list[Clip] = []
        first = index = int(rng.integers(count))
        fold = self._folds[first] or 0
        profile = profile or self._profile_without(fold)
        while sum(len(clip.moments) for clip in chosen) < episodes.COLUMNS:
            if (
                self._folds[index % count] in (fold, None)
                or not chosen
                or len(chosen[-1].moments) - chosen[-1].stop < 2
            ):
                chosen.append(self._clips[index % count])
            index += 1
        labels = np.concatenate([_labels(clip, profile) for clip in chosen])
        kept = slice(start := int(rng.integers(len(labels) - episodes.COLUMNS + 1)), start + episodes.COLUMNS)
        moments, labels = np.vstack([clip.moments for clip in chosen])[kept], labels[kept]
        labels[np.isnan(moments).any(axis=1)] = episodes.UNLABELLED
        # The spread of the gains is drawn evenly up to its bound, so on average it is the measured one.
        return episodes.episode_of(changes.jittered(moments, rng, 2 * self._spread_db), labels, profile)

    def near_misses(self, rng: np.random.Generator) -> Episode | None:
        """An episode of near misses; or None, as often as one is no further off than a real repetition."""
        if self._near_misses is None:
            self._near_misses = self._make_near_misses(rng)
        if (index := rng.integers(_TRIED_NEAR_MISSES)) >= len(self._near_misses):
            return None
        fold = self._near_misses[index][0]
        own, profile = [clip for at, clip in self._near_misses if at == fold], self._profile_without(fold)
        pieces: list[tuple[Array, Array]] = []
        while sum(len(labels) for _, labels in pieces) < episodes.COLUMNS:
            clip = own[rng.integers(len(own))]
            stop = min(clip.stop + _AROUND_COLUMNS, clip.start + _LONGEST_COLUMNS)
            kept, labels = slice(max(0, clip.start - _AROUND_COLUMNS), stop), _labels(clip, profile)
            pieces.append((clip.moments[kept], np.where(labels == episodes.REST, labels, episodes.UNKNOWN)[kept]))
        moments, labels = (np.concatenate(parts)[: episodes.COLUMNS] for parts in zip(*pieces, strict=True))
        return episodes.episode_of(moments, labels, profile)

    def _make_near_misses(self, rng: np.random.Generator) -> list[tuple[int, Clip]]:
        """Each comes with the fold of the repetition that it is made of."""
        pairs = zip(self._folds, self._clips, strict=True)
        real = [(fold, clip) for fold, clip in pairs if fold is not None and clip.is_whole.all()]
        limit = np.percentile([self._distance(*pair) for pair in real], _REAL_PERCENT)
        made = [
            (real[own][0], changes.near_miss(real[own][1], real[partner][1], rng))
            for own, partner in rng.integers(len(real), size=(_TRIED_NEAR_MISSES, 2))
        ]
        return [pair for pair in made if self._distance(*pair) > limit]

    def _distance(self, fold: int, clip: Clip) -> float:
        """From the nearest motion, by a profile that has not seen this `fold`."""
        profile = self._profile_without(fold)
        return float(axis_distances(clip.features[clip.steady].mean(axis=0)[None], profile.centroids[0], profile).min())

    def _profile_without(self, fold: int) -> Profile:
        if fold not in self._profiles:
            seen = [clip for clip, own in zip(self._clips, self._folds, strict=True) if own != fold]
            self._profiles[fold] = fit_profile(seen)
        return self._profiles[fold]

    @cached_property
    def _spread_db(self) -> float:
        """The standard deviation of a sensor's level between repetitions of one motion, apart from the effort."""
        deviations = []
        for own in self.sitting.repetitions.values():
            levels = np.array([clip.features[clip.steady, : self.sitting.channels].mean(axis=0) for clip in own])
            levels -= levels.mean(axis=1, keepdims=True)
            deviations.append((levels - levels.mean(axis=0)) * np.sqrt(len(own) / (len(own) - 1)))
        return float(np.vstack(deviations).std() / NEPERS_PER_DB)


def _labels(clip: Clip, profile: Profile) -> Array:
    labels = np.full(len(clip.moments), episodes.REST)
    if clip.motions in profile.combinations:
        labels[clip.start : clip.stop] = profile.combinations.index(clip.motions)
    else:
        labels[clip.start : clip.stop] = episodes.NO_MOTION if clip.motions == IGNORED else episodes.UNLABELLED
    return labels


def tune_decider(
    people: Sequence[Sequence[Clip]], common: Profile, steps: int, seconds: float | None, seed: int
) -> DeciderWeights:
    """Tune the shipped decider, and give its weights.

    Args:
        people: Each person's clips.
        common: The profile of them all.
        steps: How many steps to take, up to MOST_STEPS.
        seconds: The most time to take, if there is a bound.
        seed: The seed of all random choices.
    """
    # With one repetition there is nothing that a profile has not seen, and the decider would learn to expect too much.
    repeated = [person for person in map(_Person, people) if person.sitting.repetitions]
    # Nor can it learn pairs that were only mixed: they look like near misses, and it would follow far fewer of them.
    if not repeated or set(common.combinations) - {clip.motions for clips in people for clip in clips}:
        return shipped_decider()
    began, steps, taken = time.perf_counter(), min(steps, MOST_STEPS), 0

    def draw(rng: np.random.Generator) -> Episode:
        person = repeated[rng.integers(len(repeated))]
        if rng.random() > _AS_RECORDED:
            return draw_episode(person.sitting, None, rng)
        if rng.random() < _NEAR_MISSES and (episode := person.near_misses(rng)):
            return episode
        return person.as_recorded(rng, common if len(people) > 1 and rng.random() < _AS_A_STRANGER else None)

    def progress(step: int) -> float:
        nonlocal taken
        taken = step
        return max(step / steps, (time.perf_counter() - began) / seconds if seconds else 0)

    rate = min(_HIGHEST_RATE, LEARNING_RATE * (MOST_STEPS / steps) ** 0.5) * min(1, steps / _FEW_STEPS)
    # A tuning is short, so it has no store of episodes to use again.
    tuned = train_decider(draw, progress, rate, shipped_decider(), seed, steps_per_episode=1)
    temperature = 1 + (_TEMPERATURE - 1) * min(1, taken / _OVERSURE_STEPS)
    return replace(tuned, motion=tuned.motion / temperature, shared=tuned.shared / temperature)
