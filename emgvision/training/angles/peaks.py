"""Fits the regression of the peak angles.

Most of its error is one offset for each recording. So recordings count alike however many events they have, the slopes
come mostly from the differences within them, and the ridge and the bend are chosen by leaving out one recording at a
time.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from emgvision.arrays import Array
from emgvision.dsp.moments import COLUMN_S
from emgvision.events import class_index
from emgvision.model.angles import (
    are_compound,
    cubed_powers,
    event_levels_db,
    event_reach_deg,
    levels_db,
    peak_angles_deg,
    size_change,
)
from emgvision.model.card import Card, PeakModel
from emgvision.model.traced_recordings import TracedRecording

OFFSET_SHARE = 0.7  # of the error's variance, that is the recording's offset
RIDGES_DB2 = (100.0, 30.0, 300.0, 10.0, 3.0)  # on the channels' own slopes. The first is for a single recording.
BENDS = (0.5, 1.0, 1.5)  # the slope above the usual level over that below. Near the end of its range a joint slows.
CURVE_WEIGHT = 0.4  # on recordings that are left out, the two err by about as much, and in different ways
_MOST_MISS = 0.1  # of a labelled angle
_OVERALL_RIDGE_DB2 = 1.0
_REST_PERCENT = 10
_MOST_FOLDS = 20


class Movements(NamedTuple):
    """Labelled movements. Each array has a row for each.

    Attributes:
        recordings: The number of its recording.
        labels: Its motion.
        is_compound: Whether it is made together with another.
        angles_deg: Its peak angle, or NaN.
        levels_db: [movements, channels].
    """

    recordings: Array
    labels: Array
    is_compound: Array
    angles_deg: Array
    levels_db: Array

    def rows(self, chosen: Array) -> "Movements":
        return Movements(*(part[chosen] for part in self))


def fit_peaks(card: Card, recordings: Sequence[TracedRecording]) -> PeakModel:
    movements, rest_db = movements_of(card, recordings)
    best = min(
        product(RIDGES_DB2, BENDS),
        key=lambda choice: np.nansum(np.abs(left_out_errors_deg(card, movements, rest_db, *choice))),
    )
    model = regression(movements, rest_db, len(card.classes), *best)
    return replace(model, curve_weights=_curve_weights(card, recordings))


def _curve_weights(card: Card, recordings: Sequence[TracedRecording]) -> Array:
    """The curve counts for those motions whose labelled angle is the true curve's distance from rest."""
    index, tick_s = class_index(card.classes), card.signal_encoding("The data").tick_s
    misses: list[list[float]] = [[] for _ in card.classes]
    for traced in recordings if card.angle_channels else ():
        ticks = (np.arange(len(traced.missing) * tick_s // COLUMN_S) * COLUMN_S / tick_s).astype(int)
        events = [event for event in traced.events if event.angle_deg and event.motion.casefold() in index]
        for event, reach_deg in zip(events, event_reach_deg(traced.angles_deg[ticks], events, card), strict=True):
            if event.angle_deg and np.isfinite(reach_deg):
                misses[index[event.motion.casefold()]].append(abs(reach_deg / event.angle_deg - 1))
    return np.array([CURVE_WEIGHT * (np.mean(own or [1]) < _MOST_MISS) for own in misses], np.float32)


def movements_of(card: Card, recordings: Sequence[TracedRecording]) -> tuple[Movements, Array]:
    """The movements of `card`'s motions in `recordings`, and each channel's level at rest."""
    index, parts, levels = class_index(card.classes), [], []
    for number, traced in enumerate(recordings):
        assert traced.moments is not None
        events = [event for event in traced.events if event.motion.casefold() in index]
        labels = np.array([index[event.motion.casefold()] for event in events], int)
        angles_deg = np.array([event.angle_deg for event in events], float)
        own = event_levels_db(traced.moments, events)
        parts.append((np.full(len(events), number), labels, are_compound(events), angles_deg, own))
        levels.append(levels_db(cubed_powers(traced.moments)))
    movements = Movements(*map(np.concatenate, zip(*parts, strict=True)))
    table = np.vstack(levels)
    return movements, np.percentile(np.nan_to_num(table), _REST_PERCENT, axis=0)


def left_out_errors_deg(card: Card, movements: Movements, rest_db: Array, ridge_db2: float, bend: float) -> Array:
    """The error of each of the `movements` by a regression that has not seen its recording, or NaN.

    `card` is the model. `rest_db`, `ridge_db2` and `bend` are those of `regression`.
    """
    errors, folds = np.full(len(movements.labels), np.nan), movements.recordings % _MOST_FOLDS
    for fold in np.unique(folds):
        seen = movements.rows(folds != fold)
        rows = (folds == fold) & np.isin(movements.labels, seen.labels[np.isfinite(seen.angles_deg)])
        if rows.any():
            left = movements.rows(rows)
            largest = {
                motion: np.nanmax(seen.angles_deg[seen.labels == label], initial=0)
                for label, motion in enumerate(card.classes)
            }
            fitted = card.with_angles(
                peaks=regression(seen, rest_db, len(card.classes), ridge_db2, bend), max_deg=largest
            )
            degrees = peak_angles_deg(
                left.levels_db, np.zeros((1, 1)), left.labels, left.is_compound[:, None], fitted, {}
            )
            errors[rows] = degrees[:, 0] - left.angles_deg
    return errors


def regression(movements: Movements, rest_db: Array, classes: int, ridge_db2: float, bend: float) -> PeakModel:
    """Fit by generalised least squares, with a random offset for each motion of each recording.

    Args:
        movements: What to fit.
        rest_db: [channels]: the levels at rest. A channel counts in a motion by how far it rises over them.
        classes: The number of motions.
        ridge_db2: The penalty on the channels' own slopes.
        bend: The slope above the usual level over that below it.
    """
    usual_db, usual_deg = np.zeros((2, classes, len(rest_db))), np.zeros((2, classes))
    for label, kind in np.ndindex(classes, 2):
        own = movements.labels == label
        if np.isfinite(movements.angles_deg[own]).any():
            own &= np.isfinite(movements.angles_deg)
        alike = own & (movements.is_compound == kind)
        examples = movements.rows(alike if alike.any() else own)
        usual_db[kind, label] = _mean_of_recordings(examples.levels_db, examples.recordings)
        usual_deg[kind, label] = _mean_of_recordings(examples.angles_deg[:, None], examples.recordings)[0]
    weights = np.maximum(usual_db[0] - rest_db, 1e-3)
    weights /= weights.sum(axis=1, keepdims=True)

    known = movements.rows(movements.angles_deg > 0)
    at = known.is_compound.astype(int), known.labels
    deviations = np.nan_to_num(known.levels_db - usual_db[at])
    own_columns = (np.eye(classes)[known.labels, :, None] * deviations[:, None]).reshape(-1, weights.size)
    shares = known.angles_deg / usual_deg[at] - 1
    shape, efforts_db = np.array([1, bend]), (deviations * weights[known.labels]).sum(axis=1)
    table = np.column_stack([size_change(efforts_db, shape), own_columns, shares])
    groups = (known.recordings * classes + known.labels) * 2 + known.is_compound
    for group in np.unique(groups):
        rows = groups == group
        kept = np.sqrt((1 - OFFSET_SHARE) / (1 - OFFSET_SHARE + rows.sum() * OFFSET_SHARE))
        table[rows] -= (1 - kept) * table[rows].mean(axis=0)
    inputs, penalty = table[:, :-1], np.diag([_OVERALL_RIDGE_DB2, *[ridge_db2] * weights.size])
    slopes = np.linalg.solve(inputs.T @ inputs + penalty, inputs.T @ table[:, -1])
    parts = usual_db, usual_deg, weights, slopes[0] * shape, slopes[1:].reshape(weights.shape), np.zeros(classes)
    return PeakModel(*(part.astype(np.float32) for part in parts))


def _mean_of_recordings(values: Array, recordings: Array) -> Array:
    """The mean of each recording's mean of `values` [n, columns]. NaNs are left out, and nothing at all gives 0."""
    members, is_known = (recordings == np.unique(recordings)[:, None]).astype(float), np.isfinite(values)
    counts = members @ is_known
    means = members @ np.nan_to_num(values) / counts.clip(1)
    return means.sum(axis=0) / (counts > 0).sum(axis=0).clip(1)
