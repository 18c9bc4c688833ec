"""Forecasts how each motion will fare, from repetitions that a fit has not seen."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from emgvision.arrays import runs
from emgvision.calibration.clips import Clip
from emgvision.calibration.profile import fit_profile
from emgvision.cards.decider import DeciderWeights
from emgvision.cards.verdict import Forecast
from emgvision.control.decider import read_stored
from emgvision.control.rules import CONFIDENCE, HOLD_SHARE
from emgvision.overlaps import membership_of

FOLDS = 4
_LEAST_SHARE = 0.05  # a rarer confusion is not worth naming


def folds_of(clips: Sequence[Clip]) -> list[int | None]:
    """Give the fold in which each of `clips` is left out. It is None for the only clip of a motion, and for no motion.

    Neighbouring repetitions are more alike than any two, so they share a fold.
    """
    counts, seen = Counter(clip.motions for clip in clips), Counter[object]()
    folds: list[int | None] = []
    for clip in clips:
        count = counts[clip.motions]
        folds.append(seen[clip.motions] * min(FOLDS, count) // count if clip.motions and count > 1 else None)
        seen[clip.motions] += 1
    return folds


def _splits(clips: Sequence[Clip]) -> Iterator[tuple[list[Clip], list[Clip]]]:
    pairs = list(zip(clips, folds_of(clips), strict=True))
    for fold in sorted({own for _, own in pairs if own is not None}):
        yield [clip for clip, own in pairs if own != fold], [clip for clip, own in pairs if own == fold]


def forecast(clips: Sequence[Clip], classes: Sequence[str], weights: DeciderWeights) -> dict[str, Forecast]:
    """Play each repetition to a fit of the others, and give the results by motion.

    Each such fit has fewer repetitions than the whole one, so the forecast errs on the low side.

    Args:
        clips: One person's calibration.
        classes: The model's motions.
        weights: The decider.
    """
    columns, right, steady = np.zeros((3, len(classes)))
    taken = np.zeros((len(classes), len(classes)))
    for seen, unseen in _splits(clips):
        profile = fit_profile(seen)
        membership = membership_of(profile.combinations, len(classes))
        found = read_stored(np.vstack([clip.moments for clip in unseen]), profile, weights)[:, :-2]
        for clip, own in zip(unseen, np.split(found, np.cumsum([len(clip.moments) for clip in unseen])), strict=False):
            wrong = membership[own[clip.steady].argmax(axis=1)]
            wrong[:, list(clip.motions or ())] = 0
            for label in clip.motions or ():
                scores = own[clip.start : clip.stop] @ membership[:, label]
                for start, stop in runs(scores >= HOLD_SHARE * CONFIDENCE):
                    right[label] += np.maximum.accumulate(scores[start:stop] >= CONFIDENCE).sum()
                columns[label] += len(scores)
                steady[label] += len(wrong)
                taken[label] += wrong.sum(axis=0)
    results = {}
    for label in np.flatnonzero(columns).tolist():
        shares = taken[label] / steady[label]
        others = {
            classes[other]: round(float(shares[other]), 2)
            for other in np.argsort(-shares)
            if shares[other] >= _LEAST_SHARE
        }
        results[classes[label]] = Forecast(round(float(right[label] / columns[label]), 2), others)
    return results
