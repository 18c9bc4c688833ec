"""A model's angles: each motion's peak, and each joint's present angle. Stored recordings and live steps share this.

An LSTM gives the curve. The peak comes from how hard the muscles work, and from how far the curve gets.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import astuple, replace
from itertools import pairwise

import numpy as np

from emgvision.arrays import Array, blocks, within
from emgvision.boxes import Boxes
from emgvision.dsp.kernels import kernel
from emgvision.dsp.moments import BANDS, COLUMN_S, channels_in, decider_features
from emgvision.events import Event, are_simultaneous, class_index, spans_s
from emgvision.imaging.geometry import heights_px
from emgvision.model.card import Card
from emgvision.model.fit import Correction

_POWERS = (1e-6, 1e6)  # over the usual one. Between these, sums of cubes are exact enough in float32.
# The estimate must move this far before its joint follows at once. That is less than a goniometer is good for, and
# more than the estimate trembles by in a held posture.
DEAD_BAND_DEG = 1.0
CREEP_S = 0.5  # the time constant with which a joint closes in within that band, so that it leaves no standing error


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


def settle_angles(boxes: Boxes, card: Card, full_height_px: float) -> Boxes:
    """Give those `boxes` that have no angle one from `card`'s ranges, by their height over `full_height_px`."""
    if not card.angles.ranges_deg:
        return boxes
    estimates = range_angles_deg(card, heights_px(boxes)[:, None] / full_height_px)[np.arange(len(boxes)), boxes.labels]
    is_estimated = np.array([card.angles.is_from_range(motion) for motion in card.classes])[boxes.labels]
    return replace(boxes, angles_deg=np.where(is_estimated, estimates, boxes.angles_deg))


class Lstm:
    """Runs the curve of `card`. Its state is [1, 2 * width]: the hidden values and the cells, at first zeros."""

    def __init__(self, card: Card) -> None:
        assert card.angles.curve is not None
        self._model, width = card.angles.curve, card.angles.curve.width
        # A sigmoid is a tanh of half its argument, moved up, so one tanh serves all four gates.
        self._half = np.repeat(np.array([0.5, 0.5, 1, 0.5], np.float32), width)
        self._inputs, self._hidden, self._bias = np.split(card.angles.curve.gates * self._half, [width, 2 * width])
        self._lift, self.state_size = 1 - self._half, 2 * width

    def drive(self, moments: Array) -> Array:
        """[columns, 4 * width]: what the `moments` add to the gates."""
        first = self._model.first
        features = decider_features(moments)[:, : len(first) - 1]
        return np.maximum(features @ first[:-1] + first[-1], 0) @ self._inputs + self._bias

    def advance(self, drive: Array, state: Array) -> Array:
        """The `state` one column later, from that column's `drive`."""
        width = self._model.width
        gates = np.tanh(drive + state[:, :width] @ self._hidden) * self._half + self._lift
        cells = gates[:, width : 2 * width] * state[:, width:] + gates[:, :width] * gates[:, 2 * width : 3 * width]
        return np.concatenate([gates[:, 3 * width :] * np.tanh(cells), cells], axis=1)

    def states(self, drives: Array, state: Array) -> Array:
        """The state after each of the `drives` [columns, 4 * width], from `state` on."""
        states = np.vstack([state, np.empty((len(drives), self.state_size), np.float32)])
        if run := kernel("lstm_states"):
            run(np.ascontiguousarray(drives, np.float32), np.ascontiguousarray(self._hidden, np.float32), states)
        else:
            for row, drive in enumerate(drives):
                states[row + 1] = self.advance(drive, states[row : row + 1])
        return states[1:]

    def degrees(self, states: Array) -> Array:
        """[columns, angle channels] from the `states`."""
        return states[:, : self._model.width] @ self._model.last[:-1] + self._model.last[-1]


