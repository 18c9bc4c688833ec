"""Says in plain words whether a calibration is good, and when a signal no longer looks like it."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from emgvision.arrays import Array
from emgvision.calibration.clips import Clip
from emgvision.calibration.forecast import forecast
from emgvision.calibration.profile import has_rest
from emgvision.cards.decider import DeciderWeights, Profile
from emgvision.cards.verdict import ALIKE_SHARE, Forecast, Verdict, failing_motions
from emgvision.control.fit import Fit
from emgvision.control.rules import DRIFT_DB
from emgvision.dsp.moments import NEPERS_PER_DB

log = logging.getLogger(__name__)

WEAK_DB = 3.0  # twice the power of rest, in the muscle that works most
ALIKE_DISTANCE = 0.15  # between two centroids. The means of two repetitions of one motion are often this far apart.
IDLE_DB = 2.0  # about what a level changes by from one repetition to the next
SHIFTED_CORRELATION = 0.25  # the mean change between neighbours at rest. Within a sitting it stays under 0.1.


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


def has_shifted(rest: Array, fit: Fit) -> bool:
    """Say whether the features at `rest` show that the electrodes no longer lie as they did for `fit`."""
    return abs(fit.rest_change(rest)[1]) > SHIFTED_CORRELATION


def drift(rest: Array | None, is_unknown: bool, fit: Fit, channels: Sequence[str]) -> str | None:
    """Say how a signal differs from its calibration, or give None.

    Args:
        rest: [features] at rest, where enough rest has been seen.
        is_unknown: Whether most of its movements are unknown.
        fit: The calibration.
        channels: The name of each sensor.
    """
    if rest is not None:
        if has_shifted(rest, fit):
            return "neighbouring sensors hear each other otherwise, as when electrodes have shifted"
        changes_db = fit.rest_change(rest)[0]
        if np.abs(changes_db).max() > DRIFT_DB:
            worst = int(np.abs(changes_db).argmax())
            return f"{channels[worst]} rests at a far {'higher' if changes_db[worst] > 0 else 'lower'} level"
    return "most of its movements are unknown" if is_unknown else None


def log_verdict(verdict: Verdict, source: object) -> None:
    """Log the problems and the notes of the `verdict` on the calibration `source`."""
    for problem in verdict.problems:
        log.warning("The calibration (%s) is %s. %s", source, verdict.grade, problem)
    for note in verdict.notes:
        log.warning("About the calibration (%s): %s", source, note)
