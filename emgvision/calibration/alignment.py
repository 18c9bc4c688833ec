"""Finds how a person's sensors lie against the model's: turned, mirrored or plugged in another order."""

from collections.abc import Iterator, Sequence
from itertools import permutations

import numpy as np

from emgvision.arrays import Array
from emgvision.cards.column_head import ColumnModel
from emgvision.control.column_head import PER_CHANNEL, delayed, levels_of, run_layers, softmax
from emgvision.dsp.moments import BANDS
from emgvision.recording import are_numbered_alike

Order = tuple[int, ...]
"""For each of the model's channels, the source's channel that stands in for it."""

_ALL_ORDERS_UP_TO = 4
_LEAST_RING = 6  # with fewer sensors, one step round is so large that opposite motions can be mistaken


def is_ring(channels: Sequence[str]) -> bool:
    """Say whether `channels` seem to be an armband's: many, and told apart only by their numbers."""
    return len(channels) >= _LEAST_RING and are_numbered_alike(channels)


def turned(count: int, steps: int) -> Order:
    """Give the order of a ring of `count` sensors that is turned by `steps`."""
    return tuple((channel + steps) % count for channel in range(count))


def candidate_orders(own: Array, reference: Array) -> Iterator[Order]:
    """Give orders worth trying of `own` centroids against the `reference`, unchanged first. Both are [motions, n]."""
    count = own.shape[1] // PER_CHANNEL
    if count <= _ALL_ORDERS_UP_TO:
        yield from permutations(range(count))
        return
    for steps in range(count):
        yield turned(count, steps)
        yield turned(count, steps)[::-1]
    from scipy.optimize import linear_sum_assignment  # slow to import, and detection needs none of it

    theirs, ours = (levels_of(centres).mean(axis=2) for centres in (reference, own))
    theirs, ours = theirs - theirs.mean(axis=0), ours - ours.mean(axis=0)
    yield tuple(linear_sum_assignment(theirs.T @ ours, maximize=True)[1].tolist())


def reordered(features: Array, order: Order) -> Array:
    """Give `features` [columns, features] in another `order` of channels. New neighbours have no known correlation."""
    count = len(order)
    correlations, neighbours = np.zeros((len(features), count), np.float32), features[:, count * BANDS :]
    for place, channel in enumerate(order):
        following = order[(place + 1) % count]
        if following == (channel + 1) % count:
            correlations[:, place] = neighbours[:, channel]
        elif channel == (following + 1) % count:
            correlations[:, place] = neighbours[:, following]
    return np.hstack([levels_of(features)[:, list(order)].reshape(len(features), -1), correlations])


def log_probabilities(model: ColumnModel, features: Array, stretches: Sequence[Array]) -> Array:
    """Give [stretches, combinations]: `model`'s mean log probability, given movement, in `stretches` of `features`."""
    logits = run_layers(model.motions, features, delayed)[:, : len(model.combinations)]
    # Not even a sure network is believed beyond this, since the person may be unlike all that it has seen.
    likelihoods = np.log(softmax(logits) + 0.01)
    return np.array([likelihoods[columns].mean(axis=0) for columns in stretches])
