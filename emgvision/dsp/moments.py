"""What is known of each column: the second moments of the filtered signal, and the features that are made of them.

A row of moments holds each channel's power in each band, and then the covariances of pairs of channels. Independent
signals add in them. The decider and the angles read the features, so stored models depend on these very numbers.
"""

from functools import cache

import numpy as np

from emgvision.arrays import Array

BANDS = 3
COLUMN_S = 0.05  # between two rows of a stored recording
WINDOW_S = 2 * COLUMN_S  # a row is the mean over this time
NEPERS_PER_DB = np.log(10) / 10  # the decider's features are natural logs of power
_MOST_PAIRS = 128  # all the pairs of 16 channels. Of more channels, only neighbours are paired.
# These two keep the features within a few units, for a network to learn from.
_FLOOR = 1e-5  # of power: 50 dB under the usual level
_MOST_CORRELATION = 0.97


@cache
def channel_pairs(channels: int) -> Array:
    """[pairs, 2]: the pairs of `channels` that have a covariance, nearest neighbours in a ring first."""
    reach = min(channels // 2, _MOST_PAIRS // channels)
    pairs = {
        frozenset((one, (one + apart) % channels)): None for apart in range(1, reach + 1) for one in range(channels)
    }
    return np.array([sorted(pair) for pair in pairs], np.int64).reshape(-1, 2)


@cache
def channels_in(size: int) -> int:
    """The number of channels whose row of moments has this `size`."""
    return next(count for count in range(1, size + 1) if BANDS * count + len(channel_pairs(count)) == size)


def powers(moments: Array) -> Array:
    """[..., channels, bands], the powers among `moments`."""
    channels = channels_in(moments.shape[-1])
    return moments[..., : channels * BANDS].reshape(*moments.shape[:-1], channels, BANDS)


def amplified(moments: Array, gains: Array) -> Array:
    """`moments` as they would be with each channel's signal multiplied by its one of `gains` [..., channels]."""
    first, second = channel_pairs(gains.shape[-1]).T
    factors = np.concatenate(
        [np.repeat(gains * gains, BANDS, axis=-1), gains[..., first] * gains[..., second]], axis=-1
    )
    return moments * factors.astype(np.float32)


def of_channels(moments: Array, chosen: Array) -> Array:
    """The `moments` of the `chosen` channels, in that order. A pair that was not measured has no covariance."""
    columns = places_of_channels(channels_in(moments.shape[-1]), chosen)
    return moments[..., columns] * (columns >= 0)


def places_of_channels(channels: int, order: Array) -> Array:
    """Where the moments of the channels in `order` lie among those of all the `channels`, and -1 for none."""
    places, (first, second) = np.full((channels, channels), -1), channel_pairs(channels).T
    places[first, second] = places[second, first] = channels * BANDS + np.arange(len(first))
    return np.append(order[:, None] * BANDS + np.arange(BANDS), places[tuple(order[channel_pairs(len(order))].T)])


def decider_features(moments: Array) -> Array:
    """The features of `moments` [columns, moments]. They have the same shape.

    They are each channel's level, then the share of its lowest band, then that of its highest, all as natural logs of
    power; and then each pair's correlation, as twice its Fisher transform.
    """
    channels = channels_in(moments.shape[1])
    sums, differences, products = _feature_matrices(channels)
    levels = np.log(moments[:, : channels * BANDS] @ sums + _FLOOR)
    if channels == 1:
        return levels @ differences
    correlations = (moments[:, channels * BANDS :] * np.exp(levels @ products)).clip(
        -_MOST_CORRELATION, _MOST_CORRELATION
    )
    return np.concatenate([levels @ differences, np.log((1 + correlations) / (1 - correlations))], axis=1)


@cache
def _feature_matrices(channels: int) -> tuple[Array, Array, Array]:
    """From powers to totals, lowest and highest bands; from their logs to features, and to each pair's normaliser."""
    each, pairs = np.eye(channels), channel_pairs(channels)
    sums = np.hstack([np.kron(each, bands[:, None]) for bands in (np.ones(BANDS), *np.eye(BANDS)[[0, -1]])])
    differences = np.kron([[1, -1, -1], [0, 1, 0], [0, 0, 1]], each)
    products = np.kron([[-0.5], [0], [0]], each[:, pairs[:, 0]] + each[:, pairs[:, 1]])
    return sums.astype(np.float32), differences.astype(np.float32), products.astype(np.float32)


def band_powers(features: Array) -> Array:
    """[rows, channels, bands]: the powers that have these `features` [rows, features]."""
    channels = channels_in(features.shape[1])
    total, low, high = np.split(np.exp(features[:, : BANDS * channels]), BANDS, axis=1)
    return total[..., None] * np.stack([low, np.maximum(1 - low - high, _FLOOR), high], axis=2)


def correlations_of(features: Array) -> Array:
    """[channels, channels]: the correlations among one column's `features`."""
    matrix = np.eye(channels := channels_in(len(features)))
    first, second = channel_pairs(channels).T
    matrix[first, second] = matrix[second, first] = np.tanh(features[BANDS * channels :] / 2)
    return matrix


def turned(features: Array, steps: int) -> Array:
    """`features` [..., features] as a ring of sensors would have them, if it were turned by `steps`."""
    channels = channels_in(features.shape[-1])
    order = np.roll(np.arange(channels), steps)
    own = (np.arange(BANDS)[:, None] * channels + order).ravel()
    return np.concatenate([features[..., own], of_channels(features, order)[..., channels * BANDS :]], axis=-1)
