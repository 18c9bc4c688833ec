"""Turns columns into evidence for each motion. None of its numbers says which sensor or which motion it is about.

A motion is the axis from rest through its centroid, since a lighter or a rising contraction keeps its direction. The
evidence says how far along that axis a column lies, how far from it, and by what margin over the other motions.
Stored deciders have learned these very numbers, so none of them may change. New ones go at the end, where an older
decider is given weights of zero.
"""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from emgvision.arrays import Array
from emgvision.dsp.moments import turned
from emgvision.model.decider import History
from emgvision.model.decider.shares import Unmixer, smallest_combinations
from emgvision.model.fit import Profile

MAX_EFFORT = 3.0
QUICK_S, RECENT_S, LASTING_S, BASELINE_S, SITTING_S = 0.12, 0.27, 1.0, 2.0, 5.0  # the time constants of the averages
_RECENT_POINT = slice(2, 3)  # among the five points that a column is measured at: its recent average
# The rest only keep the numbers within a few units, for the decider to learn from.
_LEAST_DISTANCE = 0.03
_LIGHT, _STRONG = 0.4, 1.3  # the stretch of an axis that counts as on it, where rest is 0 and the centroid 1
_MOST_MARGIN = 2.5
_MOST_EVIDENCE = 6.0
_HALF_ACTIVE, _ACTIVE_SLOPE = 0.25, 10.0  # the fraction of the work at which a motion's prior is even, and its slope


def axis_distances(features: Array, centroids: Array, profile: Profile) -> Array:
    """[columns, centroids]: the distance of `features` from the axis of each of the `centroids`, in a `profile`."""
    position, axes = ((points - profile.rest) @ profile.whitening for points in (features, centroids))
    lengths, products = np.square(axes).sum(axis=1), position @ np.ascontiguousarray(axes.T)
    along = (products * (1 / (lengths + 1e-3))).clip(_LIGHT, _STRONG)
    return (position * position).sum(axis=1, keepdims=True) + along * (along * lengths - 2 * products)


class _Axes(NamedTuple):
    """Where each kind of axis lies among all those of a profile.

    Attributes:
        held: Each motion's, while it is held.
        own: Those, and each motion's in its first moments and at a light effort.
        turned: Each motion's on a band that has turned by one sensor, either way.
        others: Those of the movements to ignore.
        pauses: Those of the pauses.
    """

    held: slice
    own: slice
    turned: slice
    others: slice
    pauses: slice


