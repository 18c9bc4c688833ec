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
LEVEL_DB = 3.0  # and how much all the levels together may differ, which says little about which motion it is
ONSET_S, ONSET_SEARCH_S = 0.35, (-0.3, 0.8)  # a motion's first moments, and where they may lie around its label's start
# The mean of another repetition lies within this distance 19 times in 20, on BioPatRec's forearms. A person whose own
# repetitions differ more gets a wider limit: one and a half times the distance that three in four of them keep to.
LEAST_LIMIT, KEPT_SHARE, LIMIT_MARGIN = 0.8, 0.75, 1.5
ONE_RECORDING_MARGIN = LIMIT_MARGIN**2  # one recording hides how posture and contact change from one to the next
ONE_REPETITION_LIMIT = 2.0  # with one repetition, the centre itself is as far off as the next repetition is
MIXED_LIMIT = 6.0  # a mixed centre is only a likeness of the true one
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
        onset: The mean features of its first moments, where it rose from rest.
    """

    label: int | None
    columns: Array
    features: Array
    source: int = 0
    onset: Array | None = None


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
    for (start_s, stop_s), motions, before in zip(pairwise(edges_s), under_way, [set(), *under_way], strict=False):
        steady_s = [start_s + min(RISE_S, (stop_s - start_s) / 2), stop_s - FALL_S]
        columns = np.arange(*np.searchsorted(times_s, steady_s))
        columns = columns[usable[columns]]
        if len(columns) < 2 or not motions:
            continue
        if OTHER in motions or not motions <= index.keys():
            pieces = np.array_split(columns, max(1, round(len(columns) * column_s / _OTHER_S)))
            examples += [Example(None, piece, smooth[piece]) for piece in pieces]
        elif (label := labels_of.get(tuple(sorted(index[motion] for motion in motions)))) is not None:
            first = round(start_s / column_s)
            has_risen = not before and first > 0 and usable[first : columns[0] + 1].all()
            onset = _onset(features, first, smooth[columns].mean(axis=0), column_s) if has_risen else None
            examples.append(Example(label, columns, smooth[columns], onset=onset))
    if not is_rest.any():  # motions back to back: the quietest columns are the nearest thing to rest
        level = np.where(usable, smooth[:, : -(smooth.shape[1] // PER_CHANNEL)].mean(axis=1), np.inf)
        is_rest = usable & (level <= np.sort(level)[len(level) // 100])
    return examples, smooth[is_rest]


def _onset(features: Array, first: int, held: Array, column_s: float) -> Array:
    """The mean features from where the levels are half way up, near the column `first`, to those when `held`."""
    earliest, latest = (max(0, first + round(seconds / column_s)) for seconds in ONSET_SEARCH_S)
    levels = features[earliest:latest, : -(len(held) // PER_CHANNEL)]
    low = levels[: max(1, (first - earliest) // 2)].mean(axis=0)
    rise = held[: len(low)] - low
    shares = ((levels - low) @ rise / (rise @ rise + 1e-9)).clip(0, 1)
    start = earliest + int(np.argmin(np.cumsum(np.append(0, shares[:-1] - 0.5))))
    return features[start : start + round(ONSET_S / column_s)].mean(axis=0)


def fit_profile(
    examples: Sequence[Example], rest: Array, fallback: Profile | None, combinations: Sequence[Combination]
) -> Profile:
    """Fit each motion's centre, the spread around the centres, and the limit for unknown movements.

    Args:
        examples: At least one of a motion.
        rest: [columns, features] at rest.
        fallback: Gives the centres of the motions that have no example.
        combinations: The model's. One with no example, whose motions all have one, is mixed from theirs.
    """
    motions, resting = [example for example in examples if example.label is not None], np.median(rest, axis=0)
    nowhere = np.tile(resting, (len(combinations), 1))
    profile = _fit_centres(motions, resting, fallback.centres if fallback else nowhere)
    profile = replace(profile, limit=_fit_limit(motions, profile))
    shown, line_limits = {example.label for example in motions}, np.ones(len(combinations), np.float32)
    for place, labels in enumerate(combinations):
        if onsets := [example.onset for example in motions if example.label == place and example.onset is not None]:
            profile.onsets[place] = np.mean(onsets, axis=0)
        elif place not in shown and shown.issuperset(labels):
            profile.centres[place] = profile.onsets[place] = _mixed(profile.centres[list(labels)])
            line_limits[place] = max(1, MIXED_LIMIT / profile.limit)
    profile = replace(profile, line_limits=line_limits)
    # An example of `other` that is no different from a motion, or from rest, would only silence that motion.
    others = np.array([example.features.mean(axis=0) for example in examples if example.label is None])
    if len(others):
        lines = Lines(others, profile)
        nearest = np.minimum(lines.from_motions(LIGHT).min(axis=1), lines.from_rest[:, 0])
        profile = replace(profile, others=_spread_out(others[nearest > LEAST_LIMIT / LIMIT_MARGIN], profile))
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
    covariance[: channels * BANDS, : channels * BANDS] += unseen + (LEVEL_DB / 10) ** 2
    whitening = np.linalg.cholesky(np.linalg.inv(covariance))
    held = centres.astype(np.float32)
    return Profile(rest.astype(np.float32), held, held.copy(), held[:0], whitening.astype(np.float32), limit=1.0)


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
        unseen += [_own_distance(e, fitted) for e, f in zip(examples, folds, strict=True) if f == fold]
    if len(unseen) < len(examples) / 2:
        return ONE_REPETITION_LIMIT
    margin = LIMIT_MARGIN if len({example.source for example in examples}) > 1 else ONE_RECORDING_MARGIN
    return max(LEAST_LIMIT, margin * float(np.quantile(unseen, KEPT_SHARE)))


def _own_distance(example: Example, profile: Profile) -> float:
    return float(Lines(example.features.mean(axis=0, keepdims=True), profile).distances(LIGHT)[0, example.label])


def _spread_out(points: Array, profile: Profile) -> Array:
    """At most _MAX_OTHER_CENTRES of the points, each as far as can be from those before."""
    whitened, chosen = points @ profile.whitening, []
    gaps = np.full(len(points), np.inf)
    for _ in range(min(_MAX_OTHER_CENTRES, len(points))):
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.square(whitened - whitened[chosen[-1]]).sum(axis=1))
    return points[chosen].reshape(-1, len(profile.rest)).astype(np.float32)
