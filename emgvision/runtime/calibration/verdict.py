"""Says in plain words whether a calibration is good, and when a signal no longer looks like it."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from emgvision.arrays import Array
from emgvision.data.model_card import Card
from emgvision.data.model_parts import Profile
from emgvision.runtime.calibration.alignment import levels_of
from emgvision.runtime.calibration.profiles import LEAST_LIMIT, LIMIT_MARGIN, Example
from emgvision.runtime.columns.distances import LIGHT, Lines, has_shifted, rises_db

WEAK_DB = 3.0  # twice the power of rest, in the muscle that works most
ALIKE_SHARE, TOO_ALIKE_SHARE = 0.1, 0.25  # of two motions' time that is taken for the other
ALIKE_DISTANCE = LEAST_LIMIT / LIMIT_MARGIN
IDLE_DB = 2.0  # about what a level changes by from one repetition to the next
DRIFT_DB = 10.0  # more than a relaxed arm's posture changes its resting level by


def judge(
    examples: Sequence[Example], profile: Profile, card: Card, channels: Sequence[str]
) -> tuple[list[str], list[str]]:
    """Give the problems and the notes of a fit.

    Args:
        examples: Those that it was fitted to.
        profile: The fit.
        card: The model.
        channels: The person's name for each of the profile's channels.
    """
    assert card.columns is not None
    names = ["+".join(card.classes[label] for label in labels) for labels in card.columns.combinations]
    shown = sorted({example.label for example in examples if example.label is not None})
    rises = rises_db(profile)[shown]
    problems = [
        f"{names[label]} is too weak: no muscle rises more than {rise_db.max():.1f} dB over rest. Do it with more "
        "effort, or move a sensor onto its muscle."
        for label, rise_db in zip(shown, rises, strict=True)
        if rise_db.max() < WEAK_DB
    ]
    notes: list[str] = []
    confusion = _confusion(examples, profile, shown)
    apart = Lines(profile.centres[shown], profile).distances(LIGHT)[:, shown]
    for a, b in combinations(range(len(shown)), 2):
        if (share := (confusion[a, b] + confusion[b, a]) / 2) >= ALIKE_SHARE:
            (problems if share >= TOO_ALIKE_SHARE else notes).append(
                f"{names[shown[a]]} and {names[shown[b]]} look alike: {share:.0%} of their time is taken for the "
                "other. Make them more distinct, or leave one out."
            )
        elif min(apart[a, b], apart[b, a]) < ALIKE_DISTANCE:  # many sensors tell any few repetitions apart
            notes.append(
                f"{names[shown[a]]} and {names[shown[b]]} look alike: they differ no more than repetitions of one "
                "motion often do. Make them more distinct, or leave one out."
            )
    if idle := [name for name, rise_db in zip(channels, rises.T, strict=True) if np.abs(rise_db).max() < IDLE_DB]:
        notes.append(
            f"{', '.join(idle)} add(s) nothing: no motion changes the level there. Check the contact and the place."
        )
    return problems, notes


def _confusion(examples: Sequence[Example], profile: Profile, shown: Sequence[int]) -> Array:
    counts = np.zeros((len(shown), len(shown)))
    for example in (example for example in examples if example.label is not None):
        nearest = Lines(example.features, profile).distances(LIGHT)[:, shown].argmin(axis=1)
        counts[shown.index(example.label)] += np.bincount(nearest, minlength=len(shown))
    return counts / counts.sum(axis=1, keepdims=True)


def drift(rest: Array | None, is_mostly_unknown: bool, profile: Profile, channels: Sequence[str]) -> str | None:
    """Say how a signal differs from its calibration, or give None.

    Args:
        rest: [features] at rest, where enough rest has been seen.
        is_mostly_unknown: Whether most of its movements are unknown.
        profile: The calibration.
        channels: The person's name for each of the profile's channels.
    """
    if rest is not None:
        if has_shifted(rest, profile):
            return "neighbouring sensors hear each other otherwise, as when electrodes have shifted"
        changes_db = 10 * (levels_of(rest) - levels_of(profile.rest)).mean(axis=1)
        if np.abs(changes_db).max() > DRIFT_DB:
            worst = int(np.abs(changes_db).argmax())
            return f"{channels[worst]} rests at a far {'higher' if changes_db[worst] > 0 else 'lower'} level"
    return "most of its movements are unknown" if is_mostly_unknown else None
