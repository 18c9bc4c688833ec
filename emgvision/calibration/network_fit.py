"""Fits the trained networks of a model to a sitting. The decider needs none of this; the boxes and the angles do."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from emgvision.arrays import Array
from emgvision.calibration import alignment
from emgvision.calibration.alignment import Order
from emgvision.cards.card import Card
from emgvision.control.column_head import levels_of, trace_features
from emgvision.events import Event, class_index
from emgvision.imaging.stack import COLUMN_TICKS
from emgvision.imaging.trace import Gains, Trace
from emgvision.overlaps import are_simultaneous

REORDER_GAIN = 0.3  # in log likelihood for each motion, before sensors are taken in another order
TURN_COST = 0.05  # the same for each step of a turn, where there are no labels to confirm it
MOST_UNEVEN = 0.7  # with no labels: of the movements, the share that the network may take for one motion
KNOWS_SITTING = 0.5  # the probability of the right motions, from which the network has found its way round the sensors


class NetworkFit(NamedTuple):
    """The `gains` with which the networks best know a sitting, and the probability that they then give its motions."""

    gains: Gains
    agreement: float


class NetworkView:
    """A person's `traces`, made with `gains`, as the column head of `card` reads them."""

    def __init__(self, card: Card, traces: Sequence[Trace], gains: Gains) -> None:
        assert card.columns is not None and card.encoding is not None
        self._card, self._model, self._encoding, self._gains = card, card.columns, card.encoding, gains
        features = [trace_features(trace)[0] for trace in traces]
        self._features, self._starts = np.vstack(features), np.cumsum([0, *map(len, features)])
        self._unchanged = tuple(range(len(card.encoding.channels)))

    def with_labels(self, events: Sequence[Sequence[Event]], *, reorders: bool) -> NetworkFit:
        """Fit to each recording's `events`. Only if it `reorders` are the sensors tried in other orders."""
        labels, stretches = single_motions(events, self._card, self._starts)
        if not stretches:
            return NetworkFit(self._gains, 0.0)
        shown, centres = np.unique(labels), centroids(self._features, labels, stretches)
        assert self._model.centroids is not None
        trained = self._model.centroids[shown]

        def shifts(order: Order) -> Array:
            """The bels that bring the mean over the motions shown to the model's mean over the same ones."""
            return (levels_of(trained) - levels_of(centres)[:, list(order)]).mean(axis=0)

        def likelihoods(order: Order) -> Array:
            features = alignment.reordered(self._features, order)
            features[:, : shifts(order).size] += shifts(order).ravel()
            return alignment.log_probabilities(self._model, features, stretches)[np.arange(len(labels)), labels]

        orders = (
            list(alignment.candidate_orders(centres, trained)) if reorders and len(shown) > 1 else [self._unchanged]
        )
        # A few motions fit many orders by chance, so the evidence for a change must grow with the number of orders.
        means = np.array([likelihoods(order).mean() for order in orders])
        means[1:] -= max(REORDER_GAIN, np.log(len(orders)) / len(shown) ** 2)
        order = orders[int(means.argmax())]
        agreement = min(1.0, float(np.exp(likelihoods(order)).mean()))
        return NetworkFit(self._reordered(order, shifts(order) * (agreement >= KNOWS_SITTING)), agreement)

    def without_labels(self, movements: Sequence[Sequence[Event]]) -> tuple[NetworkFit, list[list[Event]]] | None:
        """Name each recording's `movements` so that every motion comes equally often. None where they are too few."""
        from scipy.optimize import linear_sum_assignment  # slow to import, and detection needs none of it

        classes, count = self._card.classes, len(self._encoding.channels)
        spans = [(source, event) for source, own in enumerate(movements) for event in own]
        spans = sorted(spans, key=lambda span: -span[1].duration_s * (span[1].score or 1))
        repetitions = round(len(spans) / len(classes))
        spans = spans[: repetitions * len(classes)]
        if len(spans) < len(classes) - 1 or not spans:
            return None
        stretches = [_middle_columns(event, self._card, self._starts[source : source + 2]) for source, event in spans]
        choices = []
        for steps in range(-(count // 2), (count + 1) // 2) if alignment.is_ring(self._encoding.channels) else [0]:
            order = alignment.turned(count, steps)
            log_probabilities = alignment.log_probabilities(
                self._model, alignment.reordered(self._features, order), stretches
            )
            _, slots = linear_sum_assignment(np.tile(log_probabilities, repetitions), maximize=True)
            labels = slots % len(classes)
            likelihoods = log_probabilities[np.arange(len(labels)), labels]
            choices.append((likelihoods.mean() - TURN_COST * abs(steps), order, labels, log_probabilities))
        _, order, labels, log_probabilities = max(choices, key=lambda choice: choice[0])
        if np.bincount(log_probabilities.argmax(axis=1)).max() > max(MOST_UNEVEN, 1.5 / len(classes)) * len(spans):
            return None
        events: list[list[Event]] = [[] for _ in movements]
        for (source, event), label in zip(spans, labels, strict=True):
            events[source].append(replace(event, motion=classes[label]))
        agreement = min(1.0, float(np.exp(log_probabilities[np.arange(len(labels)), labels]).mean()))
        return NetworkFit(self._reordered(order, np.zeros_like(self._gains.values)), agreement), events

    def _reordered(self, order: Order, shifts: Array) -> Gains:
        values = self._gains.values[list(order)] * 10 ** (shifts / 2)
        order = tuple((self._gains.order or self._unchanged)[channel] for channel in order)
        return Gains(values, self._gains.unit, None if order == self._unchanged else order)


def single_motions(events: Sequence[Sequence[Event]], card: Card, starts: Array) -> tuple[Array, list[Array]]:
    """Give the class and the middle columns of each motion that is made alone, or else of each motion.

    Args:
        events: The labels of each recording.
        card: The model.
        starts: The first column of each recording, end to end, and the column after the last.
    """
    index = class_index(card.classes)
    found = [
        (
            index[e.motion.casefold()],
            _middle_columns(e, card, starts[at : at + 2]),
            sum(are_simultaneous(e, other) for other in own) <= 1,
        )
        for at, own in enumerate(events)
        for e in own
        if e.motion.casefold() in index
    ]
    alone = {label for label, _, is_alone in found if is_alone}
    kept = [(label, columns) for label, columns, is_alone in found if is_alone or label not in alone]
    return np.array([label for label, _ in kept]), [columns for _, columns in kept]


def centroids(features: Array, labels: Array, stretches: Sequence[Array]) -> Array:
    """Give the mean `features` of the `stretches` of each of the different `labels`, in their order."""
    means = np.array([features[columns].mean(axis=0) for columns in stretches])
    return np.array([means[labels == label].mean(axis=0) for label in np.unique(labels)])


def _middle_columns(event: Event, card: Card, span: Array) -> Array:
    column_s = card.signal_encoding("The model").tick_s * COLUMN_TICKS
    first, stop = (int((event.onset_s + share * event.duration_s) / column_s) for share in (0.25, 0.9))
    return (span[0] + np.arange(first, stop + 1)).clip(span[0], span[1] - 1)
