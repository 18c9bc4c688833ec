"""Makes new timelines from a person's recordings: spliced at rest, stretched, and cut anywhere.

A recording of one motion gives its class away by its resting level, and a fixed protocol by its timing.
Splicing removes both.
"""

import math
import random
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from emgvision.arrays import Array
from emgvision.boxes import IMAGE_PX
from emgvision.events import class_index
from emgvision.imaging.geometry import spans_px
from emgvision.model.traced_recordings import TracedRecording

IMMINENT_S = 0.25  # marks reach this far past the right edge
_MIN_REST_S = 0.4  # a shorter pause is no place to cut
_FLANK_S = 0.5  # the rise, the fall and the return of a motion keep their pace when its middle is stretched
_BLANK = -1e9
_MOST_STRETCH = 0.22  # as a natural log: from four fifths to five fourths of the time
_ANYWHERE_SHARE = 0.2  # of the windows lie anywhere in a recording. The others show some part of a motion.


class Mark(NamedTuple):
    first: float
    stop: float
    label: int
    angle_deg: float


@dataclass(eq=False)
class Segment:
    """Ticks of the corpus from one middle of rest to the next, with the events between."""

    person: int
    first: float
    stop: float
    marks: list[Mark]
    neighbours: list["Segment | None"] = field(default_factory=lambda: [None, None])


class Timelines(NamedTuple):
    """`ticks` [windows, columns] index the corpus, and are negative where blank. The `marks` are in pixels."""

    ticks: Array
    people: Array
    marks: list[list[Mark]]


