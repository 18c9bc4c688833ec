"""Brings a sitting to what the boxes have learned: it finds how the sensors lie, and names unlabelled movements.

The decider takes the sensors in any order. The boxes and the angles know them only as they lay in training.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import permutations
from typing import NamedTuple

import numpy as np

from emgvision.arrays import Array
from emgvision.boxes import IMAGE_PX
from emgvision.events import Event, are_simultaneous, class_index
from emgvision.imaging.geometry import spans_px
from emgvision.imaging.settings import Encoding
from emgvision.imaging.stack import COLUMN_TICKS, LANE_RANGE_DB, Stack
from emgvision.imaging.trace import Gains, Trace, columns_at, painter_for, trace_of
from emgvision.model.boxes.network import Network
from emgvision.model.boxes.scanning import box_events
from emgvision.model.card import Card
from emgvision.model.fitting.sitting import Sitting

Order = tuple[int, ...]
"""For each of the model's channels, the sitting's channel that stands in for it."""

REORDER_GAIN = 0.3  # in log likelihood for each motion, before sensors are taken in another order
# The same where there are no labels to confirm a turn: for any turn, and for each sensor that it goes round by.
# Boxes are sure of wrong names too, and a false turn misnames every motion. So a turn needs more evidence than there.
TURN_COST, STEP_COST = 0.5, 0.05
MOST_UNEVEN = 0.7  # with no labels: of the movements, the share that the boxes may take for one motion
KNOWS_SITTING = 0.5  # the mean probability of the right motions, from which the boxes know a sitting
_ALL_ORDERS_UP_TO = 4
_MOST_REPETITIONS = 4  # of each motion, that are shown to the boxes in every order
_LEAST_PROBABILITY = 0.01  # not even sure boxes are believed beyond this: the person may be unlike all they have seen
_ANY_MOTION = 0.2  # the score from which a box is a movement, whatever its name
_PLACES = (0.4, 0.5, 0.6)  # across the image, at which the boxes are shown the middle of a movement
_HOP_PX = IMAGE_PX // 4


class Movement(NamedTuple):
    """An `event`, and the place of its `recording` in the sitting."""

    recording: int
    event: Event


class Named(NamedTuple):
    """A `sitting` that the boxes have labelled, and whether they were sure of it."""

    sitting: Sitting
    boxes_know: bool


def aligned(sitting: Sitting, boxes: Network) -> tuple[Gains, bool]:
    """The sensors' order and levels at which the boxes best tell the labelled motions, and whether they then do."""
    labels, movements = _single_motions(sitting.card.classes, sitting.labels, sitting.left_out)
    if not movements:
        return sitting.gains, False
    view, shown = _BoxView(sitting, boxes), np.unique(labels)
    own, trained = _mean_levels(sitting.card, sitting.traces, labels, movements), sitting.card.trained.levels
    usual = None if trained is None else trained[shown]
    is_tried = np.array([(labels[:at] == label).sum() < _MOST_REPETITIONS for at, label in enumerate(labels)])
    columns = view.columns([movement for movement, tried in zip(movements, is_tried, strict=True) if tried])

    def shifts(order: Order) -> Array:
        """The bels that bring the mean over the motions shown to the training's mean over the same ones."""
        return np.zeros(own.shape[1:]) if usual is None else (usual - own[:, list(order)]).mean(axis=0)

    can_reorder = len(shown) > 1 and _can_reorder(sitting.card.signal_encoding("The model"), boxes)
    orders = list(_candidate_orders(own, usual)) if can_reorder else [view.unchanged]
    rows = np.arange(len(columns)), labels[is_tried]
    likelihoods = np.array([view.log_probabilities(columns, order, shifts(order))[rows] for order in orders])
    # A few motions fit many orders by chance, so the evidence for a change must grow with the number of orders.
    means = likelihoods.mean(axis=1)
    means[1:] -= max(REORDER_GAIN, np.log(len(orders)) / len(shown) ** 2)
    best = int(means.argmax())
    boxes_know = bool(np.exp(likelihoods[best]).mean() >= KNOWS_SITTING)
    return _reordered(sitting.gains, orders[best], shifts(orders[best]) * boxes_know), boxes_know


