"""A cheap order of the channels, best first, which spares training a network on every subset."""

from typing import NamedTuple

import numpy as np

from emgvision.arrays import Array

COPY_CORRELATION = 0.9995
_FOLDS = 4
_SHRINKAGE = 0.02
_MAX_BLOCKS = 40_000


class Ranking(NamedTuple):
    """`accuracies[k]` is that of the first k + 1 channels of `order`.

    `copies` maps a channel to the one that it repeats.
    """

    order: list[int]
    accuracies: list[float]
    copies: dict[int, int]


def rank_channels(power: Array, labels: Array) -> Ranking:
    """Add, one at a time, the channel that most helps a linear discriminant on quarter-second blocks, rest included.

    `power` is [blocks, channels, bands], in order of time. Each class is cut into four stretches to cross-validate on.
    """
    whole = np.flatnonzero((power > 0).all(axis=(1, 2)))
    whole = whole[:: 1 + len(whole) // _MAX_BLOCKS]
    levels, labels = np.log(power[whole]).astype(np.float64), np.unique(labels[whole], return_inverse=True)[1]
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
    """The accuracy, and the mean chance given to the right class, which is smoother. Both weigh all classes alike."""
    members = np.eye(labels.max() + 1)[labels]
    chances = np.zeros(members.shape)
    for fold in range(_FOLDS):
        fit = folds != fold
        means = members[fit].T @ features[fit] / np.maximum(members[fit].sum(axis=0), 1)[:, None]
        residuals = features[fit] - means[labels[fit]]
        spread = residuals.T @ residuals / len(residuals)
        weights = np.linalg.solve(spread + np.diag(_SHRINKAGE * spread.diagonal() + 1e-9), means.T)
        scores = features[~fit] @ weights - (means.T * weights).sum(axis=0) / 2
        odds = np.exp(scores - scores.max(axis=1, keepdims=True))
        chances[~fit] = odds / odds.sum(axis=1, keepdims=True)
    share = 1 / (members.sum(axis=0)[labels] * members.shape[1])
    return float(share @ (chances.argmax(axis=1) == labels)), float(share @ (chances * members).sum(axis=1))
