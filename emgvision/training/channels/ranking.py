"""A cheap order of the channels, best first, which spares training a network on every subset."""

from typing import NamedTuple

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from emgvision.arrays import Array

COPY_CORRELATION = 0.9995
_FOLDS = 4
_SHRINKAGE = 0.02
_MAX_BLOCKS = 10_000


class Ranking(NamedTuple):
    """`accuracies[k]` is that of the first k + 1 channels of `order`.

    `copies` maps a channel to the one that it repeats.
    """

    order: list[int]
    accuracies: list[float]
    copies: dict[int, int]


def rank_channels(power: Array, labels: Array) -> Ranking:
    """Rank channels by forward selection, with a linear discriminant of the blocks' `labels`, rest included.

    `power` is [blocks, channels, bands], in order of time. Each class is cut into four stretches to cross-validate on.
    """
    whole = np.flatnonzero((power > 0).all(axis=(1, 2)))
    whole = whole[:: 1 + len(whole) // _MAX_BLOCKS]
    levels, labels = np.log(power[whole]).astype(np.float64), np.unique(labels[whole], return_inverse=True)[1]
    levels /= levels.std(axis=0) + 1e-9  # so that the shrinkage treats all features alike
    folds = np.zeros(len(labels), int)
    for label in np.unique(labels):
        folds[labels == label] = np.arange((labels == label).sum()) * _FOLDS // (labels == label).sum()

    alike = np.atleast_2d(np.corrcoef(levels.mean(axis=2).T)) > COPY_CORRELATION
    copies = {channel: int(row.argmax()) for channel, row in enumerate(alike) if row[:channel].any()}
    left = [channel for channel in range(levels.shape[1]) if channel not in copies]
    order: list[int] = []
    accuracies = []
    while left:
        trials = {
            channel: _judge(levels[:, [*order, channel]].reshape(len(levels), -1), labels, folds) for channel in left
        }
        order.append(max(left, key=lambda channel: trials[channel][1]))
        accuracies.append(trials[order[-1]][0])
        left.remove(order[-1])
    return Ranking(order, accuracies, copies)


def _judge(features: Array, labels: Array, folds: Array) -> tuple[float, float]:
    """The accuracy, and the mean probability of the right class, which is smoother. Both weigh all classes alike."""
    counts = np.bincount(labels)
    probabilities = np.zeros((len(labels), len(counts)))
    for fold in np.unique(folds):
        is_fitted = folds != fold
        present = np.unique(labels[is_fitted])
        if len(present) > 1:
            model = LinearDiscriminantAnalysis("lsqr", _SHRINKAGE, np.full(len(present), 1 / len(present)))
            model.fit(features[is_fitted], labels[is_fitted])
            probabilities[np.ix_(~is_fitted, present)] = model.predict_proba(features[~is_fitted])
    weights = 1 / (counts[labels] * len(counts))
    is_right, right_probability = probabilities.argmax(axis=1) == labels, probabilities[np.arange(len(labels)), labels]
    return float(weights @ is_right), float(weights @ right_probability)
