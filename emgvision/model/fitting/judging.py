"""Judges a profile in plain words, by a forecast from repetitions that a fit has not seen."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from emgvision.arrays import Array, runs
from emgvision.dsp.moments import NEPERS_PER_DB
from emgvision.events import membership_of
from emgvision.model.card import DeciderWeights
from emgvision.model.decider.network import CONFIDENCE, HOLD_SHARE, read_stored
from emgvision.model.fit import Profile
from emgvision.model.fitting.clips import Clip
from emgvision.model.fitting.profile import fit_profile, has_rest
from emgvision.model.verdict import ALIKE_SHARE, Forecast, Verdict, failing_motions

FOLDS = 4
_LEAST_SHARE = 0.05  # a rarer confusion is not worth naming
WEAK_DB = 3.0  # twice the power of rest, in the muscle that works most
ALIKE_DISTANCE = 0.15  # between two centroids. The means of two repetitions of one motion are often this far apart.
FEW_SENSORS = 2
IDLE_DB = 2.0  # about what a level changes by from one repetition to the next
Forecasts = dict[str, Forecast]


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
    rises_db, (results, by_position) = profile.rises / NEPERS_PER_DB, forecast(clips, classes, weights)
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
    problems += [
        f"With the arm {position}, {motion} cannot be relied on: {one.in_words}. Record it again there, or calibrate "
        "without that position and keep the arm out of it."
        for position, own in by_position.items()
        for motion, one in own.items()
        if one.fails and not results[motion].fails
    ]
    motions = profile.motions(classes)
    notes = [f"{', '.join(left_out)} is left out, and will not be commanded."] * bool(left_out)
    if lacking := [motion for motion in classes if motion not in (*motions, *left_out)]:
        notes.append(f"It has no example of {', '.join(lacking)}, which will not be commanded. Record every motion.")
    notes += _alike(profile, classes, results)
    if idle := [name for name, rise_db in zip(channels, rises_db.T, strict=True) if np.abs(rise_db).max() < IDLE_DB]:
        notes.append(
            f"{', '.join(idle)} add(s) nothing: no motion changes the level there. Check the contact and the place."
        )
    if len(channels) <= FEW_SENSORS:
        notes.append(
            f"With only {len(channels)} sensor(s), a bad contact or swapped leads cannot be told from a motion, and "
            "may move a joint. Check them before each use, or add a sensor: three or more show such faults."
        )
    verdict = Verdict(tuple(problems), tuple(notes), True, motions=motions, forecast=results, positions=by_position)
    verdict = replace(verdict, left_out=tuple(left_out), too_weak=tuple(names[0] for names in weak if len(names) == 1))
    if not has_rest([clip for clip in clips if not clip.age]):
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
    """The fold in which each clip is left out. Only a motion's newest sitting is, and only where a clip of it remains.

    Neighbouring repetitions are more alike than any two, so they share a fold. Each arm position is cut up by itself.
    """
    folds: list[int | None] = [None] * len(clips)
    for motions in {clip.motions for clip in clips if clip.motions}:
        own = [at for at, clip in enumerate(clips) if clip.motions == motions]
        newest = [at for at in own if clips[at].age == min(clips[other].age for other in own)]
        positions = Counter(clips[at].position for at in newest)
        groups = [[at for at in newest if clips[at].position == position] for position in positions]
        for group in (groups if min(positions.values()) > 1 else [newest]) if len(own) > 1 else ():
            for place, at in enumerate(group):
                folds[at] = place * min(FOLDS, len(group)) // len(group)
    return folds


def _splits(clips: Sequence[Clip]) -> Iterator[tuple[list[Clip], list[Clip]]]:
    pairs = list(zip(clips, folds_of(clips), strict=True))
    for fold in sorted({own for _, own in pairs if own is not None}):
        yield [clip for clip, own in pairs if own != fold], [clip for clip, own in pairs if own == fold]


class _Tally:
    """Sums up, by motion, how repetitions fare."""

    def __init__(self, classes: Sequence[str]) -> None:
        self._classes, self._taken = classes, np.zeros((len(classes), len(classes)))
        self._columns, self._right, self._steady = np.zeros((3, len(classes)))

    def add(self, clip: Clip, probabilities: Array, membership: Array) -> None:
        wrong = membership[probabilities[clip.steady].argmax(axis=1)]
        wrong[:, list(clip.motions or ())] = 0
        for label in clip.motions or ():
            scores = probabilities[clip.start : clip.stop] @ membership[:, label]
            for start, stop in runs(scores >= HOLD_SHARE * CONFIDENCE):
                self._right[label] += np.maximum.accumulate(scores[start:stop] >= CONFIDENCE).sum()
            self._columns[label] += len(scores)
            self._steady[label] += len(wrong)
            self._taken[label] += wrong.sum(axis=0)

    def forecasts(self) -> Forecasts:
        classes, results = self._classes, {}
        for label in np.flatnonzero(self._columns).tolist():
            shares = self._taken[label] / self._steady[label]
            others = {
                classes[at]: round(float(shares[at]), 2) for at in np.argsort(-shares) if shares[at] >= _LEAST_SHARE
            }
            results[classes[label]] = Forecast(round(float(self._right[label] / self._columns[label]), 2), others)
        return results


def forecast(
    clips: Sequence[Clip], classes: Sequence[str], weights: DeciderWeights
) -> tuple[Forecasts, dict[str, Forecasts]]:
    """Play each repetition of one person to a fit of the others. Give the results by motion, and by arm position too.

    Each such fit has fewer repetitions than the whole one, so the forecast errs on the low side.
    """
    overall, by_position = _Tally(classes), {clip.position: _Tally(classes) for clip in clips if not clip.age}
    for seen, unseen in _splits(clips):
        profile = fit_profile(seen)
        membership = membership_of(profile.combinations, len(classes))
        found = read_stored(np.vstack([clip.moments for clip in unseen]), profile, weights)[:, :-2]
        for clip, own in zip(unseen, np.split(found, np.cumsum([len(clip.moments) for clip in unseen])), strict=False):
            overall.add(clip, own, membership)
            if clip.position and not clip.age:
                by_position[clip.position].add(clip, own, membership)
    # Where only earlier sittings could judge a repetition, its failure may just be that the day has changed.
    today = Counter(classes[label] for clip in clips if not clip.age for label in clip.motions or ())

    def known(tally: _Tally) -> Forecasts:
        return {motion: one for motion, one in tally.forecasts().items() if not (one.fails and today[motion] == 1)}

    return known(overall), {position: known(tally) for position, tally in by_position.items() if known(tally)}
