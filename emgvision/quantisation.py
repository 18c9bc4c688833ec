"""Tells a rest that is too quiet for its converter from a sensor that has dropped out. Both repeat one value."""

from itertools import pairwise
from typing import Any

import numpy as np

from emgvision.arrays import Array, runs

_LOOKED_AT = 1 << 18
_LEAST_RUN = 30  # equal samples on each side of a blip
_LONGEST_BLIP = 3
FLOOR_SHARE = 0.3  # of its range, under which an envelope's mean lies. That of a raw signal is near the middle.
_NOISE_PERIOD = 4099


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
