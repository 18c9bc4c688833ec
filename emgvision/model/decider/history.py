"""Access to earlier columns, so that the same code reads a stored recording and is traced into a live step."""

import math
from typing import Protocol

import numpy as np

from emgvision.arrays import Array
from emgvision.dsp.kernels import kernel
from emgvision.dsp.moments import COLUMN_S


class History(Protocol):
    """The first axis of all values is time. Before the start they are zeros."""

    def earlier(self, values: Array, seconds: float) -> Array:
        """`values` as they were this many `seconds` before."""

    def averaged(self, values: Array, seconds: float) -> Array:
        """The exponential moving average of `values`, with a time constant of `seconds`."""


def newest_share(step_s: float, seconds: float) -> float:
    """The weight of the newest value, one every `step_s`, in an average with a time constant of `seconds`."""
    return 1 - math.exp(-step_s / seconds)


class StoredHistory:
    """The `History` of values that have a row for every column of a recording."""

    @staticmethod
    def earlier(values: Array, seconds: float) -> Array:
        columns, shifted = round(seconds / COLUMN_S), np.zeros_like(values)
        shifted[columns:] = values[:-columns]
        return shifted

    @staticmethod
    def averaged(values: Array, seconds: float) -> Array:
        share = newest_share(COLUMN_S, seconds)
        if values.dtype == np.float32 and (run := kernel("moving_average")):
            run((averages := values.copy()).reshape(len(values), math.prod(values.shape[1:])), share, 1 - share)
            return averages
        from scipy.signal import lfilter  # slow to import

        return lfilter(np.array([share], np.float32), np.array([1, share - 1], np.float32), values, axis=0)
