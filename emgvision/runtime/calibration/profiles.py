"""Fits a person's profile to labelled examples, in closed form."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from emgvision.arrays import Array
from emgvision.data.model_parts import Profile
from emgvision.events import OTHER, REST, Event, class_index
from emgvision.imaging.settings import BANDS
from emgvision.imaging.stack import COLUMN_TICKS
from emgvision.imaging.trace import Trace
from emgvision.overlaps import Combination
from emgvision.runtime.columns.distances import LIGHT, Lines
from emgvision.runtime.columns.features import PER_CHANNEL, delayed, smoothed, trace_features

RISE_S, FALL_S = 0.6, 0.15  # of an event, that are not its steady part. A cue comes about 0.3 s before the muscle.
SETTLE_S = 0.8  # after an event, before the arm counts as at rest
SHRINKAGE = 0.1  # towards the variances alone, since a few seconds cannot fix every covariance
REPETITION_DB = 1.2  # how much a muscle's level differs from one repetition to the next
KEPT_SHARE = 0.9  # of the columns of unseen repetitions, that lie within the limit before its margin
LIMIT_MARGIN = 1.5
ONE_REPETITION_MARGIN = 3.0  # an unseen repetition lies about this many times as far off as the one that was fitted
MIXED_LIMIT = 12.0  # a mixed centre is only a likeness of the true one, so its limit is wide
_FOLDS = 3
_MAX_OTHER_CENTRES = 16
_OTHER_S = 1.0  # `other` may hold many movements, so each piece of this length is an example of its own


@dataclass(frozen=True, eq=False)
class Example:
    """A stretch in which one combination of motions is held.

    Attributes:
        label: The combination's place in the model's, or None for `other`.
        columns: Its steady columns in its recording.
        features: Their smoothed features.
        source: Which recording it is from, as a number.
    """

    label: int | None
    columns: Array
    features: Array
    source: int = 0


def cut_examples(
    trace: Trace, events: Sequence[Event], classes: Sequence[str], combinations: Sequence[Combination], tick_s: float
) -> tuple[list[Example], Array]:
    """Cut a recording into examples, and the smoothed features of its rest.

    Args:
        trace: The recording, with the person's gains.
        events: Its labels. A motion that is not among `classes` counts as `other`.
        classes: The model's motions.
        combinations: The model's combinations. Any other is left out.
        tick_s: The time of a tick.
    """
    features, whole = trace_features(trace)
    events = [event for event in events if event.motion.casefold() != REST]
    smooth, column_s = smoothed(features, delayed), COLUMN_TICKS * tick_s
    usable = smoothed(whole[:, None].astype(np.float32), delayed)[:, 0] == 1
    times_s, index = (np.arange(len(features)) + 1) * column_s, class_index(classes)
    is_rest, labels_of = usable.copy(), {labels: place for place, labels in enumerate(combinations)}
    edges_s = sorted({edge for event in events for edge in (event.onset_s, event.end_s)})
    under_way: list[set[str]] = [set() for _ in edges_s]
    for event in events:
        is_rest[slice(*np.searchsorted(times_s, [event.onset_s - FALL_S, event.end_s + SETTLE_S]))] = False
        for motions in under_way[slice(*np.searchsorted(edges_s, [event.onset_s, event.end_s]))]:
            motions.add(event.motion.casefold())
    examples = []
    for (start_s, stop_s), motions in zip(pairwise(edges_s), under_way, strict=False):
        steady_s = [start_s + min(RISE_S, (stop_s - start_s) / 2), stop_s - FALL_S]
        columns = np.arange(*np.searchsorted(times_s, steady_s))
        columns = columns[usable[columns]]
        if len(columns) < 2 or not motions:
            continue
        if OTHER in motions or not motions <= index.keys():
            pieces = np.array_split(columns, max(1, round(len(columns) * column_s / _OTHER_S)))
            examples += [Example(None, piece, smooth[piece]) for piece in pieces]
        elif (label := labels_of.get(tuple(sorted(index[motion] for motion in motions)))) is not None:
            examples.append(Example(label, columns, smooth[columns]))
    if not is_rest.any():  # motions back to back: the quietest columns are the nearest thing to rest
        level = np.where(usable, smooth[:, : -(smooth.shape[1] // PER_CHANNEL)].mean(axis=1), np.inf)
        is_rest = usable & (level <= np.sort(level)[len(level) // 100])
    return examples, smooth[is_rest]


def fit_profile(
    examples: Sequence[Example], rest: Array, fallback: Array, combinations: Sequence[Combination]
) -> Profile:
    """Fit each motion's centre, the spread around the centres, and the limit for unknown movements.

    Args:
        examples: At least one of a motion.
        rest: [columns, features] at rest.
        fallback: [combinations, features]: the centres for those that have no example.
        combinations: The model's. One with no example, whose motions all have one, gets the sum of their powers.
    """
    motions = [example for example in examples if example.label is not None]
    profile = _fit_centres(motions, np.median(rest, axis=0), fallback)
    profile = replace(profile, limit=_fit_limit(motions, profile))
    shown = {example.label for example in motions}
    for place, labels in enumerate(combinations):
        if place not in shown and shown.issuperset(labels):
            profile.centres[place] = _mixed(profile.centres[list(labels)])
            profile = replace(profile, limit=max(profile.limit, MIXED_LIMIT))
    # An example of `other` that is no different from a motion, or from rest, would only silence that motion.
    others = np.array([example.features.mean(axis=0) for example in examples if example.label is None])
    if len(others):
        lines = Lines(others, profile)
        nearest = np.minimum(lines.distances(LIGHT).min(axis=1), lines.from_rest[:, 0])
        others = _spread_out(others[nearest > profile.limit / LIMIT_MARGIN**2], profile)
        profile = replace(profile, centres=np.vstack([profile.centres, others]))
    return profile


def _mixed(centres: Array) -> Array:
    levels = centres.shape[1] // PER_CHANNEL * BANDS
    return np.append(np.log10((10 ** centres[:, :levels]).mean(axis=0)), centres[:, levels:].mean(axis=0))


def _fit_centres(examples: Sequence[Example], rest: Array, fallback: Array) -> Profile:
    centres, counts = fallback.astype(np.float64), Counter(example.label for example in examples)
    for label in counts:
        centres[label] = np.mean([example.features.mean(axis=0) for example in examples if example.label == label], 0)
    residuals = np.vstack([example.features - centres[example.label] for example in examples])
    covariance = residuals.T @ residuals / len(residuals)
    covariance += SHRINKAGE * (np.diag(covariance.diagonal() + 1e-3) - covariance)
    # Few repetitions hide how the next one will differ: in each muscle's level, over all its bands.
    channels = len(rest) // PER_CHANNEL
    unseen = (
        np.kron(np.eye(channels), np.ones((BANDS, BANDS))) * (REPETITION_DB / 10) ** 2 * len(counts) / len(examples)
    )
    covariance[: channels * BANDS, : channels * BANDS] += unseen
    whitening = np.linalg.cholesky(np.linalg.inv(covariance))
    return Profile(rest.astype(np.float32), centres.astype(np.float32), whitening.astype(np.float32), limit=1.0)


def _fit_limit(examples: Sequence[Example], profile: Profile) -> float:
    """From repetitions that are left out of the fit: whole recordings where a motion has several, or else events."""
    sources: dict[int | None, list[int]] = {}
    for example in examples:
        sources.setdefault(example.label, []).append(example.source)
    seen: Counter[int | None] = Counter()
    folds = []
    for example in examples:
        own = sorted(set(sources[example.label]))
        rank = own.index(example.source) if len(own) > 1 else seen[example.label]
        folds.append(rank % _FOLDS if len(sources[example.label]) > 1 else None)
        seen[example.label] += 1
    unseen = []
    for fold in set(folds) - {None}:
        fitted = _fit_centres(
            [e for e, f in zip(examples, folds, strict=True) if f != fold], profile.rest, profile.centres
        )
        unseen += [own_distances(e, fitted) for e, f in zip(examples, folds, strict=True) if f == fold]
    if len(unseen) < len(examples) / 2:
        unseen = [ONE_REPETITION_MARGIN * own_distances(example, profile) for example in examples]
    return LIMIT_MARGIN * float(np.quantile(np.concatenate(unseen), KEPT_SHARE))


def own_distances(example: Example, profile: Profile) -> Array:
    """Give the squared distance of each column of `example` from its own motion in `profile`."""
    return Lines(example.features, profile).distances(LIGHT)[:, example.label]


def _spread_out(points: Array, profile: Profile) -> Array:
    """At most _MAX_OTHER_CENTRES of the points, each as far as can be from those before."""
    whitened, chosen = points @ profile.whitening, []
    gaps = np.full(len(points), np.inf)
    for _ in range(min(_MAX_OTHER_CENTRES, len(points))):
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.square(whitened - whitened[chosen[-1]]).sum(axis=1))
    return points[chosen].reshape(-1, len(profile.rest)).astype(np.float32)
