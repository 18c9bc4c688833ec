"""Finds a joint's axes from its movement, however its two sensors are stuck on.

The joint has two axes at a fixed angle: the first is fixed in the near segment, and the second in the far one. An
elbow bends about the first, and its forearm turns about the second. With no compass, the sensors' headings differ by an
offset that drifts, and that fixed angle is what tells it (Laidig, Weygers and Seel, 2022).
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from emgvision.arrays import Array, runs

RATE_HZ = 100.0  # of the orientations, and of the angles
STILL_DEG_S = 6.0  # a joint that is slower than this stands still
_FIT_EVERY = 10  # samples. An arm's pose hardly changes within fewer.
_KNOT_S = 4.0  # between two values of the heading's offset
_DIRECTIONS, _HEADINGS, _STARTS = 64, 36, 6  # that the search tries for each axis and for the offset; and that it keeps
_SAME_AXIS = np.cos(np.radians(30))
_ROUNDS, _SETTLED = 12, np.radians(0.2)  # of the fit at most; and the step at which it ends
_MOST_COSINE = 0.25  # an elbow's axes are within 15° of a right angle
STRAY_DEG = 25.0  # of the misfit. Beyond it, the sensors do not move as this joint lets them.
# What each departure from the model may be, as a standard deviation.
_WOBBLE = np.radians(13)  # of the angle between the axes: 3°, counted for each of the 20 samples that it lasts
_ODD = np.radians(10)  # from there on a sample counts less: the arm is doing something else
_CARRYING = np.radians(5)  # of that angle from a right one
_DRIFT, _DRIFT_CHANGE = np.radians(4), np.radians(0.5)  # of the offset from knot to knot; and of that step to the next
_RETURN = np.radians(4)  # between two rests of a joint
_RETURN_LAGS_S = (1, 2, 3, 5, 8, 13, 21)  # between the rests that are compared
_DAMPING = np.radians(
    30
)  # of a step of the fit. It holds what the movement leaves open, such as a hinge's second axis.
_MISFIT_PERCENT = 80  # of the samples. In the others the arm may do something else, such as to put a load down.
_BOTH_PERCENT = 97  # turns about both axes at once may be rare
_WORSE, _LEAST_MISFIT_DEG = 4.0, 2.0  # how much worse than another a fit must be, and how bad, to be told from it
_PARTS = 4  # of a recording. One holds the slip, so the median part has none.


class Turns(NamedTuple):
    """A joint's movement. Each curve's zero and sign are arbitrary, and it is NaN where a sensor
    was, or where the arm does what the joint cannot.

    Attributes:
        angles_deg: [2, samples]: about the first axis and the second.
        is_ordered: Whether the movement shows which axis is the first. Only turns about both at once can.
        has_changed: Whether parts of the recording have axes of their own, as after a sensor has slipped.
    """

    angles_deg: Array
    is_ordered: bool
    has_changed: bool


@dataclass(frozen=True)
class _Model:
    """The axes in their sensors' frames, the cosine between them, and the heading's offset at each knot."""

    first: Array
    second: Array
    cosine: float
    offsets: Array


class _Poses:
    """The samples at the `places`, of the rotations `near` and `far` [samples, 3, 3] from each sensor to its world."""

    def __init__(self, near: Array, far: Array, places: Array, stretches: list[tuple[int, int]]) -> None:
        self.near, self.far, self.places = near[places], far[places], places
        knots = [np.linspace(a, b - 1, 2 + round((b - a) / (_KNOT_S * RATE_HZ))) for a, b in stretches]
        self.stretch = np.repeat(np.arange(len(knots)), [len(own) for own in knots])
        self.knot = np.interp(places, np.concatenate(knots), np.arange(len(self.stretch)))
        below = np.minimum(self.knot.astype(int), len(self.stretch) - 2)
        shares, rows = np.append(1 - (self.knot - below), self.knot - below), np.tile(np.arange(len(places)), 2)
        self.spline = sparse.csr_array((shares, (rows, np.append(below, below + 1))), (len(places), len(self.stretch)))

    def axes(self, model: _Model) -> tuple[Array, Array, Array, Array]:
        """[samples, 3]: both axes in the near sensor's world; the second in that sensor; the first in the far one."""
        offsets = self.spline @ model.offsets
        first, second = self.near @ model.first, _about_vertical(self.far @ model.second, offsets)
        in_far = np.einsum("nij,ni->nj", self.far, _about_vertical(first, -offsets))
        return first, second, np.einsum("nij,ni->nj", self.near, second), in_far

    def angles(self, model: _Model) -> Array:
        """[3, samples], in radians: about the first axis, about the second, and the misfit."""
        first, second, in_near, in_far = self.axes(model)
        misfit = np.arcsin((first * second).sum(axis=1).clip(-1, 1)) - np.arcsin(model.cosine)
        return np.array([_azimuth(in_near, model.first), -_azimuth(in_far, model.second), misfit])

    def misfit_deg(self, model: _Model, percent: float = _MISFIT_PERCENT) -> float:
        """What neither axis explains, in this `percent` of the samples."""
        return float(np.degrees(np.percentile(np.abs(self.angles(model)[2]), percent)))


