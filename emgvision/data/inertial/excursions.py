"""Where a joint rests, and its movements away from there."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, minimum_filter1d
from scipy.signal import find_peaks

from emgvision.arrays import Array, runs
from emgvision.dsp.inertial.axes import RATE_HZ, STILL_DEG_S

LEAST_DEG = 10.0  # a smaller movement is a fidget, or the skin moving under a sensor
_LEAST_SHARE = 0.2  # of the joint's whole range, for a movement to count as out and back
_LEAST_STROKE_SHARE = 0.35  # the same for a stroke. Under a heavy load, one stroke may falter by nearly this much.
_PAUSE_S = 0.8  # strokes with less between them are back to back
_SHORTEST_S = 0.2
_REST_DEG = 2.5  # the spread of a joint's resting angle
_RESTING_SHARE = 0.1  # of the time, that a joint must stand at one angle for that to be a rest, and no turning point
_SMOOTH_S = 0.04
SLIP_DEG = 12.0  # a joint that is let go settles within about 5° of where it did before
_LEAST_RESTS = 3  # on each side of a slip
_MOST_SHARED = 0.3  # of how common the usual rest is, that any angle may be both before a slip and after it


class Excursion(NamedTuple):
    """A movement from the sample `start` to `stop`, by the signed `size_deg`."""

    start: int
    stop: int
    size_deg: float


def is_still(angle_deg: Array) -> Array:
    """Whether the joint hardly moves in the half second around each sample."""
    size = round(RATE_HZ / 2)
    filled = np.where(np.isnan(angle_deg), np.arange(len(angle_deg)) % 2 * 1e6, angle_deg)
    return maximum_filter1d(filled, size) - minimum_filter1d(filled, size) < STILL_DEG_S / 2


def resting_deg(angle_deg: Array, calm: Array) -> tuple[float, bool]:
    """The angle at which the joint most often stands with `calm` muscles (0 to 1); and whether that is a true rest."""
    known, still = ~np.isnan(angle_deg), is_still(angle_deg)
    low, weights = np.nanmin(angle_deg), (still + 1e-3) * calm
    density = np.bincount(np.rint(angle_deg[known] - low).astype(int), weights[known])
    is_near = np.abs(angle_deg - low - gaussian_filter1d(density, _REST_DEG, mode="constant").argmax()) < 2 * _REST_DEG
    rest_deg = np.median(angle_deg[is_near & still] if (is_near & still).any() else angle_deg[is_near])
    return float(rest_deg), bool((is_near & still).sum() >= _RESTING_SHARE * known.sum())


def shift_at_s(places: Array, rests_deg: Array, are_turns: bool = False) -> float | None:
    """From when on a joint rests elsewhere, and no longer where it did. Holds may be among its rests.

    Args:
        places: The sample of each rest.
        rests_deg: Its angle.
        are_turns: Whether they are the turning points of strokes, which vary more than rests do.
    """
    if len(rests_deg) < 2 * _LEAST_RESTS:
        return None
    spread_deg = max(_REST_DEG, are_turns * float(np.median(np.abs(np.diff(rests_deg)))))
    levels_deg = np.arange(rests_deg.min(), rests_deg.max() + 1)
    counts = np.cumsum(np.exp(-np.square((rests_deg[:, None] - levels_deg) / spread_deg) / 4), axis=0)
    sizes = np.arange(_LEAST_RESTS, len(places) - _LEAST_RESTS + 1)
    before, after = (
        own / own.max(axis=1, keepdims=True) for own in (counts[sizes - 1], counts[-1] - counts[sizes - 1])
    )
    is_apart = np.abs(before.argmax(axis=1) - after.argmax(axis=1)) > SLIP_DEG
    is_usual = (
        np.minimum(counts[sizes - 1].max(axis=1), (counts[-1] - counts[sizes - 1]).max(axis=1)) > _LEAST_RESTS - 1
    )
    shared = np.where(is_apart & is_usual, np.minimum(before, after).max(axis=1), 1)
    at = sizes[shared.argmin()]
    return float(places[at - 1 : at + 1].mean() / RATE_HZ) if shared.min() < _MOST_SHARED else None


def out_and_back(angle_deg: Array) -> list[Excursion]:
    """Each movement from rest, which is 0, until the joint is back there, or the recording ends."""
    least_deg, found = max(LEAST_DEG, _LEAST_SHARE * np.nanmax(np.abs(angle_deg))), []
    for first, own in _stretches(angle_deg):
        for sign in (1, -1):
            # A joint seldom comes back just to its zero, so each movement runs between the low points around it.
            away = np.maximum(sign * own, 0) + np.arange(len(own)) * 1e-9  # so that no two peaks are equally high
            away[-1] *= first + len(own) < len(angle_deg)
            peaks, about = find_peaks(away, height=least_deg, prominence=least_deg)
            peaks = peaks[about["prominences"] > away[peaks] / 2]
            lows = [start + away[start:stop].argmin() for start, stop in pairwise([0, *peaks, len(own)])]
            for peak, (before, after) in zip(peaks, pairwise(lows), strict=True):
                start, stop = _left(away, peak, before), _left(away, peak, after)
                found.append(Excursion(first + start, first + stop, sign * float(away[peak])))
    return sorted(one for one in found if one.stop - one.start >= _SHORTEST_S * RATE_HZ)


def strokes(angle_deg: Array) -> list[Excursion]:
    """Each movement from one turning point to the next. A hold away from zero belongs to the stroke that reached it."""
    low_deg, high_deg = np.nanpercentile(angle_deg, [1, 99])
    least_deg, found = max(LEAST_DEG, _LEAST_STROKE_SHARE * (high_deg - low_deg)), []
    for first, own in _stretches(angle_deg):
        turns, kept = _turning_points(own, least_deg), []
        for before, after in pairwise(turns):
            signed = own * np.sign(own[after] - own[before])
            start, stop = _left(signed, after, before), _left(-signed, before, after)
            kept.append(Excursion(start, stop, float(own[after] - own[before])))
        for at, turn in enumerate(turns[1:-1]):
            ends, begins = kept[at : at + 2]
            if begins.start - ends.stop < _PAUSE_S * RATE_HZ:
                kept[at : at + 2] = ends._replace(stop=turn), begins._replace(start=turn)
            elif abs(own[turn]) > abs(own[turns[at]]):
                kept[at] = ends._replace(stop=begins.start)
        # At a gap or an end of the recording, a stroke may be only a part of one.
        usual_deg = np.median([abs(one.size_deg) for one in kept] or [0])
        found += [
            Excursion(first + one.start, first + one.stop, one.size_deg)
            for one in kept
            if min(one.start, len(own) - one.stop) >= _SHORTEST_S * RATE_HZ or abs(one.size_deg) > usual_deg - LEAST_DEG
        ]
    return [one for one in found if one.stop - one.start >= _SHORTEST_S * RATE_HZ]


def _stretches(angle_deg: Array) -> list[tuple[int, Array]]:
    spans = runs(~np.isnan(angle_deg))
    return [(start, gaussian_filter1d(angle_deg[start:stop], _SMOOTH_S * RATE_HZ)) for start, stop in spans]


def _turning_points(values: Array, least: float) -> list[int]:
    """Highs and lows in turn, each at least `least` from the next."""
    turns: list[int] = []
    lowest = highest = direction = 0
    for at in [*(np.flatnonzero(np.diff(np.sign(np.diff(values)))) + 1).tolist(), len(values) - 1]:
        lowest = at if values[at] < values[lowest] else lowest
        highest = at if values[at] > values[highest] else highest
        if direction <= 0 and values[at] - values[lowest] >= least:
            turns.append(lowest)
            direction, highest = 1, at
        elif direction >= 0 and values[highest] - values[at] >= least:
            turns.append(highest)
            direction, lowest = -1, at
    return [*turns, highest if direction > 0 else lowest] if turns else []


def _left(values: Array, peak: int, low: int) -> int:
    """On the way from the `peak` to the `low`, the first sample at which `values` level out near the low."""
    way = values[peak : low + 1] if low > peak else values[low : peak + 1][::-1]
    is_low = way <= way[-1] + _LEAST_SHARE * (way[0] - way[-1])
    has_ended = is_low & (-np.diff(way, append=way[-1]) < STILL_DEG_S / RATE_HZ)
    return int(peak + np.sign(low - peak) * has_ended.argmax())