class Evidence:
    """Measures columns against a person's `profile`.

    Distances are squared Mahalanobis distances, divided by the number of features.
    """

    def __init__(self, profile: Profile) -> None:
        self._profile, self._count = profile, len(profile.combinations)
        # A turned band can make one motion look much like another, but it then looks still more like itself, turned.
        turns = [turned(profile.centroids[0], steps) for steps in (-1, 1) if profile.channels > 1]
        # The rest stands in each of the last three kinds, so that none of them is empty.
        kinds: list[list[Array]] = [
            list(profile.centroids),
            [*turns, profile.rest],
            [profile.rest, profile.others],
            [profile.rest, profile.pauses],
        ]
        ends = [np.vstack(kind) for kind in kinds]
        edges = [0, *accumulate(map(len, ends))]
        self._at = at = _Axes(slice(0, self._count), *(slice(*pair) for pair in pairwise(edges)))
        axes = (np.vstack(ends) - profile.rest) @ profile.whitening
        self._lengths = np.square(axes).sum(axis=1) + np.float32(1e-3)
        self._projection = np.ascontiguousarray(axes.T / self._lengths)
        self._rises = profile.rises.max(axis=1)
        gaps = np.square(axes[at.held, None] - axes[: at.turned.stop]).sum(axis=2)
        to_motions = (gaps[:, at.held] + np.diag(np.full(self._count, np.inf))).min(axis=1)
        distances = to_motions, gaps[:, at.turned].min(axis=1), self._lengths[at.held]
        facts = [self._rises / 3, *(np.log(one + _LEAST_DISTANCE) / 2 for one in distances), *profile.statistics.T]
        facts += [np.log(len(profile.rest)) - 3.5, np.log(self._count) - 1.5]
        self._facts = np.stack(np.broadcast_arrays(*facts), axis=1)[None].astype(np.float32)
        self._unmixer = Unmixer(profile)
        variants = (np.vstack([profile.centroids[0], *profile.variants]) - profile.rest) @ profile.whitening
        self._variant_lengths = np.square(variants).sum(axis=1) + np.float32(1e-3)
        self._variant_projection = np.ascontiguousarray(variants.T / self._variant_lengths)
        self._amplitudes = _amplitude_projection(profile, np.eye(self._count, dtype=np.float32))
        sizes = [[len(labels) - 1, np.log(1 + len(profile.variants))] for labels in profile.combinations]
        self._sizes = np.array([sizes], np.float32)

    def __call__(self, features: Array, history: History) -> Array:
        """[columns, combinations, EVIDENCE_SIZE], from `features` [columns, features] and their `history`."""
        profile, at, columns, count = self._profile, self._at, features.shape[0], self._count
        offsets = features - profile.rest
        position, rises = offsets @ profile.whitening, offsets[:, : profile.channels]
        top = rises.max(axis=1, keepdims=True)
        # The averages weigh a column by how much the muscles work, so that the rest before a movement is forgotten.
        weight = (top * (1 / (0.6 * max(1.0, float(self._rises.min()))))).clip(0.02, 1)
        weight = weight * weight * weight
        quick = history.averaged(position, QUICK_S)
        recent = _weighted_average(position, weight, RECENT_S, history)
        lasting = _weighted_average(position, weight, LASTING_S, history)
        change = quick - history.averaged(position, BASELINE_S)  # a motion comes as a step; a posture stays
        points = [position, quick, recent, lasting, change]
        stacked = np.concatenate(points, axis=1).reshape(columns * len(points), -1)

        from_rest, along = (stacked * stacked).sum(axis=1, keepdims=True), stacked @ self._projection
        across = np.maximum(from_rest - along * along * self._lengths, 0) + _LEAST_DISTANCE
        beyond, short = along - along.clip(_LIGHT, _STRONG), along - 1
        from_axis, from_centroid = (np.log(across + off * off * self._lengths) for off in (beyond, short))
        own, turns, others, pauses = np.split(from_axis, [at.turned.start, at.others.start, at.pauses.start], axis=1)
        distances = np.concatenate([own, from_centroid[:, at.own]], axis=1).reshape(-1, count)
        by_motion = [along[:, at.own].clip(-1, 2.5), own, 2 * _margins(distances), top * (0.5 / self._rises.clip(0.3))]
        by_motion = [part.reshape(columns, -1, count) for part in by_motion]

        to_turn, to_other, to_pause, to_motion = (
            part.min(axis=1, keepdims=True) for part in (turns, others, pauses, own[:, at.held])
        )
        turn_margin = to_motion - to_turn
        shared = [np.log(from_rest + _LEAST_DISTANCE), to_other, to_pause, 2 * turn_margin, 2 * (to_motion - to_pause)]
        shared += [top * (1 / 3), rises.mean(axis=1, keepdims=True) * 0.5, rises.min(axis=1, keepdims=True) * 0.5]
        # What the last seconds say of the sitting as a whole: whether its rest and its movements are still the same.
        at_rest = history.averaged(position * (1 - weight), SITTING_S)
        shared += [np.log((at_rest * at_rest).sum(axis=1, keepdims=True) + _LEAST_DISTANCE)]
        shared += [
            4 * history.averaged(weight * one.reshape(columns, -1)[:, _RECENT_POINT], SITTING_S)
            for one in (turn_margin, to_motion)
        ]
        for_all = np.concatenate([part.reshape(columns, 1, -1) for part in shared], axis=2)
        for_all = for_all + np.zeros((1, count, 1), np.float32)
        parts = [np.concatenate(by_motion, axis=1).transpose(0, 2, 1), for_all, np.repeat(self._facts, columns, axis=0)]
        parts += [np.repeat(self._sizes, columns, axis=0), self._of_variants(stacked, from_rest, columns)]
        parts += self._of_shares(features, offsets, history)
        return np.concatenate(parts, axis=2).clip(-_MOST_EVIDENCE, _MOST_EVIDENCE)

    def _of_variants(self, points: Array, from_rest: Array, columns: int) -> Array:
        """Each point's distance from the nearest of a motion's axes in any sitting or arm position, and its margin."""
        along = points @ self._variant_projection
        reached = along.clip(_LIGHT, _STRONG)
        distances = from_rest + reached * (reached - 2 * along) * self._variant_lengths
        nearest = distances.reshape(points.shape[0], -1, self._count).min(axis=1, keepdims=True)
        nearest = np.log(np.maximum(nearest, 0) + _LEAST_DISTANCE).reshape(-1, self._count)
        both = np.concatenate([nearest, 2 * _margins(nearest)], axis=1)
        return both.reshape(columns, -1, self._count).transpose(0, 2, 1)

    def _of_shares(self, features: Array, offsets: Array, history: History) -> list[Array]:
        """The last number is the log odds that a motion's muscles are the ones that work, before any learning."""
        columns, is_measured = features.shape[0], np.abs(offsets).max(axis=1, keepdims=True) > 0  # else it was missing
        shares = self._unmixer(features, is_measured.astype(np.float32), history)
        amplitudes = _over_rest(features, self._profile) @ self._amplitudes
        # The swing back after a motion is far lighter than the motion was; and everyday life is seldom still.
        loudest = np.maximum(amplitudes.max(axis=1, keepdims=True), 0.05)
        fading = np.log(loudest * loudest / history.averaged(loudest * loudest, LASTING_S))
        busy = (shares.over_tone * 0.5 - 0.5).clip(0, 1)
        lately = [busy, busy * (shares.misfits + 2), busy * np.log(loudest)]
        shared = [shares.shared, fading * 0.5, 3 * history.averaged(np.concatenate(lately, axis=1), SITTING_S)]
        for_all = np.concatenate(shared, axis=1).reshape(columns, 1, -1) + np.zeros((1, self._count, 1), np.float32)
        own = [1.5 * amplitudes, _ACTIVE_SLOPE * (shares.fractions - _HALF_ACTIVE)]
        return [shares.by_motion.transpose(0, 2, 1), for_all, *(one.reshape(columns, -1, 1) for one in own)]