def joint_turns(near: Array, far: Array, axes: tuple[Array, Array] | None = None) -> Turns:
    """Fit the joint between two sensors.

    Args:
        near: [samples, 3, 3]: the rotations of the sensor nearer to the body, to a world whose z is up. NaN is a gap,
            after which the heading may be any.
        far: The same for the other sensor.
        axes: Both axes, where a vendor has calibrated the frames to the body and to one heading.
    """
    is_whole = np.isfinite(near[:, 0, 0] + far[:, 0, 0])
    stretches, places = list(runs(is_whole)), np.flatnonzero(is_whole)
    some = _Poses(near, far, places[::_FIT_EVERY], stretches)
    if axes:
        model, is_ordered, has_changed = _Model(*axes, 0.0, np.zeros(len(some.stretch))), True, False
    else:
        fits = [_refined(some, start) for start in _searched(some)]
        model = _refined(some, min(fits, key=lambda fit: fit[1])[0], returns=True)[0]
        _, _, in_near, in_far = some.axes(model)
        turns = some.angles(model)[:2]
        usual = np.abs(turns - np.median(turns, axis=1)[:, None]).sum(axis=0).argmin()
        swapped = replace(model, first=in_near[usual], second=in_far[usual])
        misfit_deg = some.misfit_deg(model)
        is_ordered = some.misfit_deg(swapped, _BOTH_PERCENT) > _WORSE * max(some.misfit_deg(model, _BOTH_PERCENT), 1)
        parts = (_Poses(near, far, own, stretches) for own in np.array_split(some.places, _PARTS))
        has_changed = misfit_deg > _LEAST_MISFIT_DEG and misfit_deg > _WORSE * float(
            np.median([part.misfit_deg(_refined(part, model)[0]) for part in parts])
        )
    angles = np.full((2, len(near)), np.nan)
    found = np.degrees(_Poses(near, far, places, stretches).angles(model))
    angles[:, places] = np.where(bool(axes) | (np.abs(found[2]) < STRAY_DEG), found[:2], np.nan)
    return Turns(angles, is_ordered, has_changed)


