"""Tells missing data from signal, from the past alone."""

import numpy as np

from emgvision.arrays import Array

DROPOUT_S = 0.012  # just under one Trigno frame of exact zeros
STUCK_S = 0.3  # any one value for this long, which even an 8-bit armband at rest does not give
_MIN_DROPOUT_SAMPLES = 8
_EIGHT_BIT_COUNTS = 128


class GapFinder:
    """Marks NaNs, runs of zeros and stuck values, and holds the last good value over them.

    A run is marked from the sample at which it has become too long to be a muscle.
    """

    def __init__(self, channels: int, rate_hz: float, coarse: bool) -> None:
        self._coarse = coarse
        self._dropout_samples = max(_MIN_DROPOUT_SAMPLES, round(DROPOUT_S * rate_hz))
        self._stuck_samples = round(STUCK_S * rate_hz)
        self._previous = np.full((channels, 1), np.nan, np.float32)
        self._repeats = np.zeros((channels, 1), np.int64)
        self._good = np.full((channels, 1), np.nan, np.float32)

    def push(self, samples: Array) -> tuple[Array, Array]:
        """[channels, n] to the mended samples (NaN only before the first good one) and the mask of missing ones."""
        samples = np.asarray(samples, np.float32)
        same = samples == np.concatenate([self._previous, samples[:, :-1]], axis=1)
        self._previous = samples[:, -1:].copy()
        missing, zero = ~np.isfinite(samples), samples == 0
        if not (missing.any() or zero.any() or self._may_be_stuck(same)):
            self._repeats = self._count_repeats(same[:, -self._stuck_samples :])[:, -1:]
            self._good = self._previous
            return samples, missing

        repeats = self._count_repeats(same)
        self._repeats = repeats[:, -1:]
        held = _hold(samples, missing | zero, self._good)
        self._good = held[:, -1:].copy()
        # A dropout's first zeros are held too: on a signal with an offset they would ring the filters.
        suspect = zero & (np.abs(held) > _EIGHT_BIT_COUNTS) if self._coarse else zero
        missing |= (repeats >= self._stuck_samples - 1) | (suspect & (repeats >= self._dropout_samples - 1))
        return np.where(zero & ~suspect, samples, held), missing

    def _may_be_stuck(self, same: Array) -> bool:
        """A quick bound: a stuck run covers a whole block of a quarter of its length, or reaches back."""
        block = max(1, self._stuck_samples // 4)
        whole = same[:, : same.shape[1] // block * block].reshape(len(same), -1, block)
        return bool(self._repeats.max() >= block or whole.all(axis=2).any())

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
