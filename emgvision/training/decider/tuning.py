"""Tunes the decider on a run's own recordings."""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from emgvision.data.decider_parts import DeciderWeights, Profile
from emgvision.runtime.calibration.clips import IGNORED, Clip
from emgvision.runtime.calibration.forecast import folds_of
from emgvision.runtime.calibration.profile import fit_profile
from emgvision.runtime.columns.decider import shipped_decider
from emgvision.training.decider import episodes
from emgvision.training.decider.episodes import Episode, Sitting
from emgvision.training.decider.loop import train_decider

LEARNING_RATE = 2e-3
MOST_STEPS = 1500
# Tuning sees each repetition many times, and leaves the decider surer than it is right. Its logits are divided by this
# after MOST_STEPS. It is the most that costs no likelihood on validation recordings of the same sitting.
_TEMPERATURE = 1.5
_AS_RECORDED = 0.7  # of the episodes. The others are made as the shipped decider's were, so that it forgets nothing.
_AS_A_STRANGER = 0.15  # of those, where there are several people: judged by the profile of them all
# The most spread in a sensor's gain. One person's levels for one motion differ by 1 to 4.5 dB between recordings, and
# a profile that has seen another part of the same recording hides that.
_RECORDING_DB = 4.0


class _Person:
    def __init__(self, clips: Sequence[Clip]) -> None:
        self._clips, self._folds = clips, folds_of(clips)
        self._profiles: dict[int | None, Profile] = {}

    @cached_property
    def sitting(self) -> Sitting:
        return Sitting([clip for clip in self._clips if clip.is_whole.all()])

    def as_recorded(self, rng: np.random.Generator, profile: Profile | None) -> Episode:
        """Clips in the order in which they came, judged by a profile that has not seen the first of them."""
        count = len(self._clips)
        chosen: list[Clip] = []
        first = index = int(rng.integers(count))
        fold = self._folds[first] or 0
        if profile is None:
            if fold not in self._profiles:
                seen = [clip for clip, own in zip(self._clips, self._folds, strict=True) if own != fold]
                self._profiles[fold] = fit_profile(seen)
            profile = self._profiles[fold]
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
        return episodes.episode_of(episodes.jittered(moments, rng, _RECORDING_DB), labels, profile)


def _labels(clip: Clip, profile: Profile) -> np.ndarray:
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
    if not repeated:
        return shipped_decider()
    began, steps, taken = time.perf_counter(), min(steps, MOST_STEPS), 0

    def draw(rng: np.random.Generator) -> Episode:
        person = repeated[rng.integers(len(repeated))]
        if rng.random() > _AS_RECORDED:
            return episodes.draw_episode(person.sitting, None, rng)
        return person.as_recorded(rng, common if len(people) > 1 and rng.random() < _AS_A_STRANGER else None)

    def progress(step: int) -> float:
        nonlocal taken
        taken = step
        return max(step / steps, (time.perf_counter() - began) / seconds if seconds else 0)

    tuned = train_decider(draw, progress, LEARNING_RATE, shipped_decider(), seed)
    temperature = 1 + (_TEMPERATURE - 1) * taken / MOST_STEPS
    return replace(tuned, motion=tuned.motion / temperature, shared=tuned.shared / temperature)