def _searched(poses: _Poses) -> list[_Model]:
    """The best pairs of axes on a grid, each with the best path of the offset by dynamic programming."""
    height = (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS
    around = np.arange(_DIRECTIONS) * np.pi * (3 - np.sqrt(5))
    grid = np.stack([np.sqrt(1 - height**2) * np.cos(around), np.sqrt(1 - height**2) * np.sin(around), height], axis=1)
    pairs = np.kron(grid, grid).astype(np.float32)
    headings = np.arange(_HEADINGS) * 2 * np.pi / _HEADINGS
    # The axes' product is linear in the pair, and in 1 and the offset's cosine and sine.
    x, y, z = ([np.einsum("ni,nj->nij", poses.near[:, a], poses.far[:, b]) for b in range(3)] for a in range(3))
    terms = np.stack([z[2], x[0] + y[1], y[0] - x[1]], axis=1).reshape(-1, 3, 9)
    waves = np.array([np.ones(_HEADINGS), np.cos(headings), np.sin(headings)])
    blocks = np.split(terms, np.searchsorted(poses.knot, np.arange(1, len(poses.stretch)) - 0.5))
    moments = [np.einsum("nai,nbj->abij", block, block).reshape(9, 81).astype(np.float32) for block in blocks]
    squares = np.einsum("ah,bh->hab", waves, waves).reshape(-1, 9).astype(np.float32)
    step_cost = np.float32((headings[1] * _WOBBLE / _DRIFT) ** 2)

    def totals(chosen: Array, kept: list[Array] | None = None) -> Array:
        """[headings, pairs]: the least cost of a path that ends in each."""
        products, total = np.einsum("pi,pj->ijp", chosen, chosen).reshape(81, -1), np.zeros((_HEADINGS, 1), np.float32)
        for knot, moment in enumerate(moments):
            if poses.stretch[knot] != poses.stretch[knot - 1]:
                total = total.min(axis=0, keepdims=True)
            total = np.minimum(total, np.minimum(np.roll(total, 1, 0), np.roll(total, -1, 0)) + step_cost)
            total = total + squares @ (moment @ products)
            if kept is not None:
                kept.append(total[:, 0])
        return total

    costs, models = totals(pairs).min(axis=0).reshape(_DIRECTIONS, -1), []
    for _ in range(_STARTS):
        first, second = np.unravel_index(costs.argmin(), costs.shape)
        costs[np.ix_(np.abs(grid @ grid[first]) > _SAME_AXIS, np.abs(grid @ grid[second]) > _SAME_AXIS)] = np.inf
        kept: list[Array] = []
        totals(pairs[None, first * _DIRECTIONS + second], kept)
        path = [int(kept[-1].argmin())]
        for knot in range(len(kept) - 2, -1, -1):
            steps = path[-1] + np.array([0, -1, 1])
            best = steps[(kept[knot][steps % _HEADINGS] + step_cost * (steps != path[-1])).argmin()]
            path.append(int(best if poses.stretch[knot] == poses.stretch[knot + 1] else kept[knot].argmin()))
        models.append(_Model(grid[first], grid[second], 0.0, np.array(path[::-1]) * headings[1]))
    return models


def _refined(poses: _Poses, model: _Model, returns: bool = False) -> tuple[_Model, float]:
    """Gauss-Newton steps, and the cost after them. With `returns`, a joint also tends to rest where it did before.

    That holds the offset where the axes cannot, as when a wrist bends about the vertical.
    """
    count, size = len(model.offsets), 5 + len(model.offsets)
    same = np.flatnonzero(np.diff(poses.stretch) == 0)
    steps = sparse.eye_array(count, size, k=5, format="csr")
    steps = steps[same + 1] - steps[same]
    inner = np.flatnonzero(np.diff(same) == 1)
    priors = sparse.vstack(
        [sparse.eye_array(1, size, k=4) / _CARRYING, steps / _DRIFT, (steps[inner + 1] - steps[inner]) / _DRIFT_CHANGE]
    )
    for _ in range(_ROUNDS):
        first, second, in_near, in_far = poses.axes(model)
        across_first, across_second = _across(model.first), _across(model.second)
        by_axes = np.hstack([in_near @ across_first.T, in_far @ across_second.T, -np.ones((len(first), 1))])
        misfit = (first * second).sum(axis=1, keepdims=True) - model.cosine
        weights = 1 / (_WOBBLE * np.sqrt(1 + np.square(misfit / _ODD)))
        by_offset = poses.spline * (np.cross(second, first)[:, 2:] * weights)
        rows, errors = [sparse.hstack([by_axes * weights, by_offset]), priors], [(misfit * weights)[:, 0]]
        errors.append(priors @ np.concatenate([np.zeros(4), [model.cosine], model.offsets]))
        for angle, axis in zip(poses.angles(model), (first, second), strict=False) if returns else ():
            differences = _between_rests(angle, poses.places)
            by_offset = differences @ (poses.spline * axis[:, 2:])
            rows.append(sparse.hstack([sparse.csr_array((differences.shape[0], 5)), by_offset]))
            errors.append(differences @ angle)
        slopes, error = sparse.vstack(rows, format="csr"), np.concatenate(errors)
        change = spsolve((slopes.T @ slopes + sparse.eye_array(size) / _DAMPING**2).tocsc(), -slopes.T @ error)
        axes = model.first + change[:2] @ across_first, model.second + change[2:4] @ across_second
        first_axis, second_axis = (axis / np.linalg.norm(axis) for axis in axes)
        model = _Model(
            first_axis,
            second_axis,
            np.clip(model.cosine + change[4], -_MOST_COSINE, _MOST_COSINE),
            model.offsets + change[5:],
        )
        if np.abs(change).max() < _SETTLED:
            break
    return model, float(error @ error)


def _between_rests(angle: Array, places: Array) -> sparse.csr_array:
    """[pairs, samples]: takes the differences of `angle` between still moments. Other postures hardly count."""
    second = round(RATE_HZ / _FIT_EVERY)
    chosen = np.arange(second, len(angle) - second, second // 2)
    around = angle[chosen[:, None] + np.arange(-second // 2, second // 2 + 1)]
    is_still = np.ptp(around, axis=1) < np.radians(STILL_DEG_S)
    later = np.concatenate([np.arange(2 * lag_s, len(chosen)) for lag_s in _RETURN_LAGS_S])
    earlier = np.concatenate([np.arange(len(chosen) - 2 * lag_s) for lag_s in _RETURN_LAGS_S])
    later, earlier = (chosen[one[is_still[later] & is_still[earlier]]] for one in (later, earlier))
    weights = 1 / (1 + np.square((angle[later] - angle[earlier]) / _RETURN)) / (_RETURN * np.sqrt(len(_RETURN_LAGS_S)))
    rows = np.tile(np.arange(len(later)), 2)
    return sparse.csr_array((np.append(weights, -weights), (rows, np.append(later, earlier))), (len(later), len(angle)))


def _about_vertical(vectors: Array, angles: Array) -> Array:
    level = (vectors[:, 0] + 1j * vectors[:, 1]) * np.exp(1j * angles)
    return np.stack([level.real, level.imag, vectors[:, 2]], axis=1)


def _across(axis: Array) -> Array:
    """[2, 3]: two directions that make a right-handed frame with `axis`."""
    one = np.cross(axis, np.eye(3)[np.abs(axis).argmin()])
    return np.array([one, np.cross(axis, one)]) / np.linalg.norm(one)


def _azimuth(vectors: Array, axis: Array) -> Array:
    """About `axis`, with the jump of a whole turn where the vectors never point."""
    angles = np.arctan2(*(_across(axis) @ vectors.T)[::-1])
    ordered = np.sort(angles)
    widest = np.diff(ordered, append=ordered[0] + 2 * np.pi).argmax()
    return np.where(angles <= ordered[widest], angles + 2 * np.pi, angles)