def _weighted_average(values: Array, weight: Array, seconds: float, history: History) -> Array:
    return history.averaged(values * weight, seconds) / history.averaged(weight, seconds)


def _margins(distances: Array) -> Array:
    """How much nearer each of a row's `distances` is than the nearest of the others."""
    nearest = distances.min(axis=1, keepdims=True)
    is_nearest = distances <= nearest
    second = np.where(is_nearest, distances + _MOST_MARGIN, distances).min(axis=1, keepdims=True)
    return np.where(is_nearest, second, nearest) - distances


def amplitudes_of(features: Array, profile: Profile, membership: Array) -> Array:
    """[columns, classes]: 0 at rest, and 1 at the person's usual amplitude for each motion, if it is made alone.

    Args:
        features: [columns, features].
        profile: The person.
        membership: [combinations, classes]: 1 where one of the profile's combinations has a motion.
    """
    return _over_rest(features, profile) @ _amplitude_projection(profile, smallest_combinations(membership))


def _over_rest(features: Array, profile: Profile) -> Array:
    return np.exp(features[:, : profile.channels] * 0.5) - np.exp(profile.rest[: profile.channels] / 2)


def _amplitude_projection(profile: Profile, chosen: Array) -> Array:
    """[channels, n]: onto the mean amplitudes of each column's `chosen` combinations [combinations, n]."""
    rises = chosen.T @ _over_rest(profile.centroids[0], profile) / chosen.sum(axis=0).clip(1)[:, None]
    return (rises.T / (np.square(rises).sum(axis=1) + 1e-9)).astype(np.float32)
