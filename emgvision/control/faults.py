"""The fault rules, on the newest raw samples. They are plain rules, and are never learned."""

import numpy as np

from emgvision.arrays import Array
from emgvision.decision import STATES

WINDOW_S = 0.05
MIN_SAMPLES = 18  # an 8-bit armband at rest repeats a value for a while, but not for this long
RAIL_SHARE = 0.8
RAIL_SPAN, STUCK_AT_RAIL = 2.0, 3.0  # times the usual RMS: between two rails, and of a stuck value that is a rail
# In multiples of the person's usual RMS when active. One muscle can rightly be far over that; half of them cannot.
MAX_LEVEL, MAX_MEDIAN_LEVEL = 300.0, 30.0
MOST_JUDGED_LEVEL = 1e8  # samples are clipped here, so that their squares stay finite


def window_samples(rate_hz: float) -> int:
    """The number of samples that are judged at `rate_hz`."""
    return max(MIN_SAMPLES, round(WINDOW_S * rate_hz))


def worst_fault(window: Array, has_nan: Array, has_dropout: Array, is_full: Array) -> Array:
    """[1, 1]: the place in `STATES` of the worst fault of any channel, or 0.

    Args:
        window: [channels, n]: the newest samples, over each channel's usual RMS.
        has_nan: [channels, 1]: where a sample was not finite.
        has_dropout: [channels, 1]: where a run of zeros was a dropout.
        is_full: [1, 1]: whether enough samples have come to judge their levels.
    """
    low, high = window.min(axis=1, keepdims=True), window.max(axis=1, keepdims=True)
    is_flat, centred = (low == high) & is_full, window - window.mean(axis=1, keepdims=True)
    power = (centred * centred).mean(axis=1, keepdims=True)
    at_rails = ((window == low) | (window == high)).astype(np.float32).mean(axis=1, keepdims=True)
    is_loud = power > MAX_MEDIAN_LEVEL**2
    is_saturated = (
        ((at_rails >= RAIL_SHARE) & (high - low > RAIL_SPAN))
        | (power > MAX_LEVEL**2)
        | (is_loud & (is_loud.astype(np.float32).mean(axis=0, keepdims=True) >= 0.5))
        | (is_flat & (np.abs(high) >= STUCK_AT_RAIL))
    )
    is_dropout = has_dropout | (is_flat & (high == 0))
    faults = {"nan": has_nan, "dropout": is_dropout, "flat": is_flat, "saturated": is_saturated & is_full}
    places = np.array([STATES.index(name) for name in faults], np.float32)
    found = np.concatenate(list(faults.values()), axis=1).astype(np.float32) * places
    return found.reshape(1, -1).max(axis=1, keepdims=True)


class FaultCheck:
    """Applies `worst_fault` outside a graph, at `rate_hz`, for a person with this `usual_rms` [channels]."""

    def __init__(self, rate_hz: float, usual_rms: Array) -> None:
        self.window, self._usual = window_samples(rate_hz), usual_rms[:, None]

    def fault(self, newest: Array, missing: Array) -> str | None:
        """Name the fault of the `newest` raw samples. `missing` [channels] is where the filters have found gaps."""
        is_finite = np.isfinite(newest)
        window = (np.where(is_finite, newest, 0) / self._usual).clip(-MOST_JUDGED_LEVEL, MOST_JUDGED_LEVEL)
        has_nan, has_dropout = np.any(~is_finite, axis=1)[:, None], (missing & (newest == 0).any(axis=1))[:, None]
        is_full = newest.shape[1] >= self.window
        if place := int(worst_fault(window, has_nan, has_dropout, np.array([[is_full]])).item()):
            return STATES[place]
        return "dropout" if is_full and missing.any() else None