class Splicer:
    def __init__(
        self, recordings: Sequence[TracedRecording], classes: Sequence[str], tick_s: float, column_ticks: int
    ) -> None:
        self.people = list(dict.fromkeys(traced.person for traced in recordings))
        self._tick_s = tick_s
        self._columns = np.arange(column_ticks - 1, IMAGE_PX, column_ticks) + 0.5
        self._segments = [
            segment
            for traced in recordings
            for segment in _cut(traced, self.people.index(traced.person), classes, tick_s)
        ]
        self._by_person = [
            [segment for segment in self._segments if segment.person == index] for index in range(len(self.people))
        ]
        self._events = [(segment, index) for segment in self._segments for index in range(len(segment.marks))]
        self._singles: dict[tuple[int, int], list[Mark]] = {}
        for segment, index in self._events:
            mark = segment.marks[index]
            if sum(other.first < mark.stop and mark.first < other.stop for other in segment.marks) == 1:
                self._singles.setdefault((segment.person, mark.label), []).append(mark)
        counts = Counter(segment.marks[index].label for segment, index in self._events)
        self._cumulative = np.cumsum([counts[segment.marks[i].label] ** -0.5 for segment, i in self._events]).tolist()

    def sample(self, rng: random.Random, count: int, *, whole_motion: bool = False) -> Timelines:
        """Make `count` windows with `rng`. With `whole_motion`, each shows most of a motion."""
        starts: list[float] = []
        sources: list[tuple[float, float]] = []
        marks, people, horizon = [], [], IMAGE_PX + IMMINENT_S / self._tick_s
        for window in range(count):
            segment, pieces, own = self._timeline(rng, whole_motion)
            people.append(segment.person)
            marks.append([mark for mark in own if mark.stop > 0 and mark.first < horizon])
            for start, source, pace in pieces:
                if start < IMAGE_PX:
                    starts.append(window * IMAGE_PX + max(0, start))
                    sources.append((source - (window * IMAGE_PX + start) * pace, pace))
        position = np.arange(count)[:, None] * IMAGE_PX + self._columns
        line = np.array(sources)[np.searchsorted(starts, position, "right") - 1]
        ticks = np.floor(line[..., 0] + line[..., 1] * position).astype(np.int64)
        return Timelines(ticks, np.array(people), marks)

    def single_motion(self, person: int, labels: Sequence[int], rng: random.Random) -> Mark | None:
        """Pick with `rng` an event of `person`, in ticks, that is one of `labels` and overlaps no other."""
        label = rng.choice(labels) if labels else -1
        return rng.choice(self._singles[person, label]) if (person, label) in self._singles else None

    def _timeline(
        self, rng: random.Random, whole_motion: bool
    ) -> tuple[Segment, list[tuple[float, float, float]], list[Mark]]:
        """One window, as pieces (first pixel, first tick, ticks to a pixel) and marks in pixels."""
        stretch = math.exp(rng.uniform(-_MOST_STRETCH, _MOST_STRETCH))
        if rng.random() < _ANYWHERE_SHARE and not whole_motion:
            segment, index = rng.choice(self._segments), None
        else:
            segment, index = rng.choices(self._events, cum_weights=self._cumulative)[0]
        length, pieces, marks = self._lay(segment, stretch, rng)
        if index is None:
            right = rng.uniform(0, length)
        elif whole_motion:
            right = (marks[index].first + marks[index].stop) / 2 + IMAGE_PX * rng.uniform(0.3, 0.7)
        else:
            right = rng.uniform(marks[index].first, marks[index].stop + IMAGE_PX)
        left = IMAGE_PX - right
        laid = [(left, pieces, marks)]
        ends, edges = [segment, segment], [left, left + length]
        for side, sign in ((0, -1), (1, 1)):
            while edges[0] > 0 if side == 0 else edges[1] < IMAGE_PX:
                following = ends[side].neighbours[side]
                has_ended = rng.random() < (0.5 if following is None else 0.02)
                if following is None or rng.random() < 0.5:
                    following = rng.choice(self._by_person[segment.person])
                if has_ended:  # the recording begins or ends here
                    laid.append((min(0, edges[side]) if side == 0 else edges[side], [(0, _BLANK, 0)], []))
                    break
                length, pieces, marks = self._lay(following, stretch, rng)
                laid.append((edges[side] - length * (side == 0), pieces, marks))
                ends[side], edges[side] = following, edges[side] + sign * length
        laid.sort(key=lambda part: part[0])
        return (
            segment,
            [(at + start, source, pace) for at, pieces, _ in laid for start, source, pace in pieces],
            [Mark(at + m.first, at + m.stop, m.label, m.angle_deg) for at, _, marks in laid for m in marks],
        )

    def _lay(
        self, segment: Segment, stretch: float, rng: random.Random
    ) -> tuple[float, list[tuple[float, float, float]], list[Mark]]:
        """A segment's length, pieces and marks, from pixel 0. Now and then a motion or a rest is held, or cut short."""
        flank = _FLANK_S / self._tick_s
        edges = sorted({segment.first, segment.stop, *(edge for mark in segment.marks for edge in mark[:2])})
        pieces, pixel_of, pixel = [], {}, 0.0
        for first, stop in pairwise(edges):
            pixel_of[first] = pixel
            parts = [(first, stop, stretch)]
            if stop - first > 2.2 * flank and rng.random() < 0.25:
                middle = stretch * math.exp(rng.uniform(-2.5, 1.6))
                parts = [
                    (first, first + flank, stretch),
                    (first + flank, stop - flank, middle),
                    (stop - flank, stop, stretch),
                ]
            for begin, end, factor in parts:
                pieces.append((pixel, begin, 1 / factor))
                pixel += (end - begin) * factor
        pixel_of[edges[-1]] = pixel
        return pixel, pieces, [Mark(pixel_of[m.first], pixel_of[m.stop], m.label, m.angle_deg) for m in segment.marks]


def _cut(traced: TracedRecording, person: int, classes: Sequence[str], tick_s: float) -> list[Segment]:
    index, first, stop = class_index(classes), traced.ticks.start, traced.ticks.stop
    spans = (spans_px(traced.events, tick_s) + first).clip(first, stop).tolist()
    marks = sorted(
        Mark(span[0], span[1], index[event.motion.casefold()], math.nan if event.angle_deg is None else event.angle_deg)
        for span, event in zip(spans, traced.events, strict=True)
    )
    cuts, quiet_from = [float(first)], float(first)
    for position, mark in enumerate([*marks, Mark(stop, stop, 0, 0)]):
        rest = mark.first - quiet_from
        parts = max(1, round(rest / IMAGE_PX))
        if rest * tick_s >= _MIN_REST_S and (0 < position < len(marks) or parts > 1):
            cuts += [quiet_from + rest * (part + 0.5) / parts for part in range(parts)]
        quiet_from = max(quiet_from, mark.stop)
    cuts.append(stop)
    owner = np.searchsorted(cuts[1:-1], [mark.first for mark in marks])
    segments = [Segment(person, begin, end, []) for begin, end in pairwise(cuts)]
    for mark, position in zip(marks, owner.tolist(), strict=True):
        segments[position].marks.append(mark)
    for before, after in pairwise(segments):
        before.neighbours[1], after.neighbours[0] = after, before
    return segments
