"""Tells missing data from signal, from the past alone."""

from typing import Any

import numpy as np

from emgvision.arrays import Array
from emgvision.quantisation import dropout_samples

STUCK_S = 0.3  # any one value for this long, which even an 8-bit armband at rest does not give
EIGHT_BIT_COUNTS = 128
LARGEST = 1e30  # anything beyond is infinity or NaN. A graph has no other test for those.


def stuck_samples(rate_hz: float) -> int:
    """The number of equal values in a row that is a stuck sensor at `rate_hz`."""
    return round(STUCK_S * rate_hz)


def has_offset(level: Any) -> Any:
    """Say where a `level` in whole counts, an array or a tensor, is so far from zero that a zero must be a gap."""
    return abs(level) > EIGHT_BIT_COUNTS


class GapFinder:
    """Marks NaNs, runs of zeros and stuck values, and holds the last good value over them.

    A run is marked from the sample at which it has become too long to be a muscle.
    """

    def __init__(self, channels: int, rate_hz: float, coarse: bool) -> None:
        self._coarse = coarse
        self._dropout_samples = dropout_samples(rate_hz)
        self._stuck_samples = stuck_samples(rate_hz)
        self._previous = np.full((channels, 1), np.nan, np.float32)
        self._repeats = np.zeros((channels, 1), np.int64)
        self._good = np.full((channels, 1), np.nan, np.float32)

    def push(self, samples: Array) -> tuple[Array, Array]:
        """The next `samples` [channels, n] mended, NaN only before the first good one; and the missing ones."""
        samples = np.asarray(samples, np.float32)
        same = samples == np.concatenate([self._previous, samples[:, :-1]], axis=1)
        self._previous = samples[:, -1:].copy()
        missing, zero = ~np.isfinite(samples), samples == 0
        suspect, mended = zero, samples
        if missing.any() or zero.any():
            held = _hold(samples, missing | zero, self._good)
            # A dropout's first zeros are held too: on a signal with an offset they would ring the filters.
            suspect = zero & has_offset(held) if self._coarse else zero
            mended = np.where(zero & ~suspect, samples, held) if self._coarse else held
            self._good = held[:, -1:].copy()
        else:
            self._good = self._previous
        if self._may_repeat(same, self._dropout_samples if suspect.any() else self._stuck_samples):
            repeats = self._count_repeats(same)
            missing |= (repeats >= self._stuck_samples - 1) | (suspect & (repeats >= self._dropout_samples - 1))
        else:
            repeats = self._count_repeats(same[:, -self._stuck_samples :])
        self._repeats = repeats[:, -1:]
        return mended, missing

    def _may_repeat(self, same: Array, length: int) -> bool:
        """A quick bound: half of a run of that length lies in this chunk, or else in the one before."""
        block = max(1, length // 2 - 1)
        if self._repeats.max() >= block:
            return True
        return bool(same.any()) and b"\1" * block in same.tobytes()

    def _count_repeats(self, same: Array) -> Array:
        position = np.arange(1, same.shape[1] + 1)
        return position - np.maximum.accumulate(np.where(same, -self._repeats, position), axis=1)


def _hold(samples: Array, bad: Array, before: Array) -> Array:
    padded = np.concatenate([before, samples], axis=1)
    flat = padded.ravel()
    rows, columns = np.nonzero(bad)
    spots = rows * padded.shape[1] + columns + 1
    run_starts = np.where(np.diff(spots, prepend=-2) > 1, spots, 0)
    flat[spots] = flat[np.maximum.accumulate(run_starts) - 1]
    return padded[:, 1:]