def excursions_deg(degrees: Array, card: Card) -> Array:
    """[columns, classes]: how far the curve `degrees` is from rest, in the direction of each motion of `card`."""
    rest = np.array([card.angles.rest_deg.get(name, 0) for name in card.angle_channels], np.float32)
    return np.maximum((degrees - rest) @ _directions(card).T, 0)


def _directions(card: Card) -> Array:
    """[classes, angle channels]: 1 or -1 at the channel that each motion moves."""
    sides = [card.angles.motion_channels.get(motion, ("", 0)) for motion in card.classes]
    return np.array([[sign * (name == own) for own in card.angle_channels] for name, sign in sides], np.float32)


def corrected(degrees: Array, card: Card, corrections: Mapping[str, Correction]) -> Array:
    """Apply the `corrections` of the motions of `card` to the curve `degrees` [columns, angle channels].

    Rest stays where it is. So up to a correction's own estimate it is a factor, and its line holds from there on.
    """
    if not corrections:
        return degrees
    lines = [corrections.get(motion, Correction(1, 1)) for motion in card.classes]
    knee, true, scale = np.array(list(map(astuple, lines)), np.float32).T
    below = np.minimum(excursions := excursions_deg(degrees, card), knee)
    change = below * (true / np.maximum(knee, 1) - 1) + (excursions - below) * (scale - 1)
    counts = Counter(card.angles.motion_channels[motion] for motion in corrections)  # motions may share a direction
    shared = [[counts.get(card.angles.motion_channels.get(motion, ("", 0)), 1)] for motion in card.classes]
    return degrees + change @ (_directions(card) / np.array(shared, np.float32))


def steadied(degrees: Array, before: Array, elapsed_s: float) -> Array:
    """The angles that follow the estimated `degrees` through the dead band, `elapsed_s` after those `before`."""
    return within(before + (degrees - before) * (elapsed_s / CREEP_S), degrees - DEAD_BAND_DEG, degrees + DEAD_BAND_DEG)


def steadied_curve(degrees: Array) -> Array:
    """A stored curve `degrees` [columns, angle channels] as it follows through the dead band. Gaps stay NaN."""
    degrees = np.array(degrees, np.float32, order="C")
    if run := kernel("dead_band"):
        run(degrees, COLUMN_S / CREEP_S, DEAD_BAND_DEG)
    else:
        for before, row in pairwise(np.flatnonzero(~np.isnan(degrees[:, 0])).tolist()):
            degrees[row] = steadied(degrees[row], degrees[before], COLUMN_S)
    return degrees


def within_training(degrees: Array, card: Card) -> Array:
    """Hold `degrees` [columns, angle channels] to the ranges that the training of `card` saw."""
    low, high = np.array(list(card.angles.spans_deg.values()), np.float32).T
    return within(degrees, low, high)


def estimated_curve(moments: Array, card: Card) -> Array:
    """[columns, angle channels] by the LSTM of `card`, from a recording's `moments`. Gaps are NaN."""
    lstm, whole = Lstm(card), np.flatnonzero(~np.isnan(moments).any(axis=1))
    states = np.zeros((1, lstm.state_size), np.float32)
    degrees = np.full((len(moments), len(card.angle_channels)), np.nan, np.float32)
    for block in blocks(len(whole)):
        states = lstm.states(lstm.drive(moments[whole[block]]), states[-1:])
        degrees[whole[block]] = lstm.degrees(states)
    return degrees


def event_reach_deg(degrees: Array | None, events: Sequence[Event], card: Card) -> Array:
    """The greatest excursion of the curve `degrees` of `card` in each of the `events`, or NaN."""
    if degrees is None:
        return np.full(len(events), np.nan)
    excursions, index = excursions_deg(degrees, card), class_index(card.classes)
    columns = [excursions[event_columns(event), index[event.motion.casefold()]] for event in events]
    return np.array([np.fmax.reduce(own, initial=np.nan) for own in columns])
