"""Cards 2 and 3: the column head in NumPy. It reads the image's lanes, and the correlations of neighbouring sensors."""

import math
from collections.abc import Callable

import numpy as np

from emgvision.arrays import Array, blocks
from emgvision.dsp.moments import BANDS
from emgvision.imaging.stack import COLUMN_TICKS, LANE_RANGE_DB
from emgvision.imaging.trace import Trace
from emgvision.legacy.models.head import Layers

LEAST_POWER, MOST_POWER = (10 ** (level_db / 10) for level_db in LANE_RANGE_DB)
PER_CHANNEL = BANDS + 1
SMOOTHED_COLUMNS = 4
Delay = Callable[[Array, int], Array]
"""Gives [columns, n] values as they were a number of columns earlier, with zeros before the start."""


def column_features(power: Array, correlations: Array) -> Array:
    """[..., channels * 4]: the level of each channel's bands in bels, and then each channel's correlation.

    Args:
        power: [..., channels * bands], relative to the person's gains.
        correlations: [..., channels], of each channel with the next.
    """
    levels = np.log(power.clip(LEAST_POWER, MOST_POWER)) * (1 / math.log(10))
    return np.concatenate([levels, correlations], axis=-1)


def features_of(power: Array, correlations: Array) -> Array:
    """The features of `power` [..., channels, bands] and `correlations` [..., channels]. NaN counts as black."""
    flat = np.fmax(power, 0).reshape(*power.shape[:-2], power.shape[-2] * BANDS)
    return column_features(flat, np.where(np.isnan(correlations), 0, correlations).astype(np.float32))


def trace_features(trace: Trace) -> tuple[Array, Array]:
    """The features of the columns of `trace`, side by side, and which of those columns have every channel."""
    assert trace.correlations is not None
    columns = slice(COLUMN_TICKS - 1, None, COLUMN_TICKS)
    power, correlations = trace.values[columns], trace.correlations[columns]
    features = np.empty((len(power), power.shape[1] * PER_CHANNEL), np.float32)
    for rows in blocks(len(power)):
        features[rows] = features_of(power[rows], correlations[rows])
    return features, np.asarray(~np.isnan(power[..., 0]).any(axis=1))


def delayed(values: Array, columns: int) -> Array:
    """A stored recording's `values` as they were this many `columns` earlier."""
    earlier = np.zeros_like(values)
    earlier[columns:] = values[:-columns]
    return earlier


def smoothed(features: Array, delay: Delay) -> Array:
    """The mean `features` of each column and, by `delay`, the three before it: about a quarter of a second."""
    pairs = features + delay(features, 1)
    return (pairs + delay(pairs, 2)) * (1 / SMOOTHED_COLUMNS)


def run_layers(layers: Layers, features: Array, delay: Delay) -> Array:
    """Run the network `layers` on `features` [columns, features]. `delay` gives it the earlier columns."""
    hidden = np.maximum(features @ layers.weights[0] + layers.biases[0], 0)
    for lag, weight, bias in zip(layers.lags, layers.weights[1:-1], layers.biases[1:-1], strict=True):
        hidden = hidden + np.maximum(np.concatenate([hidden, delay(hidden, lag)], axis=1) @ weight + bias, 0)
    return hidden @ layers.weights[-1] + layers.biases[-1]


def levels_of(features: Array) -> Array:
    """[..., channels, bands], the levels among `features`."""
    channels = features.shape[-1] // PER_CHANNEL
    return features[..., : channels * BANDS].reshape(*features.shape[:-1], channels, BANDS)
