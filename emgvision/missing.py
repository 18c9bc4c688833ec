"""Tells missing data from signal.

A sensor that has dropped out repeats one value. So does a rest that is too quiet for its converter.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from emgvision.arrays import Array, runs

DROPOUT_S = 0.012  # just under one Trigno frame of exact zeros
STUCK_S = 0.3  # any one value for this long, which even an 8-bit armband at rest does not give
EIGHT_BIT_COUNTS = 128
LARGEST = 1e30  # anything beyond is infinity or NaN. A graph has no other test for those.
_MIN_DROPOUT_SAMPLES = 8
_LEAST_ZERO_RUNS, _NEAR_STEPS = 5, 2
_LOOKED_AT, _LOOKED_AT_FOR_ZEROS = 1 << 18, 1 << 15
_LEAST_RUN = 30  # equal samples on each side of a blip
_LONGEST_BLIP = 3
FLOOR_SHARE = 0.3  # of its range, under which an envelope's mean lies. That of a raw signal is near the middle.
_NOISE_PERIOD = 4099


def dropout_samples(rate_hz: float) -> int:
    """The number of zeros in a row that is a dropout at `rate_hz`."""
    return max(_MIN_DROPOUT_SAMPLES, round(DROPOUT_S * rate_hz))


def stuck_samples(rate_hz: float) -> int:
    """The number of equal values in a row that is a stuck sensor at `rate_hz`."""
    return round(STUCK_S * rate_hz)


def has_offset(level: Any) -> Any:
    """Say where a `level` in whole counts, an array or a tensor, is so far from zero that a zero must be a gap."""
    return abs(level) > EIGHT_BIT_COUNTS


def rests_at_zero(samples: Any, length: int) -> bool:
    """Whether `samples` often have runs of zeros of this `length` because their converter is coarse.

    Such a run lies between values of a step or two. A dropout cuts into the signal wherever that is.
    """
    values = np.nan_to_num(samples[:_LOOKED_AT_FOR_ZEROS])
    if (is_zero := values == 0).sum() < _LEAST_ZERO_RUNS * length:
        return False
    spans = [
        (start, stop) for start, stop in runs(is_zero) if stop - start >= length and 0 < start < stop < len(values)
    ]
    if len(spans) < _LEAST_ZERO_RUNS:
        return False
    beside = np.abs([values[at] for start, stop in spans for at in (start - 1, stop)])
    step = np.diff(np.unique(values)).min()
    return bool(np.median(beside) < (_NEAR_STEPS + 0.5) * step)


def quiet_step(samples: Any) -> float:
    """The converter's step, where `samples` rest on one value because they are quieter than it. Else give 0.

    The sign of that is a blip of one step in a flat stretch, which no dropout has; or that the flat stretches are the
    floor of an envelope.
    """
    values = np.asarray(samples[:_LOOKED_AT])
    same = values[1:] == values[:-1]
    if b"\1" * _LEAST_RUN not in same.tobytes() or len(levels := np.unique(values[np.isfinite(values)])) < 3:
        return 0.0
    step, flat = float(np.diff(levels).min()), [(a, b) for a, b in runs(same) if b - a >= _LEAST_RUN]
    for (_, end), (start, _) in pairwise(flat):
        is_brief = start - end <= _LONGEST_BLIP + 1 and values[start] == values[end]
        if is_brief and np.abs(values[end:start] - values[end]).max() < 2.5 * step:
            return step
    floor = levels[0]
    is_floor = floor >= 0 and all(values[start] == floor for start, _ in flat) and levels[1] - floor < 2.5 * step
    return step if is_floor and np.nanmean(values) - floor < FLOOR_SHARE * (levels[-1] - floor) else 0.0


def rounding_noise(start: int, count: int, channels: int) -> Array:
    """[`channels`, `count`] within half a step. It is the same for the same samples, from number `start` on."""
    noise = np.random.default_rng(0).random((channels, _NOISE_PERIOD), np.float32) - 0.5
    return noise[:, np.arange(start, start + count) % _NOISE_PERIOD]


class GapFinder:
    """Marks NaNs, runs of zeros and stuck values from the past alone, and holds the last good value over them.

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
