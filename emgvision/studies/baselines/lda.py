"""The field's standard: a linear discriminant, with ridge regressions for the angles."""

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import Ridge
from torch import nn

from emgvision.studies.baselines.base import Standardise, TrainingWindows, linear


def fit_lda(examples: TrainingWindows, seed: int, shrinkage: float) -> nn.Module:
    """Fit a linear discriminant to `examples`, with this `shrinkage`. It needs no `seed`."""
    scale = Standardise(examples.features)
    model = LinearDiscriminantAnalysis("lsqr", shrinkage).fit(scale.of(examples.features), examples.labels)
    weights, bias = model.coef_, model.intercept_
    if len(weights) == 1:  # of two classes, scikit-learn gives only the odds of the second
        weights, bias = np.vstack([0 * weights, weights]), np.append(0, bias)
    return nn.Sequential(scale, linear(weights, bias), nn.Softmax(dim=1))


def fit_angles(examples: TrainingWindows) -> nn.Module:
    """Fit each motion's peak angle, then each joint's present angle, to `examples`. One with no labels gives NaN."""
    scale = Standardise(examples.features)
    targets = [
        np.where(examples.labels == label, examples.angles_deg, np.nan) for label in range(len(examples.classes))
    ]
    targets += [] if examples.joint_angles_deg is None else list(examples.joint_angles_deg.T)
    weights, bias = np.zeros((len(targets), examples.features.shape[1])), np.full(len(targets), np.nan)
    for row, degrees in enumerate(targets):
        if (known := np.isfinite(degrees)).any():
            model = Ridge(0.01 * known.sum()).fit(scale.of(examples.features[known]), degrees[known])
            weights[row], bias[row] = model.coef_, model.intercept_
    return nn.Sequential(scale, linear(weights, bias))
