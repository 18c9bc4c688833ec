"""A sampling rate from a time column, which is checked on the way."""

import logging
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from emgvision.arrays import Array
from emgvision.errors import FileFormatError

log = logging.getLogger(__name__)

_MAX_DRIFT_S = 0.1  # timestamps from a host's clock jitter by a packet or two
_MAX_MISSING = 10  # times the samples that are there
_SAME_RATE = 0.02
_MOST_GAPS = 0.005  # of the rows. With more, the stamps are uneven, and the samples are likely all there.
_PAUSE_S = 0.5  # even among uneven stamps, a step this long is a gap
_CATCHING_UP = 3  # times the rows of a pause, within which a logger has written those that waited
_TIME_UNITS_S = (1.0, 1e-3, 1e-6, 1e-9)
_UNIX_TIMES_S = (3e8, 5e9)  # 1979 to 2128
_HALF_DAY_S = 43_200
CLOCK_TIME = re.compile(
    r"(?<![\d:.])(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ T])?(\d\d?):(\d\d):(\d\d)(?:[.:](\d+)|,(\d+)(?=[\t;]))?"
    r"(?: ?[AP]M|Z|[+-]\d\d:\d\d)?"
)
TIME_WITH_UNIT = re.compile(r'(\d) ?(m?)s(?:ec)?(?=["\t;,\r\n ]|$)')


@dataclass(frozen=True, eq=False)
class Clock:
    """`slots` gives each row's place on the even clock, where rows are missing."""

    rate_hz: float
    start_s: float
    slots: Array | None

    def place(self, values: Array) -> Array:
        """A column's `values` at their places on the clock."""
        if self.slots is None:
            return values
        placed = np.full(self.slots[-1] + 1, np.nan, values.dtype)
        placed[self.slots] = values
        return placed


def read_clock(times_s: Array, where: Callable[[int], str]) -> Clock:
    """Check the column `times_s`, and give its clock. `where` names the file and a row's place, for errors."""
    steps = np.diff(times_s)
    if not len(steps) or times_s[-1] == times_s[0]:
        raise FileFormatError(f"{where(0)} has a time column that does not advance. Give --rate.")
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
            "Give --rate, or export the times with more digits."
        )
    rate_hz = 1 / step_s
    whole = round(rate_hz)
    return Clock(
        whole if abs(whole - rate_hz) < 5e-5 * rate_hz else rate_hz, float(times_s[0]), slots if gaps.any() else None
    )


def with_seconds(text: str) -> str:
    """`text` with each time such as 12:00:01.5 or "0.5 s" as a plain number of seconds."""

    def seconds(time: re.Match[str]) -> str:
        whole, part = 3600 * int(time[1]) + 60 * int(time[2]) + int(time[3]), time[4] or time[5] or "0"
        return f"{whole}{part}e-{len(part)}"

    return TIME_WITH_UNIT.sub(lambda time: time[1] + "e-3" * bool(time[2]), CLOCK_TIME.sub(seconds, text))


def past_midnight(times_s: Array) -> Array:
    """The times of day `times_s` so that they run on where a clock of 12 or 24 hours starts again."""
    return times_s + _HALF_DAY_S * np.append(0, np.cumsum(np.rint(-np.diff(times_s) / _HALF_DAY_S).clip(0)))


def time_unit_s(times: Array, rate_hz: float | None) -> float:
    """The unit of `times` that state none: the one in which they are dates, or fit `rate_hz`, or else seconds."""
    for unit_s in _TIME_UNITS_S:
        if _UNIX_TIMES_S[0] < times[0] * unit_s < _UNIX_TIMES_S[1]:
            return unit_s
    if not rate_hz or not (step := (times[-1] - times[0]) / max(1, len(times) - 1)) > 0:
        return 1.0
    return min(_TIME_UNITS_S, key=lambda unit_s: abs(np.log(step * unit_s * rate_hz)))


def nearest_rate_hz(times_s: Array, rates_hz: Sequence[float]) -> float | None:
    """The one among `rates_hz` that the longest stretch of `times_s` with no pause keeps to, if there is one."""
    if not rates_hz:
        return None
    stretch = max(np.split(times_s, np.flatnonzero(np.diff(times_s) > _PAUSE_S) + 1), key=len)
    step_s = np.polyfit(np.arange(len(stretch)), stretch - stretch[0], 1)[0] if len(stretch) > 2 else 0
    return next((rate_hz for rate_hz in rates_hz if abs(rate_hz * step_s - 1) <= _SAME_RATE), None)


def _with_pauses(slots: Array, times_s: Array, pauses: Array, rate_hz: float) -> Array:
    """The `slots` with the samples that each pause has lost: by how much later the clock is for good.

    Packets are stamped late by varying times, and a logger that stalls then writes what has waited. Neither loses any.
    """
    lengths = np.where(pauses, 1, np.diff(slots))
    late_s, rows = times_s - np.append(0, np.cumsum(lengths)) / rate_hz, np.flatnonzero(pauses) + 1
    for first, row in pairwise([0, *rows]):
        reach = round(_CATCHING_UP * (times_s[row] - times_s[row - 1]) * rate_hz)
        lost_s = late_s[row : row + reach].min() - late_s[max(first, row - reach) : row].min()
        lengths[row - 1] += round(lost_s * rate_hz) * (lost_s > _MAX_DRIFT_S)
    return np.append(0, np.cumsum(lengths)).astype(np.int64)


def settle_clock(times_s: Array, rate_hz: float | None, where: Callable[[int], str]) -> Clock:
    """Read the clock of `times_s`. Where they are uneven, a known `rate_hz` settles it. `where` names a row's place."""
    if not rate_hz:
        return read_clock(times_s, where)
    steps = np.diff(times_s)
    # Stamps in whole seconds step by more than a pause all the time.
    pauses = steps > max(_PAUSE_S, 2.5 * np.median(steps[steps > 0])) if (steps > 0).any() else steps > 0
    try:
        clock = read_clock(times_s, where)
    except FileFormatError:
        if (np.maximum.accumulate(times_s) - times_s > _MAX_DRIFT_S).any():
            raise
    else:
        slots = np.arange(len(times_s)) if clock.slots is None else clock.slots
        if np.mean(np.diff(slots) > 1) <= _MOST_GAPS:
            jitters = np.mean(np.abs(steps * clock.rate_hz - 1) > 0.25) > _SAME_RATE
            if jitters and abs(clock.rate_hz / rate_hz - 1) <= _SAME_RATE:
                placed = None if clock.slots is None else _with_pauses(slots, times_s, pauses, rate_hz)
                return Clock(rate_hz, clock.start_s, placed)
            if not jitters or np.ptp(times_s - slots / clock.rate_hz) <= 2 * steps[steps > 0].min():  # only rounded
                return clock
    slots = _with_pauses(np.arange(len(times_s)), times_s, pauses, rate_hz)
    if slots[-1] > _MAX_MISSING * len(times_s):
        return read_clock(times_s, where)
    span_s, held_s = times_s[-1] - times_s[0], slots[-1] / rate_hz
    if abs(span_s - held_s) > max(_MAX_DRIFT_S, _SAME_RATE * held_s):
        log.warning(
            "%s has uneven times that span %.2f s, and at the rate of %g Hz its samples last %.2f s. That rate is "
            "used. Check it, and whether rows are missing.",
            *(where(0), span_s, rate_hz, held_s),
        )
    return Clock(rate_hz, float(times_s[0]), slots if slots[-1] >= len(slots) else None)
