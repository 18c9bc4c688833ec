"""Ten tanh units and linear outputs, trained by Levenberg-Marquardt or by Møller's scaled conjugate gradient.

scipy has no scaled conjugate gradient. Its Levenberg-Marquardt factors the whole Jacobian, of tens of thousands of
rows, at each step, where the normal equations of this network come from three small products.
"""

from collections.abc import Callable

import numpy as np
from torch import nn

from emgvision.arrays import Array
from emgvision.studies.baselines.base import Standardise, TrainingWindows, linear

HIDDEN = 10
GOAL = 1e-3
MAX_ITERATIONS = 1000
_SHARPNESS = 8.0  # outputs aim at 0 and 1, and this makes probabilities of them


class Problem:
    """The sum of squared errors, as a function of one flat vector of weights. Each layer's last row is its bias."""

    def __init__(self, features: Array, targets: Array) -> None:
        self.inputs, self.targets = np.hstack([features, np.ones((len(features), 1))]), targets
        self.split = self.inputs.shape[1] * HIDDEN
        self.size = self.split + (HIDDEN + 1) * targets.shape[1]

    def layers(self, weights: Array) -> tuple[Array, Array]:
        """Split the flat `weights` into the two layers."""
        return weights[: self.split].reshape(-1, HIDDEN), weights[self.split :].reshape(HIDDEN + 1, -1)

    def _forward(self, weights: Array) -> tuple[Array, Array]:
        first, second = self.layers(weights)
        hidden = np.hstack([np.tanh(self.inputs @ first), self.inputs[:, -1:]])
        return hidden, hidden @ second - self.targets

    def error(self, weights: Array) -> float:
        """Half the sum of squared errors at these `weights`."""
        return float(np.square(self._forward(weights)[1]).sum() / 2)

    def is_solved(self, error: float) -> bool:
        """Whether this `error` is within the goal."""
        return 2 * error / self.targets.size < GOAL

    def gradient(self, weights: Array) -> Array:
        """The error's gradient at these `weights`."""
        hidden, residuals = self._forward(weights)
        back = residuals @ self.layers(weights)[1][:-1].T * (1 - hidden[:, :-1] ** 2)
        return np.append(self.inputs.T @ back, hidden.T @ residuals)

    def curvature(self, weights: Array) -> Array:
        """The Jacobian's transpose times itself, at these `weights`."""
        hidden, outgoing = self._forward(weights)[0], np.tile(self.layers(weights)[1][:-1], (self.inputs.shape[1], 1))
        slopes = (self.inputs[:, :, None] * (1 - hidden[:, None, :-1] ** 2)).reshape(len(hidden), -1)
        cross = ((slopes.T @ hidden)[:, :, None] * outgoing[:, None]).reshape(self.split, -1)
        last = np.kron(hidden.T @ hidden, np.eye(outgoing.shape[1]))
        return np.block([[slopes.T @ slopes * (outgoing @ outgoing.T), cross], [cross.T, last]])


def levenberg_marquardt(problem: Problem, weights: Array) -> Array:
    """Minimise `problem` from these `weights`, and give the best ones."""
    damping, error = 1e-3, problem.error(weights)
    for _ in range(MAX_ITERATIONS):
        curvature, gradient = problem.curvature(weights), problem.gradient(weights)
        while damping < 1e10:
            trial = weights - np.linalg.solve(curvature + damping * np.eye(problem.size), gradient)
            if (lower := problem.error(trial)) < error:
                break
            damping *= 10
        else:
            break
        has_stalled = error - lower < 1e-6 * error
        weights, error, damping = trial, lower, max(damping / 10, 1e-9)
        if has_stalled or problem.is_solved(error):
            break
    return weights


def scaled_conjugate_gradient(problem: Problem, weights: Array) -> Array:
    """Minimise `problem` from these `weights`, by Møller's method, and give the best ones."""
    damping, error = 5e-7, problem.error(weights)
    downhill = direction = -problem.gradient(weights)
    bend = None
    for iteration in range(1, MAX_ITERATIONS + 1):
        length = float(direction @ direction)
        if problem.is_solved(error) or length < 1e-20:
            break
        if bend is None:
            nudge = 5e-5 / np.sqrt(length)
            bend = float(direction @ (problem.gradient(weights + nudge * direction) + downhill)) / nudge
        if bend + damping * length <= 0:
            damping = -2 * bend / length
        scaled, slope = bend + damping * length, float(direction @ downhill)
        trial = weights + slope / scaled * direction
        lower = problem.error(trial)
        trust = 2 * scaled * (error - lower) / max(slope**2, 1e-300)
        if trust >= 0:
            before, downhill = downhill, -problem.gradient(trial)
            keep = 0 if iteration % problem.size == 0 else downhill @ (downhill - before) / slope
            weights, error, direction, bend = trial, lower, downhill + keep * direction, None
        damping = damping / 4 if trust >= 0.75 else damping + scaled * (1 - trust) / length if trust < 0.25 else damping
    return weights


def fit_backprop(examples: TrainingWindows, seed: int, minimise: Callable[[Problem, Array], Array]) -> nn.Module:
    """Fit a small network to `examples`, from `seed`, by the method `minimise`."""
    scale = Standardise(examples.features)
    problem = Problem(scale.of(examples.features), np.eye(len(examples.classes) + 1)[examples.labels])
    start = np.random.default_rng(seed).normal(0, problem.inputs.shape[1] ** -0.5, problem.size)
    first, second = problem.layers(minimise(problem, start))
    outputs = linear(_SHARPNESS * second[:-1].T, _SHARPNESS * second[-1])
    return nn.Sequential(scale, linear(first[:-1].T, first[-1]), nn.Tanh(), outputs, nn.Softmax(dim=1))
