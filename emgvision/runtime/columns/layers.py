"""Runs the layers of the column head with NumPy."""

import numpy as np

from emgvision.arrays import Array
from emgvision.data.model_parts import Layers
from emgvision.runtime.columns.features import Delay


def run_layers(layers: Layers, features: Array, delay: Delay) -> Array:
    """Run the network `layers` on `features` [columns, features]. `delay` gives it the earlier columns."""
    hidden = np.maximum(features @ layers.weights[0] + layers.biases[0], 0)
    for lag, weight, bias in zip(layers.lags, layers.weights[1:-1], layers.biases[1:-1], strict=True):
        hidden = hidden + np.maximum(np.concatenate([hidden, delay(hidden, lag)], axis=1) @ weight + bias, 0)
    return hidden @ layers.weights[-1] + layers.biases[-1]


def softmax(logits: Array) -> Array:
    """Turn each row of `logits` into probabilities."""
    odds = np.exp(logits - logits.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)
