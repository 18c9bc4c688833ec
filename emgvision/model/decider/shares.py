"""Takes a column apart into the person's motions, and tells what has come on top of a lasting tone.

Muscles fire independently, so their powers and covariances add. A column over rest is therefore a sum of each motion's
own. That holds in a co-contraction too, where the column lies near no motion's axis. Few sensors allow many such sums,
so only the simplest are weighed against each other: two motions, or one on top of what was there before.
"""

from functools import cache
from typing import NamedTuple, Self

import numpy as np

from emgvision.arrays import Array
from emgvision.dsp.moments import BANDS, channel_pairs, channels_in
from emgvision.events import membership_of
from emgvision.model.decider import History
from emgvision.model.fit import Profile

SMOOTHING_S = 0.07
TONE_S = 1.5  # the tone takes about this long to follow a rise of 3 dB, and ten times as long for one of 30 dB
# The background is what a motion comes on top of. It takes in 0.4 of a usual effort within 1.5 s, and a whole one in 8.
BACKGROUND_S, _BACKGROUND_SLOPE, _MOST_WORK = 0.7, 12.0, 2.0
_BACKGROUND_HOLD = 0.01  # the error that it costs to take the background away, or to double it
_RIDGE = 0.01  # keeps the shares of two motions that look alike finite
_SHARPNESS = 10.0  # a sum is believed by its error to this power, as if that were the mean of 20 independent ones
_CROSSTALK = 0.03  # of the sensors' mean power. A sensor that is quieter than this counts for no more.
_LEAST_SHARE = 0.003  # of a motion's usual power: an effort of 5 %
_LEAST_ERROR = 0.003  # the mean square of the features' relative errors, that chance alone gives
_MOST_RISE = 12.0  # as a log of power: about 50 dB
_TINY = 1e-20


class Shares(NamedTuple):
    """What the decider reads of them.

    Attributes:
        by_motion: [columns, n, combinations].
        shared: [columns, n]: about the column as a whole.
        fractions: [columns, combinations]: each one's part in all the muscles' work, from 0 to 1.
        over_tone: [columns, 1]: how far the level has risen over the tone, as a log of power.
        misfits: [columns, 2]: the log of the part that is left unexplained on top of the background, and by a pair.
    """

    by_motion: Array
    shared: Array
    fractions: Array
    over_tone: Array
    misfits: Array


def additive(features: Array) -> Array:
    """`features` [rows, features] as values that add: powers in place of levels, covariances of correlations."""
    channels = channels_in(features.shape[1])
    scales = np.exp(features[:, : BANDS * channels] @ _log_scales(channels))
    if channels == 1:
        return scales
    own, of_pairs = np.split(scales, [BANDS * channels], axis=1)
    return np.concatenate([own, of_pairs * np.tanh(features[:, BANDS * channels :] * 0.5)], axis=1)


@cache
def _log_scales(channels: int) -> Array:
    """From the levels and the bands' shares to the logs of each power, and of each pair's geometric mean power."""
    each, pairs = np.eye(channels), channel_pairs(channels)
    of_pairs = np.kron([[0.5], [0], [0]], each[:, pairs[:, 0]] + each[:, pairs[:, 1]])
    return np.hstack([np.kron([[1, 1, 1], [0, 1, 0], [0, 0, 1]], each), of_pairs]).astype(np.float32)


def smallest_combinations(membership: Array) -> Array:
    """[combinations, classes]: 1 for those that show a motion best. That is itself alone, or else its smallest ones."""
    sizes = membership.sum(axis=1, keepdims=True)
    return membership * (sizes == np.where(membership, sizes, np.inf).min(axis=0))


