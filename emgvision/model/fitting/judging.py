"""Judges a profile in plain words, by a forecast from repetitions that a fit has not seen."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from emgvision.arrays import runs
from emgvision.dsp.moments import NEPERS_PER_DB
from emgvision.model.decider.network import CONFIDENCE, HOLD_SHARE, read_stored
from emgvision.model.decider.profile import DeciderWeights, Profile
from emgvision.model.fitting.clips import Clip
from emgvision.model.fitting.profile import fit_profile, has_rest
from emgvision.model.verdict import ALIKE_SHARE, Forecast, Verdict, failing_motions
from emgvision.overlaps import membership_of

FOLDS = 4
_LEAST_SHARE = 0.05  # a rarer confusion is not worth naming
WEAK_DB = 3.0  # twice the power of rest, in the muscle that works most
ALIKE_DISTANCE = 0.15  # between two centroids. The means of two repetitions of one motion are often this far apart.
IDLE_DB = 2.0  # about what a level changes by from one repetition to the next


def judge(
    clips: Sequence[Clip],
    profile: Profile,
    classes: Sequence[str],
    channels: Sequence[str],
    weights: DeciderWeights,
    left_out: Sequence[str] = (),
) -> Verdict:
    """Judge the `profile` of labelled `clips` by the decider's `weights`, each motion by itself.

    `classes` and `channels` give the names, and `left_out` the motions that the user has left out.
    """
    rises_db, results = profile.rises / NEPERS_PER_DB, forecast(clips, classes, weights)
    weak = {
        tuple(classes[label] for label in labels): rise_db.max()
        for labels, rise_db in zip(profile.combinations, rises_db, strict=True)
        if rise_db.max() < WEAK_DB
    }
    problems = [
        f"{'+'.join(names)} is too weak: no muscle rises more than {rise_db:.1f} dB over rest. Do it with more effort, "
        "or move a sensor onto its muscle."
        for names, rise_db in weak.items()
    ]
    problems += failing_motions(results)
    motions = tuple(classes[label] for label in sorted({label for labels in profile.combinations for label in labels}))
    notes = [f"{', '.join(left_out)} is left out, and will not be commanded."] * bool(left_out)
    if lacking := [motion for motion in classes if motion not in (*motions, *left_out)]:
        notes.append(f"It has no example of {', '.join(lacking)}, which will not be commanded. Record every motion.")
    notes += _alike(profile, classes, results)
    if idle := [name for name, rise_db in zip(channels, rises_db.T, strict=True) if np.abs(rise_db).max() < IDLE_DB]:
        notes.append(
            f"{', '.join(idle)} add(s) nothing: no motion changes the level there. Check the contact and the place."
        )
    verdict = Verdict(tuple(problems), tuple(notes), True, motions=motions, forecast=results)
    verdict = replace(verdict, left_out=tuple(left_out), too_weak=tuple(names[0] for names in weak if len(names) == 1))
    if not has_rest(clips):
        verdict = verdict.unchecked(
            "Its labels leave no rest, so its quietest moments stand in for it, and a relaxed arm may be taken for a "
            "motion. Record a few seconds of rest too."
        )
    if once := [motion for motion in motions if motion not in results]:
        verdict = verdict.unchecked(
            f"It has only one repetition of {', '.join(once)}, so how often that will be right cannot be known. Record "
            "at least two."
        )
    return verdict


def _alike(profile: Profile, classes: Sequence[str], results: Mapping[str, Forecast]) -> list[str]:
    """A sentence on each pair of motions that look alike. Its share is one of the forecast's own."""
    points = {
        classes[labels[0]]: centroid @ profile.whitening
        for labels, centroid in zip(profile.combinations, profile.centroids[0], strict=True)
        if len(labels) == 1
    }
    found, remedy = [], "Make them more distinct, or leave one out."
    for a, b in combinations([motion for motion in classes if motion in points or motion in results], 2):
        share, one, other = max(
            (results[one].taken_for.get(other, 0) if one in results else 0, one, other)
            for one, other in ((a, b), (b, a))
        )
        if share >= ALIKE_SHARE:
            found.append(f"{a} and {b} look alike: {one} is taken for {other} {share:.0%} of its time. {remedy}")
        elif a in points and b in points and np.square(points[a] - points[b]).sum() < ALIKE_DISTANCE:
            found.append(
                f"{a} and {b} look alike: they differ no more than repetitions of one motion often do. {remedy}"
            )
    return found


def folds_of(clips: Sequence[Clip]) -> list[int | None]:
    """The fold in which each of `clips` is left out. It is None for the only clip of a motion, and for no motion.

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
