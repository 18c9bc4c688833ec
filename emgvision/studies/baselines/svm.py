"""RBF support-vector machines: one against one, and the two-step form of Chen and others."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import torch
from sklearn.svm import SVC
from torch import Tensor, nn
from torch.nn import functional

from emgvision.arrays import Array
from emgvision.events import degree_of_freedom
from emgvision.studies.baselines.base import Standardise, TrainingWindows, UnsuitableError, constant

GRID = [{"penalty": penalty, "width": width} for penalty in (1.0, 10.0, 100.0) for width in (0.25, 1.0)]
_SHARPNESS = 3.0  # a pair's decision on the margin has a probability of 0.95


class OneAgainstOne(nn.Module):
    """A fitted SVC. A class's probability is the product of those of winning each pair: a soft form of the vote."""

    def __init__(self, features: Array, labels: Array, penalty: float, width: float) -> None:
        super().__init__()
        self.gamma = width / features.shape[1]
        model = SVC(C=penalty, gamma=self.gamma).fit(features, labels)
        count, starts = len(model.classes_), np.append(0, np.cumsum(model.n_support_))
        pairs = list(combinations(range(count), 2))
        weights = np.zeros((len(model.support_), len(pairs)))
        for column, (first, second) in enumerate(pairs):
            for own, row in ((first, second - 1), (second, first)):
                weights[starts[own] : starts[own + 1], column] = model.dual_coef_[row, starts[own] : starts[own + 1]]
        sign = _SHARPNESS * (-1 if count == 2 else 1)  # scikit-learn flips it for two classes
        self.weights, self.bias = constant(sign * weights), constant(sign * model.intercept_)
        self.vectors = constant(2 * self.gamma * model.support_vectors_.T)
        self.norms = constant(self.gamma * np.square(model.support_vectors_).sum(axis=1))
        self.firsts, self.seconds = (constant(np.eye(count)[list(side)]) for side in zip(*pairs, strict=True))

    def forward(self, features: Tensor) -> Tensor:
        kernel = (features @ self.vectors - self.norms - self.gamma * features.square().sum(dim=1, keepdim=True)).exp()
        margins = kernel @ self.weights + self.bias
        return (-functional.softplus(-margins) @ self.firsts - functional.softplus(margins) @ self.seconds).softmax(
            dim=1
        )


class TwoStep(nn.Module):
    """First the degree of freedom, with rest as one more; then the direction within it."""

    def __init__(
        self, features: Array, labels: Array, pairs: Sequence[Sequence[int]], penalty: float, width: float
    ) -> None:
        super().__init__()
        order = [label for pair in pairs for label in pair]
        group = np.append(np.argsort(order) // 2, len(pairs))[labels]
        self.axis = OneAgainstOne(features, group, penalty, width)
        self.directions = nn.ModuleList(
            OneAgainstOne(features[group == i], labels[group == i], penalty, width) for i in range(len(pairs))
        )
        self.reorder = constant(np.eye(len(order) + 1)[[*order, len(order)]])

    def forward(self, features: Tensor) -> Tensor:
        axis = self.axis(features)
        parts = [axis[:, i : i + 1] * direction(features) for i, direction in enumerate(self.directions)]
        return torch.cat([*parts, axis[:, -1:]], dim=1) @ self.reorder


def fit_svm(examples: TrainingWindows, seed: int, penalty: float, width: float) -> nn.Module:
    scale = Standardise(examples.features)
    return nn.Sequential(scale, OneAgainstOne(scale.of(examples.features), examples.labels, penalty, width))


def fit_two_step(examples: TrainingWindows, seed: int, penalty: float, width: float) -> nn.Module:
    """As `fit_svm` with `examples`, `seed`, `penalty` and `width`: the degree of freedom first, then the motion."""
    axes: dict[str, list[int]] = {}
    for label, motion in enumerate(examples.classes):
        axes.setdefault(degree_of_freedom(motion), []).append(label)
    if alone := [examples.classes[labels[0]] for labels in axes.values() if len(labels) != 2]:
        raise UnsuitableError(f"It needs motions in opposite pairs, and {', '.join(alone)} has no opposite here.")
    scale = Standardise(examples.features)
    return nn.Sequential(
        scale, TwoStep(scale.of(examples.features), examples.labels, list(axes.values()), penalty, width)
    )
