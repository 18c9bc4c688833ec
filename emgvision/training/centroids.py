"""The mean features of each motion in training, which a calibration brings a sitting to."""

import numpy as np

from emgvision.arrays import Array
from emgvision.calibration.network_fit import centroids, single_motions
from emgvision.cards.card import Card
from emgvision.control.column_head import trace_features
from emgvision.training.data.corpus import Corpus


def motion_centroids(card: Card, corpus: Corpus) -> Array:
    """Give [motions, features]: the mean features of each motion of `card` in `corpus`."""
    features = [trace_features(corpus.trace(traced))[0] for traced in corpus.train]
    starts = np.cumsum([0, *map(len, features)])
    return centroids(np.vstack(features), *single_motions([traced.events for traced in corpus.train], card, starts))
