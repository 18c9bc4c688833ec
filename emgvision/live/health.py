"""Judges the newest samples: is this a living muscle?"""

import numpy as np

from emgvision.arrays import Array

WINDOW_S = 0.05
MIN_SAMPLES = 18  # an 8-bit armband at rest repeats a value for a while, but not for this long
RAIL_SHARE = 0.8
MAX_LEVEL = 30.0  # times the person's usual RMS when active


class Health:
    """`usual_rms` [channels] is the person's level when active, in the source's unit."""

    def __init__(self, rate_hz: float, usual_rms: Array) -> None:
        self.window = max(MIN_SAMPLES, round(WINDOW_S * rate_hz))
        self._usual = usual_rms

    def fault(self, newest: Array, missing: Array) -> str | None:
        """`newest` is the last `window` raw samples. `missing` [channels] is what the filters have found since."""
        if not np.isfinite(newest).all():
            return "nan"
        if missing.any():
            stuck = newest[missing, -1]
            if not stuck.all() or (newest[missing] == 0).any():
                return "dropout"
        if newest.shape[1] < self.window:
            return None
        low, high = newest.min(axis=1, keepdims=True), newest.max(axis=1, keepdims=True)
        swing = (high - low)[:, 0]
        if (flat := swing == 0).any():
            return (
                "dropout"
                if not high[flat].any()
                else "flat"
                if (np.abs(high[flat, 0]) < 3 * self._usual[flat]).any()
                else "saturated"
            )
        railed = ((newest == low) | (newest == high)).mean(axis=1) >= RAIL_SHARE
        if (railed & (swing > 2 * self._usual)).any() or (newest.std(axis=1) > MAX_LEVEL * self._usual).any():
            return "saturated"
        return "dropout" if missing.any() else None
