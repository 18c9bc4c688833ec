"""A motion's peak angle, from how hard its muscles work and how far its curve gets."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from emgvision.arrays import Array, within
from emgvision.dsp.moments import BANDS, COLUMN_S, channels_in
from emgvision.events import Event, are_simultaneous, spans_s
from emgvision.model.card import Card
from emgvision.model.fit import Correction

_POWERS = (1e-6, 1e6)  # over the usual one. Between these, sums of cubes are exact enough in float32.


def cubed_powers(moments: Array) -> Array:
    """[columns, channels]: the cube of each channel's power in `moments`. Their mean lies near the peak."""
    channels = channels_in(moments.shape[1])
    bands = moments[:, : channels * BANDS].reshape(-1, channels, BANDS)
    power = bands.sum(axis=2, keepdims=False).clip(*_POWERS)
    return power * power * power


def levels_db(mean_cubes: Array) -> Array:
    """Turn `mean_cubes`, the means of `cubed_powers`, into decibels."""
    return np.log(np.maximum(mean_cubes, _POWERS[0] ** 3)) * (10 / 3 / math.log(10))


def event_levels_db(moments: Array, events: Sequence[Event]) -> Array:
    """[events, channels]: the levels of `events` in a recording's `moments`, NaN where a channel has none."""
    levels = np.full((len(events), channels_in(moments.shape[1])), np.nan, np.float32)
    for row, event in enumerate(events):
        if len(own := moments[event_columns(event)]):
            cubes = cubed_powers(own)
            counts = np.isfinite(cubes).sum(axis=0)
            levels[row] = np.where(counts > 0, levels_db(np.nansum(cubes, axis=0) / counts.clip(1)), np.nan)
    return levels


def event_columns(event: Event) -> slice:
    """The rows of a recording's moments that belong to `event`."""
    return slice(max(0, int(event.onset_s / COLUMN_S)), max(0, int(event.end_s / COLUMN_S) + 1))


def are_compound(events: Sequence[Event]) -> Array:
    """Say of each of a recording's `events` whether it is made together with another."""
    starts, ends = spans_s(events).T
    return np.array(
        [
            any(
                other != own and are_simultaneous(event, events[other])
                for other in np.flatnonzero((starts < event.end_s) & (ends > event.onset_s)).tolist()
            )
            for own, event in enumerate(events)
        ],
        bool,
    )


def size_change(effort_db: Array, slope: Array) -> Array:
    """The share by which an `effort_db` over the usual one changes an angle, by a `PeakModel`'s `slope`."""
    return np.minimum(effort_db, 0) * slope[0] + np.maximum(effort_db, 0) * slope[1]


def peak_angles_deg(
    levels: Array,
    reach_deg: Array,
    labels: Array,
    is_compound: Array,
    card: Card,
    corrections: Mapping[str, Correction],
) -> Array:
    """[n, 1]: the peak angles of n movements. Before its correction, none is larger than training saw.

    Args:
        levels: [n, channels], in decibels.
        reach_deg: [n, 1]: how far the uncorrected curve gets from rest, in the motion's direction. NaN where unknown.
        labels: [n]: each one's motion.
        is_compound: [n, 1]: whether it is made together with another.
        card: The model.
        corrections: Those of a calibration, by motion.
    """
    model, motions = card.angles.peaks, [card.classes[label] for label in labels]
    assert model is not None
    deviations = levels - np.where(is_compound, model.usual_db[1, labels], model.usual_db[0, labels])
    deviations = np.where(deviations == deviations, deviations, 0)  # a dead channel counts as at its usual level
    share = 1 + size_change((deviations * model.weights[labels]).sum(axis=1, keepdims=True), model.slope)
    share = share + (deviations * model.slopes[labels]).sum(axis=1, keepdims=True)
    usual_deg = np.where(is_compound, model.usual_deg[1, labels, None], model.usual_deg[0, labels, None])
    largest = np.array([[card.angles.max_deg.get(motion, 0)] for motion in motions], np.float32)
    degrees = share * usual_deg
    degrees = degrees + model.curve_weights[labels, None] * np.where(reach_deg == reach_deg, reach_deg - degrees, 0)
    degrees = within(degrees, 0, largest)
    if not corrections:
        return degrees
    lines = [corrections.get(motion, Correction()) for motion in motions]
    scales = np.array([[line.scale] for line in lines], np.float32)
    offsets = np.array([[line.true_deg - line.scale * line.estimated_deg] for line in lines], np.float32)
    return np.maximum(degrees * scales + offsets, 0)


def range_angles_deg(card: Card, height: Array) -> Array:
    """[n, classes]: each motion's range, times the image's `height` [n, 1] of 0 to 1. With no range, it is 0."""
    ranges = [card.angles.ranges_deg[motion] if card.angles.is_from_range(motion) else 0 for motion in card.classes]
    return height.clip(0, 1) * np.array(ranges, np.float32)
