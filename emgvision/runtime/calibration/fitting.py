"""Fits a model with a column head to a sitting, in closed form: its sensors' order, its gains and its profile."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from emgvision.arrays import Array
from emgvision.data.model_card import Card
from emgvision.data.model_parts import Profile
from emgvision.data.verdict import Verdict
from emgvision.events import Event, class_index, only_motions
from emgvision.imaging.stack import COLUMN_TICKS
from emgvision.imaging.trace import Gains, Trace, painter_for, trace_of
from emgvision.recording import Recording
from emgvision.runtime.calibration import alignment
from emgvision.runtime.calibration.alignment import Order, levels_of
from emgvision.runtime.calibration.profiles import Example, cut_examples, fit_profile
from emgvision.runtime.calibration.verdict import judge
from emgvision.runtime.columns.features import trace_features

MIN_SEPARATION = 0.8  # how often a labelled column must be louder than a resting one, for the labels to fit
MIN_AGREEMENT = 0.5  # the share of repetitions that must lie nearest to another of their own motion
REORDER_GAIN = 0.3  # in log likelihood for each motion, before sensors are taken in another order
TURN_COST = 0.05  # the same for each step of a turn, where there are no labels to confirm it
MOST_UNEVEN = 0.7  # with no labels: of the movements, the share that the network may take for one motion


class Calibration(NamedTuple):
    gains: Gains
    profile: Profile
    verdict: Verdict


class CalibrationData:
    """A person's calibration recordings, traced.

    Args:
        card: A model with a column head.
        recordings: The person's recordings.
        gains: The gains and the order of the sensors to trace them with.
        traces: The traces, where they are at hand.
    """

    def __init__(self, card: Card, recordings: Sequence[Recording], gains: Gains, traces: Sequence[Trace] = ()) -> None:
        assert card.columns is not None and card.encoding is not None
        self.card, self.recordings, self.gains = card, recordings, gains
        self._model, self._encoding = card.columns, card.encoding
        self.traces = list(traces) or [trace_of(each, painter_for(card.encoding), gains) for each in recordings]
        features = [trace_features(trace)[0] for trace in self.traces]
        self._features, self._starts = np.vstack(features), np.cumsum([0, *map(len, features)])

    def cut(self, events: Sequence[Sequence[Event]]) -> tuple[list[Example], Array]:
        """Give the examples and the rest of all the recordings, from each one's `events`."""
        examples, rests = [], []
        for source, (trace, own) in enumerate(zip(self.traces, events, strict=True)):
            found, rest = cut_examples(trace, own, self.card.classes, self._model.combinations, self._encoding.tick_s)
            examples += [replace(one, source=source, columns=one.columns + self._starts[source]) for one in found]
            rests.append(rest)
        return examples, np.vstack(rests)

    def with_labels(self, events: Sequence[Sequence[Event]], reference: Profile) -> Calibration:
        """Fit to labels that `misfit` has passed.

        Args:
            events: Each recording's labels.
            reference: The profile that the network was trained on.
        """
        motions = [example for example in self.cut(events)[0] if example.label is not None]
        labels = np.array([example.label for example in motions])
        shown = np.unique(labels)
        centres = np.array(
            [np.mean([e.features.mean(axis=0) for e in motions if e.label == label], 0) for label in shown]
        )

        def shifts(order: Order) -> Array:
            """The bels that bring the mean over the motions shown to the model's mean over the same ones."""
            return (levels_of(reference.centres[shown]) - levels_of(centres)[:, list(order)]).mean(axis=0)

        def verdicts(order: Order) -> Array:
            features = alignment.reordered(self._features, order)
            features[:, : shifts(order).size] += shifts(order).ravel()
            return alignment.network_verdicts(self._model, features, [example.columns for example in motions])

        orders = list(alignment.candidate_orders(centres, reference.centres[shown]))
        # A few motions fit many orders by chance, so the evidence for a change must grow with the number of orders.
        likelihoods = np.array([verdicts(order)[np.arange(len(labels)), labels].mean() for order in orders])
        likelihoods[1:] -= max(REORDER_GAIN, np.log(len(orders)) / len(shown) ** 2)
        order = orders[int(likelihoods.argmax())] if len(shown) > 1 else orders[0]
        agreement = float(np.exp(verdicts(order)[np.arange(len(labels)), labels]).mean())
        return self._fit(order, shifts(order), events, reference, agreement, used_labels=True)

    def without_labels(self, movements: Sequence[Sequence[Event]], reference: Profile) -> Calibration | None:
        """Name the movements so that every motion comes equally often, and fit to that. None where they are too few.

        Args:
            movements: Those found in each recording, whatever their names.
            reference: The profile that the network was trained on.
        """
        classes, count = self.card.classes, len(self._encoding.channels)
        spans = [(source, event) for source, own in enumerate(movements) for event in own]
        spans = sorted(spans, key=lambda span: -span[1].duration_s * (span[1].score or 1))
        repetitions = round(len(spans) / len(classes))
        spans = spans[: repetitions * len(classes)]
        column_s = self._encoding.tick_s * COLUMN_TICKS
        stretches = [
            self._starts[source] + _middle_columns(event, column_s, len(self.traces[source])) for source, event in spans
        ]
        if len(spans) < len(classes) - 1 or not spans:
            return None
        choices = []
        for steps in range(-(count // 2), (count + 1) // 2) if alignment.is_ring(self._encoding.channels) else [0]:
            order = alignment.turned(count, steps)
            verdicts = alignment.network_verdicts(self._model, alignment.reordered(self._features, order), stretches)
            _, slots = linear_sum_assignment(np.tile(verdicts, repetitions), maximize=True)
            labels = slots % len(classes)
            likelihoods = verdicts[np.arange(len(labels)), labels]
            choices.append((likelihoods.mean() - TURN_COST * abs(steps), order, labels, verdicts))
        _, order, labels, verdicts = max(choices, key=lambda choice: choice[0])
        if np.bincount(verdicts.argmax(axis=1)).max() > max(MOST_UNEVEN, 1.5 / len(classes)) * len(spans):
            return None
        events: list[list[Event]] = [[] for _ in movements]
        for (source, event), label in zip(spans, labels, strict=True):
            events[source].append(replace(event, motion=classes[label]))
        if not any(example.label is not None for example in self.cut(events)[0]):
            return None
        agreement = float(np.exp(verdicts[np.arange(len(labels)), labels]).mean())
        return self._fit(order, np.zeros_like(self.gains.values), events, reference, agreement, used_labels=False)

    def _fit(
        self,
        order: Order,
        shifts: Array,
        events: Sequence[Sequence[Event]],
        reference: Profile,
        agreement: float,
        used_labels: bool,
    ) -> Calibration:
        """`agreement` is the probability that the network gives the right motions. It is believed that much."""
        values, unchanged = self.gains.values[list(order)] * 10 ** (shifts / 2), tuple(range(len(order)))
        is_traced_so = order == unchanged
        order = tuple((self.gains.order or unchanged)[channel] for channel in order)
        gains = Gains(values, self.gains.unit, None if order == unchanged else order)
        scale = (10**shifts).astype(np.float32)
        scaled = [replace(trace, values=trace.values * scale) for trace in self.traces] if is_traced_so else []
        examples, rest = CalibrationData(self.card, self.recordings, gains, scaled).cut(events)
        profile = fit_profile(examples, rest, reference, self._model.combinations)
        profile = replace(profile, network_weight=min(1.0, agreement) ** 2)
        channels = [self._encoding.channels[channel] for channel in order]
        problems, notes = judge(examples, profile, self.card, channels)
        shown = {label for e in examples if e.label is not None for label in self._model.combinations[e.label]}
        if lacking := [motion for label, motion in enumerate(self.card.classes) if label not in shown]:
            notes.insert(
                0, f"It has no example of {', '.join(lacking)}, which will not be commanded. Record every motion."
            )
        labelled = {event.motion.casefold(): event.motion for own in events for event in only_motions(own)}
        if foreign := [labelled[key] for key in sorted(labelled.keys() - class_index(self.card.classes).keys())]:
            notes.append(f"The model does not have {', '.join(foreign)}, so they count as movements to ignore.")
        if gains.order:
            notes.append(
                f"The sensors lie otherwise than in training, and are read in the order {', '.join(channels)}."
            )
        motions = tuple(motion for motion in self.card.classes if motion not in lacking)
        return Calibration(gains, profile, Verdict(tuple(problems), tuple(notes), used_labels, motions=motions))

    def misfit(self, events: Sequence[Sequence[Event]]) -> str | None:
        """Say why the `events` of each recording don't fit its signal, or give None."""
        examples, rest = self.cut(events)
        motions = [example for example in examples if example.label is not None]
        if not motions or not len(rest):
            return f"they hold none of the model's motions ({', '.join(self.card.classes)})"
        floor = np.percentile(levels_of(rest).mean(axis=2), 25, axis=0)
        resting, *moving = (
            (levels_of(features).mean(axis=2) - floor).max(axis=1)
            for features in (rest, *(e.features for e in motions))
        )
        if np.mean(np.searchsorted(np.sort(resting), np.concatenate(moving))) / len(resting) < MIN_SEPARATION:
            return "the muscles work no more within their events than between them"
        labels = np.array([example.label for example in motions])
        means = np.array([example.features.mean(axis=0) for example in motions])
        gaps = np.square(means[:, None] - means).sum(axis=2) + np.diag(np.full(len(means), np.inf))
        is_repeated = np.bincount(labels)[labels] > 1
        if is_repeated.sum() > 3 and np.mean((labels[gaps.argmin(axis=1)] == labels)[is_repeated]) < MIN_AGREEMENT:
            return "repetitions of one motion are no more alike than those of different ones"
        return None


def _middle_columns(event: Event, column_s: float, ticks: int) -> Array:
    first, stop = (int((event.onset_s + share * event.duration_s) / column_s) for share in (0.25, 0.9))
    return np.arange(first, stop + 1).clip(0, ticks // COLUMN_TICKS - 1)
