"""What a channel's samples look like, where nothing says what they are."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from emgvision.io.source import Stored

_LOOKED_AT, _TOO_FEW = 50_000, 200
_SMOOTH = 0.02  # EMG changes from one sample to the next by far more than this share of its spread
_EMG_FROM_HZ = 20.0
_SLOW_SHARE = 0.05  # of the power, above _EMG_FROM_HZ. Raw EMG has most of its own there, a force or an angle none.
_BURST_RATIO = 2.5  # of a loud tenth of a second to a quiet one. Steady noise stays under 1.5.
_MOST_DIGITAL_LEVELS = 3
_COUNTING_SHARE = 0.9  # a counter of four bits goes up by one in 15 steps of 16


@dataclass(frozen=True)
class Shape:
    """The look of a signal.

    Attributes:
        size: Its standard deviation.
        is_flat: It never changes.
        is_zero: It is flat at zero.
        may_be_emg: It is neither flat, a counter, a clock, a digital line nor a smooth curve.
        is_slow: It has next to no power in the band of EMG.
        has_bursts: Its power in that band comes and goes.
    """

    size: float
    is_flat: bool = False
    is_zero: bool = False
    may_be_emg: bool = False
    is_slow: bool = False
    has_bursts: bool = False

    @classmethod
    def of(cls, channel: Stored) -> Self:
        """Look at the start of `channel`."""
        values = np.asarray(channel.samples[:_LOOKED_AT], np.float64)
        values = values[np.isfinite(values)]
        if not len(values) or np.ptp(values) == 0:
            return cls(0.0, is_flat=True, is_zero=not values.any())
        size, steps = float(values.std()), np.diff(values)
        if len(values) < _TOO_FEW:
            return cls(size, may_be_emg=True)
        usual_step = np.median(steps[:_TOO_FEW])
        counts = (steps >= 0).all() or (usual_step != 0 and np.mean(steps == usual_step) > _COUNTING_SHARE)
        is_digital = np.mean(steps == 0) > 0.5 and len(np.unique(values)) <= _MOST_DIGITAL_LEVELS
        if counts or is_digital or steps.std() < _SMOOTH * size:
            return cls(size)
        rate_hz = channel.rate_hz or 0
        if rate_hz < 4 * _EMG_FROM_HZ:
            return cls(size, may_be_emg=True)
        # What a running mean over one period of the lowest frequency leaves is the band of EMG, near enough.
        width = min(round(rate_hz / _EMG_FROM_HZ) | 1, len(values) // 4 | 1)
        sums = np.cumsum(np.append(0, values - values.mean()))
        quick = (values - values.mean())[width // 2 : -(width // 2)] - (sums[width:] - sums[:-width]) / width
        levels = quick[: len(quick) // (2 * width) * 2 * width].reshape(-1, 2 * width).std(axis=1)
        quiet, loud = np.percentile(levels, [20, 90])
        is_slow = bool(quick.var() < _SLOW_SHARE * size**2)
        return cls(size, may_be_emg=True, is_slow=is_slow, has_bursts=bool(loud > _BURST_RATIO * quiet))
