"""Judges the newest samples: is this a living muscle?"""

import numpy as np

from emgvision.arrays import Array

WINDOW_S = 0.05
MIN_SAMPLES = 18  # an 8-bit armband at rest repeats a value for a while, but not for this long
RAIL_SHARE = 0.8
RAIL_SPAN, STUCK_AT_RAIL = 2.0, 3.0  # times the usual RMS: between two rails, and of a stuck value that is a rail
# In multiples of the person's usual RMS when active. One muscle can rightly be far over that; half of them cannot.
MAX_LEVEL, MAX_MEDIAN_LEVEL = 300.0, 30.0


def window_samples(rate_hz: float) -> int:
    """Give the number of samples that are judged at `rate_hz`."""
    return max(MIN_SAMPLES, round(WINDOW_S * rate_hz))


class Health:
    """`usual_rms` [channels] is the person's level when active, in the source's unit."""

    def __init__(self, rate_hz: float, usual_rms: Array) -> None:
        self.window = window_samples(rate_hz)
        self._usual = usual_rms

    def fault(self, newest: Array, missing: Array) -> str | None:
        """`newest` is the last `window` raw samples. `missing` [channels] is what the filters have found since."""
        if not np.isfinite(newest).all():
            return "nan"
        if (newest[missing] == 0).any():
            return "dropout"
        if newest.shape[1] < self.window:
            return None
        low, high = newest.min(axis=1), newest.max(axis=1)
        if (flat := low == high).any():
            if not high[flat].any():
                return "dropout"
            return "flat" if (np.abs(high) < STUCK_AT_RAIL * self._usual)[flat].any() else "saturated"
        railed = ((newest == low[:, None]) | (newest == high[:, None])).mean(axis=1) >= RAIL_SHARE
        level = newest.std(axis=1) / self._usual
        if (
            (railed & (high - low > RAIL_SPAN * self._usual)).any()
            or level.max() > MAX_LEVEL
            or np.median(level) > MAX_MEDIAN_LEVEL
        ):
            return "saturated"
        return "dropout" if missing.any() else None
