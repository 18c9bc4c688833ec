"""The field's standard: a linear discriminant, with a ridge regression for each motion's angle."""

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import Ridge
from torch import nn

from emgvision.baselines.base import Examples, Standardise, linear


def fit_lda(examples: Examples, seed: int, shrinkage: float) -> nn.Module:
    scale = Standardise(examples.features)
    model = LinearDiscriminantAnalysis("lsqr", shrinkage).fit(scale.of(examples.features), examples.labels)
    weights, bias = model.coef_, model.intercept_
    if len(weights) == 1:  # of two classes, scikit-learn gives only the odds of the second
        weights, bias = np.vstack([0 * weights, weights]), np.append(0, bias)
    return nn.Sequential(scale, linear(weights, bias), nn.Softmax(dim=1))


def fit_angles(examples: Examples) -> nn.Module:
    """NaN for a motion whose labels have none."""
    scale = Standardise(examples.features)
    weights, bias = (
        np.zeros((len(examples.classes), examples.features.shape[1])),
        np.full(len(examples.classes), np.nan),
    )
    for label in range(len(examples.classes)):
        if (own := (examples.labels == label) & np.isfinite(examples.angles_deg)).any():
            model = Ridge(0.01 * own.sum()).fit(scale.of(examples.features[own]), examples.angles_deg[own])
            weights[label], bias[label] = model.coef_, model.intercept_
    return nn.Sequential(scale, linear(weights, bias))