def named_by_boxes(sitting: Sitting, boxes: Network, knows_arm: bool) -> Named | None:
    """Label a sitting so that every motion comes equally often. None where its movements are too few or too uneven.

    A ring of sensors is tried at every turn. Where the model `knows_arm`, the ring most likely lies as it did.
    """
    encoding = sitting.card.signal_encoding("The model")
    count = len(encoding.channels)
    turns = range(-(count // 2), (count + 1) // 2) if _can_reorder(encoding, boxes) and encoding.is_ring else [0]
    namings = {steps: _naming(sitting.at(_reordered(sitting.gains, _turned(count, steps))), boxes) for steps in turns}
    merits = {
        steps: naming.likelihoods.mean() - TURN_COST * (knows_arm and steps != 0) - STEP_COST * abs(steps)
        for steps, naming in namings.items()
        if naming
    }
    best = namings[max(merits, key=merits.__getitem__)] if merits else None
    if not (best and best.is_even):
        return None
    return Named(best.sitting, bool(np.exp(best.likelihoods).mean() >= KNOWS_SITTING))


class _Naming(NamedTuple):
    """A labelled `sitting`, the log `likelihoods` of its labels, and whether it holds each motion about as often."""

    sitting: Sitting
    likelihoods: Array
    is_even: bool


def _naming(sitting: Sitting, boxes: Network) -> _Naming | None:
    from scipy.optimize import linear_sum_assignment  # slow to import, and detection needs none of it

    view, classes, usual = _BoxView(sitting, boxes), sitting.card.classes, sitting.card.trained.levels
    movements = sorted(view.movements(), key=lambda one: -one.event.duration_s * (one.event.score or 1))
    repetitions = round(len(movements) / len(classes))
    movements = movements[: repetitions * len(classes)]
    if len(movements) < max(1, len(classes) - 1):
        return None
    own = _mean_levels(sitting.card, sitting.traces, np.arange(len(movements)), movements)
    shifts = 0.0 if usual is None else usual.mean(axis=0) - own.mean(axis=0)
    found = view.log_probabilities(view.columns(movements), view.unchanged, shifts)
    labels = linear_sum_assignment(np.tile(found, repetitions), maximize=True)[1] % len(classes)
    events: list[list[Event]] = [[] for _ in sitting.traces]
    for (recording, event), label in zip(movements, labels, strict=True):
        events[recording].append(replace(event, motion=classes[label]))
    most = np.bincount(found.argmax(axis=1)).max() / len(movements)
    is_even = bool(most <= max(MOST_UNEVEN, 1.5 / len(classes)))
    return _Naming(replace(sitting, labels=events), found[np.arange(len(labels)), labels], is_even)


def motion_levels(card: Card, traces: Sequence[Trace], labels: Sequence[Sequence[Event]]) -> Array:
    """[motions, channels, bands]: the mean level in bels of each motion that these labelled traces show."""
    return _mean_levels(card, traces, *_single_motions(card.classes, labels))


class _BoxView:
    """A sitting, as the box network sees it."""

    def __init__(self, sitting: Sitting, boxes: Network) -> None:
        encoding = sitting.card.signal_encoding("The model")
        self._boxes, self._painter, self._traces = boxes, painter_for(encoding), sitting.traces
        self._is_stack = isinstance(self._painter, Stack)
        if not self._is_stack:
            self._traces = [trace_of(recording, encoding, sitting.gains) for recording in sitting.recordings]
        self.unchanged = _turned(len(encoding.channels), 0)
        self._places_px = IMAGE_PX * np.array(_PLACES if boxes.shrink > 1 else [0.5])

    def movements(self) -> Iterator[Movement]:
        for recording, trace in enumerate(self._traces):
            for event in box_events(trace, self._painter, self._boxes, _HOP_PX, _ANY_MOTION):
                yield Movement(recording, event)

    def columns(self, movements: Sequence[Movement]) -> Array:
        """[movements, images, columns, ...]: those of a few images of each movement, which lie around its middle."""
        centres = spans_px([one.event for one in movements], self._painter.encoding.tick_s).mean(axis=1)
        starts = np.rint(centres[:, None] - self._places_px).astype(int)
        pairs = zip(movements, starts, strict=True)
        return np.array([columns_at(self._traces[one.recording].values, at, self._painter) for one, at in pairs])

    def log_probabilities(self, columns: Array, order: Order, shifts: Array | float = 0.0) -> Array:
        """[movements, classes], from the boxes over the middle of each movement, with levels `shifts` bels higher."""
        if self._is_stack:
            columns = columns[..., list(order), :] * np.float32(10**shifts)
        places, totals = self._places_px[:, None], []
        for images in columns:
            corners, scores, *_ = self._boxes(self._painter.draw(images, self._boxes.shrink))
            is_over = (corners[..., 0] < places) & (corners[..., 2] > places)
            totals.append((scores * is_over[..., None]).sum(axis=1) + 1e-9)
        total = np.array(totals)
        return np.log(total / total.sum(axis=2, keepdims=True) + _LEAST_PROBABILITY).mean(axis=1)


def _can_reorder(encoding: Encoding, boxes: Network) -> bool:
    return encoding.name == "stack" and boxes.shrink > 1  # with whole images, a search would take minutes


def _turned(count: int, steps: int) -> Order:
    return tuple((channel + steps) % count for channel in range(count))


def _candidate_orders(own: Array, usual: Array | None) -> Iterator[Order]:
    """Orders worth trying, unchanged first. `own` and the training's `usual` levels are [motions, channels, bands]."""
    count = own.shape[1]
    if count <= _ALL_ORDERS_UP_TO:
        yield from permutations(range(count))
        return
    for steps in range(count):
        yield _turned(count, steps)
        yield _turned(count, steps)[::-1]
    if usual is not None:
        from scipy.optimize import linear_sum_assignment  # slow to import, and detection needs none of it

        theirs, ours = (levels.mean(axis=2) - levels.mean(axis=(0, 2)) for levels in (usual, own))
        yield tuple(linear_sum_assignment(theirs.T @ ours, maximize=True)[1].tolist())


def _reordered(gains: Gains, order: Order, shifts: Array | float = 0.0) -> Gains:
    unchanged = _turned(len(order), 0)
    of_source = tuple((gains.order or unchanged)[channel] for channel in order)
    values = gains.values[list(order)] * 10 ** (shifts / 2)
    return Gains(values, gains.unit, None if of_source == unchanged else of_source)


def _single_motions(
    classes: Sequence[str], labels: Sequence[Sequence[Event]], left_out: Sequence[str] = ()
) -> tuple[Array, list[Movement]]:
    """The motions that are made alone, with their classes. One that never is, is taken where it comes with others."""
    index = {key: label for key, label in class_index(classes).items() if classes[label] not in left_out}
    found = [
        (index[event.motion.casefold()], Movement(at, event), sum(are_simultaneous(event, other) for other in own) <= 1)
        for at, own in enumerate(labels)
        for event in own
        if event.motion.casefold() in index
    ]
    alone = {label for label, _, is_alone in found if is_alone}
    kept = [(label, movement) for label, movement, is_alone in found if is_alone or label not in alone]
    return np.array([label for label, _ in kept]), [movement for _, movement in kept]


def _mean_levels(card: Card, traces: Sequence[Trace], labels: Array, movements: Sequence[Movement]) -> Array:
    """Of the steady part of the movements, as the image's lanes limit them. What is missing counts as black."""
    tick_s, limits = card.signal_encoding("The model").tick_s, 10 ** (np.array(LANE_RANGE_DB) / 10)
    means = []
    for recording, event in movements:
        values = traces[recording].values
        first, last = (int((event.onset_s + share * event.duration_s) / tick_s) for share in (0.25, 0.9))
        ticks = np.arange(first, last + 1, COLUMN_TICKS).clip(0, len(values) - 1)
        means.append(np.log10(np.nan_to_num(values[ticks]).clip(*limits)).mean(axis=0))
    return np.array([np.array(means)[labels == label].mean(axis=0) for label in np.unique(labels)], np.float32)
