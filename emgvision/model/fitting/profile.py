"""Fits a person's profile to labelled clips, in closed form."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from emgvision.arrays import Array
from emgvision.dsp.moments import BANDS, COLUMN_S, NEPERS_PER_DB, channels_in, decider_features, powers
from emgvision.model.fit import Profile
from emgvision.model.fitting.clips import IGNORED, Clip

# A few repetitions hide how the next one will differ. These spreads are added to the measured one.
REPETITION_DB, REPETITION_CORRELATION = 0.7, 0.25  # in one muscle's level, and in a pair's correlation
EFFORT_DB = 2.0  # in all the levels together, which says little about which motion it is
LIGHT_POWER = 0.2  # of a motion's usual power, at a light effort: under half its amplitude
_LIGHTEST_SHARE = 0.4  # of a motion's columns, from which its light effort is worked out
LEAST_REST_COLUMNS = round(0.5 / COLUMN_S)
_QUIETEST_SHARE = 0.03  # of the columns stand in for rest, where the labels leave none
# The covariance is shrunk towards its diagonal, the more so the fewer columns there are to each feature.
_MOST_SHRINKAGE, _COLUMNS_PER_SAMPLE = 0.6, 2
_LEAST_VARIANCE = 0.01  # of a feature that never changes, such as the correlation of a channel with its copy
_ENOUGH_REPETITIONS = 5  # more than these say nothing new to the decider
# A sum of two motions varies less than the real pair, and lies off its centroid. So the decider is told of variances
# this many times as large, within a repetition and between repetitions. Chosen on people who are not reported on.
_MIXED_WITHIN, _MIXED_BETWEEN = 1.65, 2.7
_MOST_OTHERS = 16
_MOST_VARIANTS = 8  # of each motion. Each costs a controller's step about as much as a further motion's axis.
# A pause or `other` may hold many movements, so each piece this long is an example.
_OTHER_COLUMNS = round(0.5 / COLUMN_S)
_BETWEEN_DAYS = 0.5  # of an earlier sitting's offset counts as spread. The rest is left to its variant.
_MOST_EARLIER = 2.0  # times the newest sitting's weight, in the covariance


def fit_profile(clips: Sequence[Clip]) -> Profile:
    """Fit the rest, each combination's centroids and the spread around them. Some of `clips` must hold motions.

    The rest and the centroids are those of the newest sitting that has them. Earlier ones add their variants, and show
    how far a motion spreads.
    """
    everything = [clip for clip in clips if clip.motions]
    combinations = sorted({clip.motions or () for clip in everything}, key=lambda labels: (len(labels), labels))
    own_clips = [[clip for clip in everything if clip.motions == motions] for motions in combinations]
    ages = [min(clip.age for clip in own) for own in own_clips]
    motions = [clip for own, age in zip(own_clips, ages, strict=True) for clip in own if clip.age == age]
    labels = np.array([combinations.index(clip.motions or ()) for clip in motions])
    newest = [clip for clip in clips if clip.age <= min(ages)]
    resting_moments, resting = _rest(newest)
    rest, means = np.median(resting, axis=0), np.array([_means(clip, resting_moments) for clip in motions])
    centroids = np.stack([means[labels == label].mean(axis=0) for label in range(len(combinations))], axis=1)
    residuals = [clip.features[clip.moving] - centroids[0, label] for clip, label in zip(motions, labels, strict=True)]
    counts = np.bincount(labels).clip(max=_ENOUGH_REPETITIONS)
    earlier = [
        clip.features[clip.moving] - (1 - _BETWEEN_DAYS) * centre - _BETWEEN_DAYS * centroid
        for own, age, centroid in zip(own_clips, ages, centroids[0], strict=True)
        for group, centre in _groups([clip for clip in own if clip.age > age])
        for clip in group
    ]
    whitening = _whitening(residuals, earlier, counts.mean())

    def distances(offsets: Array) -> Array:
        return np.square(offsets @ whitening).sum(axis=1)

    within = np.bincount(labels, [distances(own).mean() for own in residuals]) / np.bincount(labels)
    between = np.bincount(labels, distances(means[:, 0] - centroids[0, labels])) / np.bincount(labels)
    is_mixed = np.bincount(labels, [clip.is_mixed for clip in motions]) > 0
    within, counts = np.where(is_mixed, _MIXED_WITHIN * within, within), np.where(is_mixed, 1, counts)
    at_rest = np.median(distances(resting - rest))
    spreads = within, np.where(is_mixed, _MIXED_BETWEEN * between, between), between.mean(), at_rest
    unrest = 2 * (resting - rest)[:, : channels_in(len(rest))].max(axis=1).std()
    statistics = np.stack(
        np.broadcast_arrays(*(np.log(one + _LEAST_VARIANCE) / 2 for one in spreads), unrest, 1 / counts), axis=1
    )
    ignored = [clip.features[clip.steady] for clip in clips if clip.motions == IGNORED]
    if sum(map(len, ignored)):  # their mean is one more example, free of what is chance in each piece
        ignored.append(np.tile(np.vstack(ignored).mean(axis=0), (_OTHER_COLUMNS, 1)))
    others, pauses = (
        _spread_out(parts, rest, whitening) for parts in (ignored, [clip.features[clip.pausing] for clip in newest])
    )
    arrays = rest, centroids, others, pauses, whitening, statistics, _variants(own_clips, centroids[0], whitening)
    return Profile(tuple(combinations), *(values.astype(np.float32) for values in arrays))


def _groups(clips: Sequence[Clip]) -> list[tuple[list[Clip], Array]]:
    """The clips of each sitting and arm position, with their centroids.

    Labels may name no positions. So in the newest sitting, a recording that repeats a motion is a group of its own.
    """
    counts = Counter(clip.recording for clip in clips)
    groups: dict[object, list[Clip]] = {}
    for clip in clips:
        recording = clip.recording if not clip.age and counts[clip.recording] > 1 else None
        groups.setdefault((clip.age, clip.position, recording), []).append(clip)
    return [(own, np.mean([clip.held for clip in own], axis=0)) for own in groups.values()]


def _variants(own_clips: Sequence[Sequence[Clip]], centroids: Array, whitening: Array) -> Array:
    chosen = []
    for own, centroid in zip(own_clips, centroids, strict=True):
        points = np.array([centre for _, centre in _groups(own)])
        chosen.append(_furthest(points[: len(points) * (len(points) > 1)], centroid, whitening, _MOST_VARIANTS))
    count = max(map(len, chosen))
    filled = [[*own, *[centroid] * (count - len(own))] for own, centroid in zip(chosen, centroids, strict=True)]
    return np.array(filled).swapaxes(0, 1)


def has_rest(clips: Sequence[Clip]) -> bool:
    """Whether the labels of `clips` leave enough rest to measure it."""
    return sum(len(clip.resting) for clip in clips) >= LEAST_REST_COLUMNS


def _rest(clips: Sequence[Clip]) -> tuple[Array, Array]:
    """The mean moments at rest, and the features of its columns."""
    if has_rest(clips):
        columns = [clip.resting for clip in clips]
    else:
        loudness = [
            np.nan_to_num(clip.features[:, : channels_in(clip.moments.shape[1])].mean(axis=1), nan=np.inf)
            for clip in clips
        ]
        ordered = np.sort(np.concatenate(loudness))
        columns = [np.flatnonzero(own <= ordered[int(_QUIETEST_SHARE * len(ordered))]) for own in loudness]
    chosen = [(clip, own) for clip, own in zip(clips, columns, strict=True) if len(own)]
    moments = np.median(np.vstack([clip.moments[own] for clip, own in chosen]), axis=0)
    return moments, np.vstack([clip.features[own] for clip, own in chosen])


def _means(clip: Clip, resting_moments: Array) -> Array:
    """The mean features while a motion is held, in its first moments, and as they would be at a light effort."""
    power = powers(clip.moments[clip.steady]).sum(axis=(1, 2))
    is_quiet = power <= np.quantile(power, _LIGHTEST_SHARE)  # in a ramp these are light already, and are left so
    share = min(1.0, LIGHT_POWER * float(power.mean() / power[is_quiet].mean()))
    light = decider_features(share * clip.moments[clip.steady[is_quiet]] + (1 - share) * resting_moments)
    rising = clip.features[clip.rising].mean(axis=0) if len(clip.rising) else clip.held
    return np.array([clip.held, rising, light.mean(axis=0)])


def _whitening(newest: Sequence[Array], earlier: Sequence[Array], repetitions: float) -> Array:
    """From the residuals of the newest sitting's repetitions, and of the earlier ones'."""
    parts = [np.vstack(own) for own in (newest, earlier) if own]
    size, channels = parts[0].shape[1], channels_in(parts[0].shape[1])
    weights = np.minimum([len(own) for own in parts], len(parts[0]) * _MOST_EARLIER)
    covariance = np.average([own.T @ own / len(own) for own in parts], axis=0, weights=weights).astype(np.float64)
    shrinkage = min(_MOST_SHRINKAGE, _COLUMNS_PER_SAMPLE * size / sum(map(len, parts)))
    covariance += shrinkage * (np.diag(covariance.diagonal() + _LEAST_VARIANCE) - covariance)
    # Few repetitions hide how the next one will differ: in each muscle's level, and in the effort.
    unseen = np.eye(channels) * REPETITION_DB**2 / repetitions + EFFORT_DB**2
    covariance[:channels, :channels] += unseen * NEPERS_PER_DB**2
    covariance += np.diag(REPETITION_CORRELATION**2 * (np.arange(size) >= BANDS * channels))
    return (np.linalg.cholesky(np.linalg.inv(covariance)) / np.sqrt(size)).astype(np.float32)


def _spread_out(stretches: Sequence[Array], rest: Array, whitening: Array) -> Array:
    """The centroids of those pieces of the features `stretches` that differ most."""
    pieces = [own[: len(own) // _OTHER_COLUMNS * _OTHER_COLUMNS] for own in stretches]
    points = np.vstack([np.empty((0, len(rest))), *pieces]).reshape(-1, _OTHER_COLUMNS, len(rest)).mean(axis=1)
    return _furthest(points, rest, whitening, _MOST_OTHERS)


def _furthest(points: Array, origin: Array, whitening: Array, count: int) -> Array:
    """Up to `count` of the `points`, each as far as can be from the `origin` and from those before it."""
    whitened, chosen = (points - origin) @ whitening, []
    gaps = np.square(whitened).sum(axis=1)
    for _ in range(min(count, len(points))):
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.square(whitened - whitened[chosen[-1]]).sum(axis=1))
    return points[chosen]
