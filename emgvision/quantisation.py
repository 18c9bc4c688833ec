"""Tells a rest that is too quiet for its converter from a sensor that has dropped out. Both repeat one value."""

from itertools import pairwise
from typing import Any

import numpy as np

from emgvision.arrays import Array, runs

DROPOUT_S = 0.012  # just under one Trigno frame of exact zeros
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
