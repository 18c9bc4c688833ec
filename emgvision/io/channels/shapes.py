"""What a channel's samples look like, where nothing says what they are."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from emgvision.arrays import Array
from emgvision.recording import Samples

_LOOKED_AT, _TOO_FEW = 50_000, 200
_SMOOTH = 0.02  # raw EMG with no drift changes from one sample to the next by far more than this share of its spread
_EMG_FROM_HZ = 20.0
_SLOW_SHARE = 0.05  # of the power, above _EMG_FROM_HZ. Raw EMG has most of its own there, a force or an angle none.
_BURST_RATIO = 2.5  # of a loud tenth of a second to a quiet one. Steady noise stays under 1.5.
_MOST_DIGITAL_LEVELS = 3
_COUNTING_SHARE = 0.9  # a counter of four bits goes up by one in 15 steps of 16
_MOST_SWITCHING = 0.02  # of the samples, at which a switch or a label changes its level
_LEVELS, _ON_LEVELS, _LEAST_ON_LEVEL = 20, 0.97, 0.03  # a switch's range in parts; the shares on all and on each of its
_LEAST_JUMPS = 4  # an electrode's offset may jump too, once or twice
_ROUNDING_STEPS = 3  # rounding alone gives third differences of 1.3 steps
_DATES_S = (1.1e9, 2.1e9)  # 2004 to 2036, which is clear of the limits of 31 and 32 bits
_ALIKE = 0.7  # a correlation
_UNDERSHOOT = 0.1  # of its height, by which a smoothing filter may take an envelope below zero


@dataclass(frozen=True)
class Shape:
    """The look of a signal.

    Attributes:
        size: Its standard deviation.
        is_flat: It never changes.
        is_zero: It is flat at zero.
        may_be_emg: It is neither flat, a counter, a clock, a switch, a label, a signed curve with no noise, nor a
            slower sensor that fills only some rows.
        is_slow: It has next to no power in the band of EMG. Drift does that too.
        is_smooth: It is slow, and hardly changes from one sample to the next.
        has_bursts: Its power in the band of EMG comes and goes.
        is_envelope: It is slow or rectified, and stays above zero.
        noise: The size of its third differences where they are quiet.
    """

    size: float
    is_flat: bool = False
    is_zero: bool = False
    may_be_emg: bool = False
    is_slow: bool = False
    is_smooth: bool = False
    has_bursts: bool = False
    is_envelope: bool = False
    noise: float = 0.0

    @classmethod
    def of(cls, samples: Samples, rate_hz: float | None) -> Self:
        """Look at the start of `samples`, which were taken at `rate_hz`."""
        values = np.asarray(samples[:_LOOKED_AT], np.float64)
        is_there = np.isfinite(values)
        values = values[is_there]
        is_sparse = len(values) > 1 and (is_there[1:] & is_there[:-1]).sum() < len(values) / 2 - 1
        if is_sparse or (len(values) and is_unix_time(values.min()) and is_unix_time(values.max())):
            return cls(float(values.std()))
        if not len(values) or np.ptp(values) == 0:
            return cls(0.0, is_flat=True, is_zero=not values.any())
        size, steps = float(values.std()), np.diff(values)
        if len(values) < _TOO_FEW:
            return cls(size, may_be_emg=True)
        usual_step = np.median(steps[:_TOO_FEW])
        counts = (steps >= 0).all() or (usual_step != 0 and np.mean(steps == usual_step) > _COUNTING_SHARE)
        if counts or _is_switch(values, steps):
            return cls(size)
        is_smooth = bool(steps.std() < _SMOOTH * size)
        if not rate_hz or rate_hz < 4 * _EMG_FROM_HZ:
            return cls(size, may_be_emg=not is_smooth)
        # What a running mean over one period of the lowest frequency leaves is the band of EMG, near enough.
        width = min(round(rate_hz / _EMG_FROM_HZ) | 1, len(values) // 4 | 1)
        sums = np.cumsum(np.append(0, values - values.mean()))
        quick = (values - values.mean())[width // 2 : -(width // 2)] - (sums[width:] - sums[:-width]) / width
        is_slow = is_smooth or bool(quick.var() < _SLOW_SHARE * size**2)
        # Under a drift, a curve's own bends would pass for bursts. Its third differences have none of them.
        noise, loudest = _quiet_and_loud(np.diff(steps, 2), width)
        step = max(np.abs(steps[steps != 0]).min(), float(np.spacing(np.float32(np.abs(values).max()))))
        is_rough = loudest > _ROUNDING_STEPS * step
        quiet, loud = (noise, loudest * is_rough) if is_smooth else _quiet_and_loud(quick, width)
        is_positive = bool(values.min() >= -_UNDERSHOOT * values.max())
        is_rectified = 0 <= values.min() < 0.1 * np.median(values) and np.median(values) < 0.9 * values.mean()
        has_bursts = bool(loud > _BURST_RATIO * quiet)
        # An envelope's ripple grows with its height. The bursts of raw EMG have nothing to do with its drift.
        heights, ripples = _blocks(values[3:], width).mean(axis=1), _blocks(np.diff(steps, 2), width).std(axis=1)
        is_raw = is_rough and has_bursts and not np.cov(heights, ripples)[0, 1] > _ALIKE * heights.std() * ripples.std()
        is_envelope = bool(is_rectified or (is_positive and is_slow and not is_raw))
        may_be_emg = not is_smooth or is_rough or is_positive
        return cls(size, False, False, bool(may_be_emg), is_slow, is_smooth, has_bursts, is_envelope, noise)


def is_unix_time(value: float) -> bool:
    """Whether `value` is a date, in seconds or in a thousandth, millionth or billionth of one."""
    return any(_DATES_S[0] < value / 1000**power < _DATES_S[1] for power in range(4))


def _blocks(values: Array, width: int) -> Array:
    return values[: len(values) // (2 * width) * 2 * width].reshape(-1, 2 * width)


def _quiet_and_loud(values: Array, width: int) -> tuple[float, float]:
    quiet, loud = np.percentile(_blocks(values, width).std(axis=1), [20, 90])
    return float(quiet), float(loud)


def _is_switch(values: Array, steps: Array) -> bool:
    """Whether it stays on a few levels, perhaps with noise, as a digital line, a foot switch or a label does."""
    if np.mean(steps == 0) > 0.5 and len(np.unique(values)) <= _MOST_DIGITAL_LEVELS:
        return True
    if np.mean(steps != 0) < _MOST_SWITCHING / 2 and not (values % 1).any():
        return bool(np.mean((steps[1:] != 0) & (steps[:-1] != 0)) < np.mean(steps != 0) / 4)  # no bursts, but steps
    parts = np.rint((values - values.min()) * (_LEVELS / np.ptp(values))).astype(int)
    is_jump = np.abs(steps) > 2 * np.ptp(values) / _LEVELS
    shares = np.convolve(np.bincount(parts) / len(parts), np.ones(3), "same")
    levels: list[int] = []
    for part in np.argsort(-shares).tolist():
        if shares[part] >= _LEAST_ON_LEVEL and all(abs(part - level) > 3 for level in levels):
            levels.append(part)
    on_levels = shares[levels[: _MOST_DIGITAL_LEVELS + 1]].sum()
    return bool(
        len(levels) > 1 and on_levels >= _ON_LEVELS and _LEAST_JUMPS <= is_jump.sum() < _MOST_SWITCHING * len(values)
    )
