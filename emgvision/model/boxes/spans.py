"""From scores at each tick to events. The boxes, the columns and the baselines each say only where to cut."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from emgvision.arrays import Array, runs
from emgvision.events import Event
from emgvision.imaging.geometry import span_to_event

CONFIDENCE = 0.4
MIN_EVENT_S = 0.15
MAX_GAP_S = 0.25  # a shorter dropout does not end a motion


class Span(NamedTuple):
    """The motion `label`, from the tick `first` to before `stop`."""

    first: int
    stop: int
    label: int


def long_gaps(missing: Array, tick_s: float) -> Array:
    """Mark the runs of `missing` ticks, each of `tick_s`, that are long enough to end a motion."""
    gaps = np.zeros(len(missing), bool)
    for start, stop in runs(missing):
        gaps[start:stop] = (stop - start) * tick_s > MAX_GAP_S
    return gaps


def movements(activity: Array, missing: Array, tick_s: float, confidence: float) -> list[tuple[int, int]]:
    """The runs of ticks in which the arm moves.

    Args:
        activity: [ticks]: the probability of any movement.
        missing: [ticks]: missing data, which no movement covers for longer than MAX_GAP_S.
        tick_s: The time of a tick.
        confidence: The least score of an event. A high one does not move the edges.
    """
    return runs((activity >= min(confidence, CONFIDENCE)) & ~long_gaps(missing, tick_s))


def events_of_spans(
    spans: Iterable[Span],
    scores: Array,
    angle_of: Callable[[Span], float],
    missing: Array,
    classes: Sequence[str],
    tick_s: float,
    shortest_s: float = MIN_EVENT_S,
) -> list[Event]:
    """The events, in order, of those spans that are long enough and have a signal.

    Args:
        spans: Where the motions lie.
        scores: [classes, ticks]. An event's score is their mean.
        angle_of: Gives a span's peak angle, or NaN.
        missing: [ticks]: missing data.
        classes: The motions' names.
        tick_s: The time of a tick.
        shortest_s: The least length of an event.
    """
    events = []
    for span in sorted(spans, key=lambda span: span.first):
        first, stop, label = span
        if (stop - first) * tick_s >= shortest_s and not missing[first:stop].all():
            score = scores[label, first:stop].mean()
            events.append(span_to_event(first, stop, tick_s, classes[label], angle_of(span), score))
    return events
