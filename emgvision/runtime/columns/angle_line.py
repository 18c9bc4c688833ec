"""A ridge regression of a motion's peak angle on its muscles' levels.

A network learns a few dozen events by heart, and a straight line cannot. So the line has most of the say.
"""

from collections.abc import Sequence

import numpy as np

from emgvision.arrays import Array
from emgvision.dsp.moments import BANDS
from emgvision.runtime.columns.features import PER_CHANNEL

LINE_SHARE = 0.6
FEWEST_ANGLES = 5
_RIDGE = 5.0  # as if this many more events lay at the mean
_PEAK_PERCENT = 90


def peak_levels(smooth: Array) -> Array:
    """Give each muscle's peak level, and then the tilt of its spectrum, from an event's `smooth` features."""
    peaks = np.percentile(smooth[:, : smooth.shape[1] // PER_CHANNEL * BANDS], _PEAK_PERCENT, axis=0).reshape(-1, BANDS)
    return np.append(peaks.mean(axis=1), peaks[:, -1] - peaks[:, 0])


def fit_line(levels: Array, angles_deg: Array) -> tuple[float, ...]:
    """Fit `angles_deg` [events] to their `levels`. Give the least and greatest angle, intercept and slopes."""
    mean, spread = levels.mean(axis=0), levels.std(axis=0) + 1e-3
    scores = (levels - mean) / spread
    slopes = np.linalg.solve(scores.T @ scores + _RIDGE * np.eye(len(mean)), scores.T @ angles_deg) / spread
    return tuple(map(float, (angles_deg.min(), angles_deg.max(), angles_deg.mean() - mean @ slopes, *slopes)))


def line_angle_deg(line: Sequence[float], levels: Array) -> float:
    """Give the angle of a fitted `line` at these `levels`, within the angles that it was fitted to."""
    low, high, intercept, *slopes = line
    return float(np.clip(intercept + levels @ slopes, low, high))
