"""The angles of a controller's step."""

from typing import Any

import numpy as np

from emgvision.arrays import Array
from emgvision.control.memory import StepMemory
from emgvision.control.signal import StepColumns
from emgvision.dsp.moments import COLUMN_S
from emgvision.model.angles import (
    Lstm,
    corrected,
    cubed_powers,
    excursions_deg,
    levels_db,
    peak_angles_deg,
    range_angles_deg,
    steadied,
    within_training,
)
from emgvision.model.card import Card
from emgvision.model.fit import Fit

_HEIGHT_S = 0.1  # an average with this time constant is about as smooth as an image's outline


def estimated_angles(card: Card, fit: Fit, columns: StepColumns, effort: Array, active: Array) -> tuple[Any, Any]:
    """Each joint's angle [1, angle channels], or None; and each motion's peak angle so far [1, classes].

    Args:
        card: The model.
        fit: The person.
        columns: The newest column, and the controller's state.
        effort: [1, classes].
        active: [1, classes]: 1 for each motion that is commanded.
    """
    memory = columns.memory
    if not card.angles.peaks:
        return None, _from_effort(card, effort, active, memory) if card.angles.mean_deg else 0
    moments = fit.angle_moments(columns.moments)
    degrees = _curve(card, moments, columns.is_valid, memory) if card.angles.curve else None
    peaks_deg = _peaks(card, fit, moments, degrees, active, memory) if card.angles.mean_deg else 0
    return None if degrees is None else corrected(degrees, card, fit.angles.curves), peaks_deg


def limited_angles(card: Card, columns: StepColumns, active: Array, degrees: Any, peaks_deg: Any) -> tuple[Any, Any]:
    """Steady and limit the `degrees` of `estimated_angles`, and add those from a user's ranges to its `peaks_deg`.

    `card`, `columns` and `active` are as there.
    """
    memory = columns.memory
    if any(card.angles.is_from_range(motion) for motion in card.classes):
        peaks_deg = peaks_deg + _from_ranges(card, columns, active)
    if degrees is not None:
        degrees = steadied(degrees, memory.recall("angles", degrees.shape[1]), memory.step_s)
        degrees = memory.keep("angles", within_training(degrees, card))
    return degrees, peaks_deg * active


def _from_effort(card: Card, effort: Array, active: Array, memory: StepMemory) -> Array:
    """For a model whose boxes alone know the angles. A step draws no image, so the usual effort gives the usual one."""
    greatest = memory.keep("effort", np.maximum(memory.recall("effort", len(card.classes)), effort) * active)
    means, largest = (
        np.array([degrees.get(motion, 0) for motion in card.classes], np.float32)
        for degrees in (card.angles.mean_deg, card.angles.max_deg)
    )
    return np.minimum(greatest * means, largest)


def _curve(card: Card, moments: Array, is_valid: Array, memory: StepMemory) -> Array:
    """A step is shorter than a column, so the state goes only that part of the way. In a fault it stays."""
    lstm = Lstm(card)
    state = memory.recall("curve", lstm.state_size)
    advanced = np.where(is_valid, lstm.advance(lstm.drive(moments), state), state)
    memory.keep("curve", state + (advanced - state) * (memory.step_s / COLUMN_S))
    return lstm.degrees(advanced)


def _peaks(card: Card, fit: Fit, moments: Array, curve_deg: Array | None, active: Array, memory: StepMemory) -> Array:
    """Each motion sums, for as long as it is under way, its steps, those shared with another, and its cubed powers."""
    is_shared = (active.sum(axis=1, keepdims=True) > 1).astype(np.float32)
    added = np.concatenate([np.ones((1, 1), np.float32), is_shared, cubed_powers(moments)], axis=1)
    count, size = len(card.classes), added.shape[1]
    sums = memory.recall("peaks", count * size).reshape(count, size) + added
    sums = memory.keep("peaks", np.where(active.reshape(count, 1) > 0, sums, 0))
    means = sums / np.maximum(sums[:, :1], 1)
    reach_deg = np.zeros((1, count), np.float32)
    if curve_deg is not None:
        reach_deg = memory.keep(
            "reach", np.maximum(memory.recall("reach", count), excursions_deg(curve_deg, card)) * active
        )
    levels, is_compound = levels_db(means[:, 2:]), means[:, 1:2] > 0.5
    degrees = peak_angles_deg(
        levels, reach_deg.reshape(count, 1), np.arange(count), is_compound, card, fit.angles.peaks
    )
    return degrees.reshape(1, count)


def _from_ranges(card: Card, columns: StepColumns, active: Array) -> Array:
    """By the greatest height that the image has had since each motion began."""
    encoding, memory = card.signal_encoding("The model"), columns.memory
    moments = memory.averaged(np.where(columns.is_valid, columns.moments, 0), _HEIGHT_S)
    level_db = columns.signal.image_level_db(moments)
    low, high = encoding.range_db
    degrees = range_angles_deg(card, (level_db - low) * (1 / (high - low)))
    return memory.keep("estimated", np.maximum(memory.recall("estimated", len(card.classes)), degrees) * active)
