"""From scores at each tick to events.

The boxes of overlapping windows get their scores by a vote. They, the decider and the baselines each say where to cut.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from emgvision.arrays import Array, runs
from emgvision.boxes import IMAGE_PX, Boxes
from emgvision.dsp.kernels import kernel
from emgvision.events import Event
from emgvision.imaging.geometry import span_to_event

CONFIDENCE = 0.4
MIN_EVENT_S = 0.15
MAX_GAP_S = 0.25  # a shorter dropout does not end a motion
_BORDER_PX = 8  # a box this near the border is cut by it, and its edge says nothing
_CUT_SHARE = 0.2  # of its weight, that the angle of such a box keeps. The peak may lie outside it.
_EDGE_REACH_PX = 20
_SHORTEST_PART_PX = 30
# A window knows most about its middle, where it sees both what came before and what follows.
_WEIGHT = np.sin(np.pi * (np.arange(IMAGE_PX) + 0.5) / IMAGE_PX).astype(np.float32) + 0.02
_NEAR_EDGE = (1 - 0.5 * (np.arange(-_EDGE_REACH_PX, _EDGE_REACH_PX) / _EDGE_REACH_PX) ** 2).astype(np.float32)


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


class Votes:
    """What all the windows so far have said about each tick of one recording."""

    def __init__(self, ticks: int, classes: int, groups: Sequence[int] = ()) -> None:
        self._inside = slice(IMAGE_PX, IMAGE_PX + ticks)
        self._groups = np.unique(groups or [0] * classes, return_inverse=True)[1]
        size = ticks + 2 * IMAGE_PX
        self._weight = np.zeros(size, np.float32)
        self._scores = np.zeros((classes, size), np.float32)
        self._edges = np.zeros((self._groups.max() + 1, size), np.float32)
        self._angles = np.zeros((2, classes, size), np.float32)

    @property
    def scores(self) -> Array:
        """[classes, ticks]."""
        return self._scores[:, self._inside] / np.maximum(self._weight[self._inside], 1e-6)

    @property
    def edges(self) -> Array:
        """[groups, ticks]: the share of the windows that see an edge there."""
        return self._edges[:, self._inside] / np.maximum(self._weight[self._inside], 1e-6)

    def add(self, start_tick: int, boxes: Boxes) -> None:
        """Add the `boxes`, best first, of the window at `start_tick`. A tick takes the best of each group over it."""
        window = slice(start_tick + IMAGE_PX, start_tick + 2 * IMAGE_PX)
        self._weight[window] += _WEIGHT
        fits = window.start >= 0 and all(0 <= label < len(self._groups) for label in boxes.labels.tolist())
        if fits and (run := kernel("add_votes")):  # which checks no bounds
            kinds = (
                (boxes.xyxy, np.float32),
                (boxes.labels, np.int64),
                (boxes.scores, np.float32),
                (boxes.angles_deg, np.float32),
            )
            rules = self._groups, _WEIGHT, _NEAR_EDGE, _BORDER_PX, _CUT_SHARE
            run(
                *(np.ascontiguousarray(*kind) for kind in kinds),
                *rules,
                window.start,
                self._scores,
                self._edges,
                self._angles,
            )
        else:
            self._add_in_numpy(window, boxes)

    def _add_in_numpy(self, window: slice, boxes: Boxes) -> None:
        scores, angles = self._scores[:, window], self._angles[:, :, window]
        all_free = np.tile(_WEIGHT, (len(self._edges), 1))
        all_edges = np.zeros_like(all_free)
        spans = np.rint(boxes.xyxy[:, ::2]).astype(int).tolist()
        for (left, right), label, score, angle in zip(
            spans, boxes.labels.tolist(), boxes.scores.tolist(), boxes.angles_deg.tolist(), strict=True
        ):
            free, edges = all_free[self._groups[label]], all_edges[self._groups[label]]
            vote = score * free[left:right]
            free[left:right] = 0
            scores[label, left:right] += vote
            closed = [edge for edge in (left, right) if _BORDER_PX < edge < IMAGE_PX - _BORDER_PX]
            for edge in closed:
                near = edges[max(0, edge - _EDGE_REACH_PX) : edge + _EDGE_REACH_PX]
                np.maximum(near, score * _NEAR_EDGE[max(0, _EDGE_REACH_PX - edge) :][: len(near)], out=near)
            if not np.isnan(angle):
                vote *= 1.0 if len(closed) == 2 else _CUT_SHARE
                angles[0, label, left:right] += vote * angle
                angles[1, label, left:right] += vote
        self._edges[:, window] += all_edges * _WEIGHT

    def events(
        self,
        classes: Sequence[str],
        tick_s: float,
        missing: Array,
        confidence: float = CONFIDENCE,
    ) -> list[Event]:
        """Join the votes into events, in order.

        Args:
            classes: The motions' names.
            tick_s: The time of a tick.
            missing: [ticks]: missing data, which no event covers for longer than MAX_GAP_S.
            confidence: The least score of an event.
        """
        scores, spans = self.scores, []
        for group, edges in enumerate(self.edges):
            labels = np.flatnonzero(self._groups == group)
            own = scores[labels]
            activity = own.sum(axis=0)
            for start, end in movements(activity, missing, tick_s, confidence):
                cuts = _cuts(own[:, start:end], edges[start:end] / activity[start:end])
                for first, stop in pairwise([start, *(start + cut for cut in cuts), end]):
                    spans.append(Span(first, stop, int(labels[own[:, first:stop].sum(axis=1).argmax()])))
        found = events_of_spans(spans, scores, self.angle_deg, missing, classes, tick_s)
        return [event for event in found if (event.score or 0) >= confidence]

    def angle_deg(self, span: Span) -> float:
        """The angle of the boxes over a `span`, or NaN."""
        total, weight = self._angles[:, span.label, self._inside][:, span.first : span.stop].sum(axis=1)
        return total / weight if weight else np.nan


def edge_cuts(edges: Array) -> list[int]:
    """The places within a movement where most windows see an edge, from their share at each tick, `edges`."""
    cuts = []
    for start, stop in runs(edges > 0.5):
        centre = round(float(np.average(np.arange(start, stop), weights=edges[start:stop] - 0.5)))
        if _SHORTEST_PART_PX <= centre <= len(edges) - _SHORTEST_PART_PX:
            cuts.append(centre)
    return cuts


def _cuts(scores: Array, edges: Array) -> list[int]:
    """Where one motion gives way to the next with no rest: most windows see an edge there, or the class turns."""
    cuts = edge_cuts(edges)
    leader = np.where(scores.max(axis=0) > 0.75 * scores.sum(axis=0), scores.argmax(axis=0), -1)
    spells = sorted(
        (start, stop, label)
        for label in np.unique(leader[leader >= 0]).tolist()
        for start, stop in runs(leader == label)
        if stop - start >= _SHORTEST_PART_PX
    )
    for (_, end, before), (begin, _, after) in pairwise(spells):
        if before != after and not any(end - _SHORTEST_PART_PX < cut < begin + _SHORTEST_PART_PX for cut in cuts):
            cuts.append((end + begin) // 2)
    return sorted(cuts)
