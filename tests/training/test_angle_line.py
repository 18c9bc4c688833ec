import numpy as np
import pytest
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from emgvision.runtime.columns.angle_line import fit_line, line_angle_deg


def test_the_line_is_scikit_learns_ridge_within_the_angles_seen():
    rng = np.random.default_rng(0)
    levels = rng.normal(size=(30, 4))
    angles = 40 + 8 * levels[:, 0] + rng.normal(size=30)
    line, reference = fit_line(levels, angles), make_pipeline(StandardScaler(), Ridge(5)).fit(levels, angles)
    assert line_angle_deg(line, np.full(4, 0.5)) == pytest.approx(reference.predict([[0.5] * 4])[0], abs=0.01)
    assert line_angle_deg(line, np.full(4, 9.0)) == angles.max()
