"""Slides a network over a trace."""

import os
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from emgvision.arrays import Array
from emgvision.boxes import IMAGE_PX, Boxes
from emgvision.dsp.kernels import load_kernels
from emgvision.events import Event
from emgvision.imaging.strips import Strip, draw_strip, draw_windows
from emgvision.imaging.trace import Painter, Trace, missing_ticks
from emgvision.model.angles.stored import settle_angles
from emgvision.model.boxes.compiled import NOTHING_KEPT
from emgvision.model.boxes.network import Network, OnnxNetwork, to_boxes
from emgvision.model.boxes.nms import Suppress, soft_nms
from emgvision.model.boxes.spans import CONFIDENCE
from emgvision.model.boxes.votes import Votes

HOP_PX = 56
_BATCH_PIXELS = IMAGE_PX**2  # more would fall out of the processor's cache
_WINDOWS_PER_CORE = 400


class Window(NamedTuple):
    """One image: its first tick, its boxes, and the time that it took."""

    start_tick: int
    boxes: Boxes
    milliseconds: float


class Scan(NamedTuple):
    """The `windows` of a trace, and their `votes` at each tick."""

    windows: list[Window]
    votes: Votes


class Slide:
    """Runs a `network` on one batch of windows after another, as a `painter` draws them.

    What a window shares with the one before it is not drawn again, and does not pass through the stem again.
    """

    def __init__(self, painter: Painter, network: Network) -> None:
        self._painter, self._network, self._kept = painter, network, NOTHING_KEPT
        load_kernels(["draw_stack", "soft_nms"])  # now, since that is no image's time
        self._on_strip = network.on_strip if isinstance(network, OnnxNetwork) else None

    def draw(self, values: Array, starts: Array, before: int | None) -> Strip | Array:
        """The windows of a trace's `values` at `starts`. `before` is the start of the last one that was `run`."""
        drawing = values, starts, self._painter, self._network.shrink
        strip = self._on_strip and draw_strip(*drawing, before if len(self._kept) else None)
        return strip or draw_windows(*drawing)

    def run(self, drawn: Strip | Array) -> Sequence[Array]:
        if isinstance(drawn, Strip):
            assert self._on_strip
            outputs, self._kept = self._on_strip(drawn, self._kept if drawn.goes_on else NOTHING_KEPT)
        else:
            outputs, self._kept = self._network(drawn), NOTHING_KEPT
        return outputs


def batch_size(network: Network) -> int:
    return _BATCH_PIXELS * network.shrink**2 // IMAGE_PX**2


def scan(
    values: Array, starts: Array, painter: Painter, network: Network, suppress: Suppress = soft_nms
) -> Iterator[Window]:
    """Run `network` and `suppress` on the windows of a trace's `values` at `starts`, as `painter` draws them.

    An image's time is its share of its batch's.
    """
    batch, slide = batch_size(network), Slide(painter, network)
    for first in range(0, len(starts), batch):
        began, ticks = time.perf_counter(), starts[first : first + batch]
        drawn = slide.draw(values, ticks, int(starts[first - 1]) if first else None)
        found = to_boxes(slide.run(drawn), suppress, network.card.groups)
        milliseconds = 1000 * (time.perf_counter() - began) / len(ticks)
        for tick, boxes in zip(ticks.tolist(), found, strict=True):
            yield Window(tick, settle_angles(boxes, network.card, painter.baseline_px), milliseconds)


def vote(trace: Trace, painter: Painter, network: Network, hop_px: int = HOP_PX, suppress: Suppress = soft_nms) -> Scan:
    """Scan a whole trace. Windows run past both ends, so that the first and the last tick get all their votes."""
    card, overhang = network.card, IMAGE_PX // 2
    starts = np.arange(-overhang, len(trace) - overhang + hop_px, hop_px)
    shares = np.array_split(starts, min(os.cpu_count() or 1, 1 + len(starts) // _WINDOWS_PER_CORE))
    with ThreadPoolExecutor(len(shares)) as pool:
        scans = pool.map(lambda share: list(scan(trace.values, share, painter, network, suppress)), shares)
        windows = [window for part in scans for window in part]
    votes = Votes(len(trace), len(card.classes), card.groups)
    for window in windows:
        votes.add(window.start_tick, window.boxes)
    return Scan(windows, votes)


def box_events(
    trace: Trace, painter: Painter, network: Network, hop_px: int = HOP_PX, confidence: float = CONFIDENCE
) -> list[Event]:
    """The events of a whole trace, by the boxes alone."""
    votes = vote(trace, painter, network, hop_px).votes
    return votes.events(network.card.classes, painter.encoding.tick_s, missing_ticks(trace), confidence)
