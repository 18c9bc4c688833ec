"""A sampling rate from a time column, which is checked on the way."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from emgvision.arrays import Array
from emgvision.errors import FileFormatError

_MAX_DRIFT_S = 0.1  # timestamps from a host's clock jitter by a packet or two
_MAX_MISSING = 10  # times the samples that are there


@dataclass(frozen=True, eq=False)
class Clock:
    """`slots` gives each row's place on the even clock, where rows are missing."""

    rate_hz: float
    start_s: float
    slots: Array | None

    def place(self, values: Array) -> Array:
        if self.slots is None:
            return values
        placed = np.full(self.slots[-1] + 1, np.nan, values.dtype)
        placed[self.slots] = values
        return placed


def read_clock(times_s: Array, where: Callable[[int], str]) -> Clock:
    """`where` names the file and the place of a row, for errors."""
    steps = np.diff(times_s)
    if not len(steps) or times_s[-1] == times_s[0]:
        raise FileFormatError(f"{where(0)} has a time column that does not advance. Remove it, and give --rate.")
    if (steps < 0).any():
        row = int(np.argmax(steps < 0)) + 1
        raise FileFormatError(
            f"{where(row)} has a time that runs backwards, from {times_s[row - 1]:g} to {times_s[row]:g} s. "
            "Put the rows in order, with one recording to a file."
        )
    # Times are often rounded, so only a step well over the ordinary ones nearby is a gap.
    usual = np.median(steps)
    rounded = np.mean(np.abs(steps - usual) > 0.25 * usual) > 0.02 or usual == 0
    gaps = steps > (2.5 * np.percentile(steps[steps > 0], 95) if rounded else 1.6 * usual)
    slots = np.arange(len(times_s))
    if gaps.any():
        lengths = np.where(gaps, np.rint(steps / max(steps[~gaps].mean(), 1e-9)), 1)
        if lengths.sum() > _MAX_MISSING * len(times_s):
            row = int(np.argmax(steps)) + 1
            raise FileFormatError(
                f"{where(row)} jumps by {steps.max():g} s in time. Save each part as a file of its own."
            )
        slots = np.append(0, np.cumsum(lengths)).astype(np.int64)
    centred = slots - slots.mean()
    step_s = float(centred @ (times_s - times_s[0]) / (centred @ centred))
    drift_s = np.abs(times_s - times_s.mean() - step_s * centred)
    if drift_s.max() > max(_MAX_DRIFT_S, 2 * step_s, 1e-5 * (times_s[-1] - times_s[0])):
        raise FileFormatError(
            f"{where(int(drift_s.argmax()))} is {drift_s.max():.2f} s away from an even clock, so the rate is not "
            "known. "
            "Export the times with more digits, or remove them and give --rate."
        )
    rate_hz = 1 / step_s
    whole = round(rate_hz)
    return Clock(
        whole if abs(whole - rate_hz) < 5e-5 * rate_hz else rate_hz, float(times_s[0]), slots if gaps.any() else None
    )
