"""How well detected events match the true ones."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Mapping, Sequence
from statistics import mean, median
from typing import Any

import numpy as np

from emgvision.events import Event, class_index, degree_of_freedom, overlap

MIN_OVERLAP = 0.5
Outcome = tuple[Sequence[Event], Sequence[Event]]  # the true and the detected events of one recording


def match(truth: Sequence[Event], found: Sequence[Event], *, any_motion: bool = False) -> list[tuple[Event, Event]]:
    """Pair `truth` and `found` one to one, best first, where they overlap by half: of one motion, or `any_motion`."""
    found = sorted(found, key=lambda event: event.onset_s)
    onsets = [event.onset_s for event in found]
    candidates = [
        (overlap(true, found[j]), i, j)
        for i, true in enumerate(truth)
        for j in range(bisect_left(onsets, true.onset_s - true.duration_s), bisect_right(onsets, true.end_s))
        if any_motion or true.motion.casefold() == found[j].motion.casefold()
    ]
    taken: dict[int, int] = {}
    used = set()
    for value, i, j in sorted(candidates, reverse=True):
        if value >= MIN_OVERLAP and i not in taken and j not in used:
            taken[i] = j
            used.add(j)
    return [(truth[i], found[j]) for i, j in sorted(taken.items())]


def rates(matched: int, events: int, detections: int) -> dict[str, float]:
    """Precision, recall and F1 from the number `matched` among so many `events` and `detections`."""
    return {
        "precision": matched / max(1, detections),
        "recall": matched / max(1, events),
        "f1": 2 * matched / max(1, events + detections),
    }


def event_metrics(
    outcomes: Sequence[Outcome], classes: Sequence[str], mean_angles_deg: Mapping[str, float]
) -> dict[str, Any]:
    """Score the `outcomes` of these `classes`. The onset error is a median.

    Angle errors are over the matched events that have a true angle, beside those of guessing `mean_angles_deg`.
    """
    pairs = [pair for truth, found in outcomes for pair in match(truth, found)]
    truths, detections = ([event for outcome in outcomes for event in outcome[side]] for side in (0, 1))
    overall = rates(len(pairs), len(truths), len(detections))
    angles = [
        (true.angle_deg, found.angle_deg, mean_angles_deg.get(found.motion))
        for true, found in pairs
        if true.angle_deg is not None and found.angle_deg is not None
    ]
    by_motion = {}
    for motion in classes:
        counts = [
            sum(event.motion.casefold() == motion.casefold() for event in events)
            for events in ([true for true, _ in pairs], truths, detections)
        ]
        by_motion[motion] = {"events": counts[1], **rates(*counts)}
    return {
        "events": len(truths),
        "detections": len(detections),
        "event_f1": overall["f1"],
        "precision": overall["precision"],
        "recall": overall["recall"],
        "onset_error_ms": 1000 * median(abs(true.onset_s - found.onset_s) for true, found in pairs) if pairs else None,
        "angle_mae_deg": mean_or_none([abs(true - ours) for true, ours, _ in angles]),
        "angle_mae_mean_guess_deg": mean_or_none([abs(true - guess) for true, _, guess in angles if guess is not None]),
        "by_motion": by_motion,
        "confusion": confusion(outcomes, classes, lambda motion: motion),
        "confusion_by_degree_of_freedom": confusion(outcomes, classes, degree_of_freedom),
    }


def confusion(outcomes: Sequence[Outcome], classes: Sequence[str], group: Callable[[str], str]) -> dict[str, Any]:
    """The confusion matrix of `outcomes`, between the names that `group` gives to the `classes`.

    Rows are true and columns detected. The last column counts misses, and the last row detections in rest.
    """
    labels = list(dict.fromkeys(map(group, classes)))
    slot = {key: labels.index(group(classes[index])) for key, index in class_index(classes).items()}
    counts = np.zeros((len(labels) + 1, len(labels) + 1), int)
    for truth, found in outcomes:
        for event in truth:
            counts[slot[event.motion.casefold()], -1] += 1
        for event in found:
            counts[-1, slot[event.motion.casefold()]] += 1
        for true, detected in match(truth, found, any_motion=True):
            row, column = slot[true.motion.casefold()], slot[detected.motion.casefold()]
            counts[[row, row, -1], [column, -1, column]] += [1, -1, -1]
    return {"labels": labels, "counts": counts.tolist()}


def mean_or_none(values: Sequence[float]) -> float | None:
    """The mean of `values`, or None where there are none."""
    return float(mean(values)) if values else None