class Unmixer:
    """Finds the shares of a `profile`'s motions."""

    def __init__(self, profile: Profile) -> None:
        self._channels, self._rest = profile.channels, additive(profile.rest[None])
        membership = membership_of(profile.combinations, 1 + max(map(max, profile.combinations)))
        is_part = smallest_combinations(membership).any(axis=1)
        templates = additive(profile.centroids[0, is_part]) - self._rest
        self._templates, self._count = templates, len(templates)
        self._products = (templates[:, None] * templates).reshape(-1, templates.shape[1])
        # A combination is read by the parts that lie within it.
        holds = (membership[is_part] @ (1 - membership.T) == 0).astype(np.float32)
        self._to_combinations = np.ascontiguousarray(holds.T / holds.sum(axis=0)[:, None])
        self._sizes = holds.sum(axis=0)[None]
        strongest = templates[:, : self._channels].max(axis=0, keepdims=True)
        self._per_strongest = 1 / (
            strongest.clip(0) + _CROSSTALK * strongest.max().clip(0) + self._rest[:, : self._channels]
        )
        self._blur = (np.eye(self._channels) + _CROSSTALK / self._channels).astype(np.float32)

    def __call__(self, features: Array, is_measured: Array, history: History) -> Shares:
        """The shares of `features` [columns, features]. Only a column that `is_measured` may become the tone."""
        channels, columns, rest = self._channels, features.shape[0], self._rest[:, : self._channels]
        over_rest = history.averaged(additive(features) - self._rest, SMOOTHING_S)
        power = np.maximum(over_rest[:, :channels] + rest, _TINY)
        rises = np.log(power * (1 / rest)).clip(0, _MOST_RISE)
        # Both are averages in which the quietest moments count most: a minimum that is smooth, and forgets.
        quietness = np.exp(-rises.max(axis=1, keepdims=True) - rises.mean(axis=1, keepdims=True)) * is_measured
        tone = np.log(np.maximum(_quiet_average(power, quietness, TONE_S, history) * (1 / rest), 1))
        work = (over_rest[:, :channels] * self._per_strongest).max(axis=1, keepdims=True).clip(0, _MOST_WORK)
        background = _quiet_average(over_rest, np.exp(-_BACKGROUND_SLOPE * work) * is_measured, BACKGROUND_S, history)
        # Each error counts relative to the size of its value.
        levels = np.log((power + rest) @ self._blur)
        weights = np.exp(levels @ (-2 * _log_scales(channels)[:channels])) * (1 / self._rest.size)

        by_part, overall, shares = self._explained(over_rest, background, weights)
        by_motion = self._to_combinations @ np.concatenate(by_part, axis=1).reshape(self._count, -1)
        about_sums = np.concatenate(overall, axis=1).reshape(-1, columns).transpose(1, 0)
        over_tone = (rises - tone).max(axis=1, keepdims=True)
        # By the geometric mean, a pair has no part unless both of its motions do.
        parts = shares / (shares.sum(axis=0, keepdims=True) + _LEAST_SHARE) + _LEAST_SHARE
        return Shares(
            by_motion.reshape(self._sizes.size, -1, columns).transpose(2, 1, 0),
            np.concatenate([about_sums, over_tone * 0.5, tone.max(axis=1, keepdims=True) * 0.5], axis=1),
            np.exp(self._to_combinations @ np.log(parts).reshape(self._count, -1)).transpose(1, 0) * self._sizes,
            over_tone,
            about_sums[:, :2],
        )

    def _explained(self, column: Array, background: Array, weights: Array) -> tuple[list[Array], list[Array], Array]:
        """Evidence on each part, evidence on the whole, and each part's share. All are [parts or 1, 1, columns]."""
        count, columns = self._count, column.shape[0]

        def total(values: Array) -> Array:
            return values.sum(axis=1, keepdims=True).reshape(1, 1, columns)

        def along(rows: Array, values: Array) -> Array:
            return (rows @ values.transpose(1, 0)).reshape(count, -1, columns)

        weighed, weighed_back = column * weights, background * weights
        size, back_size, shared = total(weighed * column), total(weighed_back * background), total(weighed * background)
        targets, back_targets = along(self._templates, weighed), along(self._templates, weighed_back)
        lengths = along(np.square(self._templates) * (1 + _RIDGE), weights) + _TINY

        alone, beneath = np.maximum(targets / lengths, 0), np.maximum(back_targets / lengths, 0)
        single, back = _Errors.of(size - alone * targets), _Errors.of(back_size - beneath * back_targets)
        beneath = beneath * back.beliefs / back.beliefs.sum(axis=0, keepdims=True)
        held = shared + _BACKGROUND_HOLD, back_size + _BACKGROUND_HOLD
        on_top, scale, explained = _best_sum(targets, lengths, *held, back_targets)
        added = _Errors.of(size + _BACKGROUND_HOLD - explained)
        others = targets.reshape(1, count, columns), lengths.reshape(1, count, columns)
        first, _, explained = _best_sum(targets, lengths, *others, along(self._products, weights))
        errors = np.log(np.maximum(size - explained, 0) + _LEAST_ERROR)
        paired = _Errors(own := errors.min(axis=1, keepdims=True), own.min(axis=0, keepdims=True))

        # Beforehand, each motion is as likely to come on top of the background as with any second motion.
        least = np.minimum(added.least, paired.least)
        in_pair, in_top = np.exp(_SHARPNESS * (least - errors)), np.exp(_SHARPNESS * (least - added.logs)) * count
        shares = 2 * (in_pair * first).sum(axis=1, keepdims=True) + in_top * on_top
        shares = shares + beneath * (in_top * scale).sum(axis=0, keepdims=True)
        shares = shares / (in_pair.sum(axis=1, keepdims=True) + in_top).sum(axis=0, keepdims=True)

        whole, log_size = shares.sum(axis=0, keepdims=True), np.log(size + _LEAST_ERROR)
        by_part = [1.5 * np.sqrt(one) for one in (shares, alone, on_top, beneath)]
        by_part += [one.logs - one.least for one in (single, added, paired, back)]
        by_part += [single.logs - log_size, added.logs - log_size]
        overall = [one.least - log_size for one in (added, paired, single)]
        log_back_size = np.log(back_size + _LEAST_ERROR)
        overall += [log_back_size - log_size, back.least - log_back_size, least * 0.5 + 2, 1.5 * np.sqrt(whole)]
        return by_part, overall, shares


class _Errors(NamedTuple):
    """The `logs` of what is left unexplained with each part, and the `least` of them."""

    logs: Array
    least: Array

    @classmethod
    def of(cls, squares: Array) -> Self:
        return cls(logs := np.log(np.maximum(squares, 0) + _LEAST_ERROR), logs.min(axis=0, keepdims=True))

    @property
    def beliefs(self) -> Array:
        return np.exp(_SHARPNESS * (self.least - self.logs))


def _best_sum(
    target: Array, length: Array, other_target: Array, other_length: Array, shared: Array
) -> tuple[Array, ...]:
    """Non-negative least squares of two vectors, in closed form: both factors, and the square that they explain.

    Args:
        target: The first one's product with what is to be explained.
        length: Its product with itself.
        other_target: The same for the second.
        other_length: The same.
        shared: Their product with each other.
    """
    overlap = shared / other_length
    first = np.maximum((target - overlap * other_target) / (length - overlap * shared + _TINY), 0)
    second = np.maximum(other_target / other_length - overlap * first, 0)
    first = np.maximum((target - shared * second) / length, 0)
    return first, second, first * target + second * other_target


def _quiet_average(values: Array, quietness: Array, seconds: float, history: History) -> Array:
    return history.averaged(values * quietness, seconds) / (history.averaged(quietness, seconds) + _TINY)
