"""Card 2: joins the column head with the distances from a person's own examples."""

from typing import NamedTuple

import numpy as np

from emgvision.arrays import Array, softmax
from emgvision.dsp.moments import BANDS
from emgvision.legacy.models.distances import LIGHT, RISING, ClassAxes
from emgvision.legacy.models.head import ColumnModel
from emgvision.legacy.models.head_network import PER_CHANNEL, Delay, run_layers, smoothed
from emgvision.legacy.models.profile import Card2Profile

EVIDENCE = 12.0  # distances are means over the features, which are far from independent, so they count as this many
ACTIVITY_EVIDENCE = 4.0  # and as fewer against rest, where all the levels rise together
DISTANCE_FLOOR = 0.5  # about the distance of a motion's own columns. Under it, nearer is no likelier.
STEADY_COLUMNS, ONSET_SHARE = 4, 0.25  # the weight of the Mahalanobis distances in a movement's first columns
# In log odds. The distances lag, so the network has the last word on an onset; and it has seen fidgeting, as they
# have not, so they may more easily deny a movement than claim one.
MAX_REST_EVIDENCE, MAX_ACTIVITY_EVIDENCE = 2.0, 1.0
MAX_EFFORT = 3.0
_TINY = 1e-9


class ColumnProbabilities(NamedTuple):
    """Each array has a row for each column.

    Attributes:
        combinations: The probability of each combination of motions.
        other: [columns, 1]: the probability of a movement that the model was taught to ignore.
        features: The smoothed features.
    """

    combinations: Array
    other: Array
    features: Array


def read_motions(
    features: Array, model: ColumnModel, profile: Card2Profile, delay: Delay, whole: Array | None = None
) -> ColumnProbabilities:
    """Join the network's probabilities with the Mahalanobis distances from the person's class centroids.

    Args:
        features: [columns, features].
        model: The column head.
        profile: The person.
        delay: Gives the earlier columns.
        whole: [columns, 1]: 0 where a channel is missing, so that the distances say nothing; else 1.
    """
    count, smooth = len(model.combinations), smoothed(features, delay)
    logits, axes = run_layers(model.motions, features, delay), ClassAxes(smooth, profile)
    network = softmax(logits)
    distances, weight = axes.from_motions(RISING), 1 if whole is None else whole
    nearest = axes.distances(LIGHT)[:, :count].min(axis=1, keepdims=True)

    # Whether the muscles work at all.
    activity_log_odds = ((axes.from_rest - nearest) * (ACTIVITY_EVIDENCE * weight)).clip(
        -MAX_REST_EVIDENCE, MAX_ACTIVITY_EVIDENCE
    )
    resting, other = network[:, count + 1 :], network[:, count : count + 1]
    moving = network[:, :count].sum(axis=1, keepdims=True) * np.exp(activity_log_odds)
    total = moving + other + resting + _TINY
    activity = moving / total
    # In which way. A motion's first moments are unlike its steady part, so there the network has most weight.
    steadiness = delay(activity, STEADY_COLUMNS) * (1 - ONSET_SHARE) + ONSET_SHARE
    negative_log_likelihood = np.log(distances + DISTANCE_FLOOR) * (steadiness * (EVIDENCE * weight))
    shares = softmax(logits[:, :count] * profile.network_weight - negative_log_likelihood)
    return ColumnProbabilities(shares * activity, other / total, smooth)


def efforts(smooth: Array, profile: Card2Profile, classes: int) -> Array:
    """[columns, classes]: 0 at rest, and 1 at the person's usual amplitude for each motion.

    Args:
        smooth: The smoothed features.
        profile: The person.
        classes: The number of motions.
    """
    channels = len(profile.rest) // PER_CHANNEL
    to_log_amplitude = np.zeros((len(profile.rest), channels), np.float32)
    to_log_amplitude[: channels * BANDS] = np.repeat(np.eye(channels), BANDS, axis=0) * np.log(10) / 2 / BANDS
    rest = np.exp(profile.rest @ to_log_amplitude)
    rises = np.exp(profile.centres[:classes] @ to_log_amplitude) - rest
    projection = rises.T / (np.square(rises).sum(axis=1) + np.float32(_TINY))
    return ((np.exp(smooth @ to_log_amplitude) - rest) @ projection).clip(0, MAX_EFFORT)
