"""Slides a network over a trace."""

import os
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from emgvision.arrays import Array
from emgvision.boxes import IMAGE_PX, Boxes
from emgvision.data.model_card import Card
from emgvision.data.model_parts import Profile
from emgvision.events import Event
from emgvision.imaging.geometry import heights_px
from emgvision.imaging.trace import Painter, Trace, draw_windows
from emgvision.runtime.columns.distances import has_shifted
from emgvision.runtime.detection.column_events import Columns, join_events
from emgvision.runtime.detection.nms import Suppress, soft_nms
from emgvision.runtime.detection.window_votes import CONFIDENCE, Votes
from emgvision.runtime.network import Network, to_boxes

HOP_PX = 56
_BATCH_PIXELS = IMAGE_PX**2  # more would fall out of the processor's cache
_WINDOWS_PER_CORE = 400
_LEAST_MOVEMENTS = 4  # one or two odd movements say nothing about the sensors
_ESTIMATED = {"angle_source": "estimated from effort"}


@dataclass(frozen=True, eq=False)
class Window:
    start_tick: int
    boxes: Boxes
    milliseconds: float


class Found(NamedTuple):
    """What was found in a trace.

    Attributes:
        events: The motions.
        windows: Each image's boxes.
        scores: [ticks, classes].
        unknown: The movements that are none of the model's motions, each under its likeliest one's name.
        columns: The column head's reading, where there is one.
    """

    events: list[Event]
    windows: list[Window]
    scores: Array
    unknown: list[Event]
    columns: Columns | None


def scan(
    values: Array, starts: Array, painter: Painter, network: Network, suppress: Suppress = soft_nms
) -> Iterator[Window]:
    """Draw and detect each window. An image's time is its share of its batch's."""
    batch = _BATCH_PIXELS * network.shrink**2 // IMAGE_PX**2
    for first in range(0, len(starts), batch):
        began, ticks = time.perf_counter(), starts[first : first + batch]
        found = to_boxes(network(draw_windows(values, ticks, painter, network.shrink)), suppress, network.card.groups)
        milliseconds = 1000 * (time.perf_counter() - began) / len(ticks)
        for tick, boxes in zip(ticks.tolist(), found, strict=True):
            yield Window(tick, settle_angles(boxes, network.card, painter.baseline_px), milliseconds)


def settle_angles(boxes: Boxes, card: Card, full_height_px: float) -> Boxes:
    """Where the user gave a motion's range and the labels no angle, the angle follows the box's height."""
    if not card.ranges_deg:
        return boxes
    ranges = np.array([card.ranges_deg.get(motion, np.nan) for motion in card.classes])[boxes.labels]
    estimate = ranges * np.minimum(1, heights_px(boxes) / full_height_px)
    return replace(boxes, angles_deg=np.where(np.isnan(boxes.angles_deg), estimate, boxes.angles_deg))


def find_events(
    trace: Trace,
    painter: Painter,
    network: Network,
    confidence: float = CONFIDENCE,
    hop_px: int = HOP_PX,
    suppress: Suppress = soft_nms,
    profile: Profile | None = None,
) -> Found:
    """Find the motions in a trace. Windows run past both ends, so that the first and the last tick get all their votes.

    Args:
        trace: A recording.
        painter: Draws it.
        network: Finds boxes.
        confidence: The least score of an event.
        hop_px: From one window to the next.
        suppress: The kind of non-maximum suppression.
        profile: The person's. With none, the events come from the boxes alone.
    """
    card, overhang = network.card, IMAGE_PX // 2
    starts = np.arange(-overhang, len(trace) - overhang + hop_px, hop_px)
    shares = np.array_split(starts, min(os.cpu_count() or 1, 1 + len(starts) // _WINDOWS_PER_CORE))
    with ThreadPoolExecutor(len(shares)) as pool:
        scans = pool.map(lambda share: list(scan(trace.values, share, painter, network, suppress)), shares)
        windows = [window for part in scans for window in part]
    votes = Votes(len(trace), len(card.classes), card.groups)
    for window in windows:
        votes.add(window.start_tick, window.boxes)
    if profile:
        columns, (events, unknown, scores) = _with_columns(trace, votes, card, profile, confidence)
    else:
        columns, unknown, scores = None, [], votes.scores.T
        events = votes.events(card.classes, painter.encoding.tick_s, missing_ticks(trace), confidence)
    estimated = card.ranges_deg.keys() - card.mean_angles_deg.keys()
    events = [replace(event, extra=_ESTIMATED) if event.motion in estimated else event for event in events]
    return Found(events, windows, scores, unknown, columns)


def _with_columns(
    trace: Trace, votes: Votes, card: Card, profile: Profile, confidence: float
) -> tuple[Columns, tuple[list[Event], list[Event], Array]]:
    """No joint moves in a stored recording, so where one no longer fits its profile, the network names its motions."""

    def read(**how: Any) -> tuple[Columns, tuple[list[Event], list[Event], Array]]:
        columns = Columns.read(trace, card, profile, **how)
        return columns, join_events(votes, columns, card, profile, missing_ticks(trace), confidence)

    first = columns, (events, unknown, _) = read()
    if columns.rest is not None and has_shifted(columns.rest, profile):
        return read(rest=columns.rest, network_alone=True)
    if columns.rest is not None and len(unknown) > len(events):
        second = _, (explained, left, _) = read(rest=columns.rest)
        if len(explained) > max(len(events), len(left)):
            return second
    return read(rest=columns.rest, network_alone=True) if is_misfit(len(events), len(unknown)) else first


def is_misfit(known: int, unknown: int) -> bool:
    """Say whether a recording with these numbers of `known` and `unknown` movements no longer fits its profile."""
    return known + unknown >= _LEAST_MOVEMENTS and unknown >= known


def missing_ticks(trace: Trace) -> Array:
    """Where any sensor that works at all has dropped out."""
    dead = dead_channels(trace)
    return np.any(trace.missing[:, ~dead], axis=1) | dead.all()


def dead_channels(trace: Trace) -> Array:
    """Channels with next to no signal in the whole recording. A stuck value takes a moment to be known as one."""
    present = len(trace) - trace.missing.sum(axis=0)
    return np.asarray((present < 0.5 * len(trace)) & trace.missing[len(trace) // 4 :].all(axis=0))
