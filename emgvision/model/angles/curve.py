"""Each joint's present angle. Stored recordings and the live step share this code."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import astuple
from itertools import pairwise

import numpy as np

from emgvision.arrays import Array, blocks, within
from emgvision.dsp.kernels import kernel
from emgvision.dsp.moments import COLUMN_S, decider_features
from emgvision.events import Event, class_index
from emgvision.model.angles.peak import event_columns
from emgvision.model.card import Card
from emgvision.model.fit import Correction

# The estimate must move this far before its joint follows at once. That is less than a goniometer is good for, and
# more than the estimate trembles by in a held posture.
DEAD_BAND_DEG = 1.0
CREEP_S = 0.5  # the time constant with which a joint closes in within that band, so that it leaves no standing error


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
