"""Slides a network over a trace. Windows that overlap share their columns, so each column is drawn once."""

import os
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from emgvision.arrays import Array
from emgvision.boxes import IMAGE_PX, Boxes, Suppress, soft_nms
from emgvision.dsp.kernels import load_kernels
from emgvision.events import Event
from emgvision.imaging.stack import COLUMN_TICKS, SMOOTH_COLUMNS, WIDTH, Strip
from emgvision.imaging.trace import Painter, Trace, columns_at, missing_ticks, values_at
from emgvision.model.angles import settle_angles
from emgvision.model.boxes.compiled import NOTHING_KEPT
from emgvision.model.boxes.network import Network, OnnxNetwork, to_boxes
from emgvision.model.boxes.votes import CONFIDENCE, Votes

HOP_PX = 56
_BATCH_PIXELS = IMAGE_PX**2  # more would fall out of the processor's cache
_WINDOWS_PER_CORE = 400
_EDGE = SMOOTH_COLUMNS - 1  # a column is smoothed with so many before it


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
        strip = self._on_strip and _draw_strip(*drawing, before if len(self._kept) else None)
        return strip or draw_windows(*drawing)

    def run(self, drawn: Strip | Array) -> Sequence[Array]:
        if isinstance(drawn, Strip):
            assert self._on_strip
            outputs, self._kept = self._on_strip(drawn, self._kept if drawn.goes_on else NOTHING_KEPT)
        else:
            outputs, self._kept = self._network(drawn), NOTHING_KEPT
        return outputs


def _draw_strip(values: Array, starts: Array, painter: Painter, shrink: int, before: int | None = None) -> Strip | None:
    """Draw each new column of the windows once. Give None unless they are pooled, and overlap evenly.

    Args:
        values: The trace's.
        starts: Each window's first tick.
        painter: Draws them.
        shrink: How many times smaller than 448 px they are.
        before: The first tick of the window before them, if its columns have been kept.
    """
    ticks = [before] * (before is not None) + starts.tolist()
    hop = ticks[1] - ticks[0] if len(ticks) > 1 else COLUMN_TICKS
    is_even = 0 < hop <= IMAGE_PX and not hop % COLUMN_TICKS and ticks == list(range(ticks[0], ticks[-1] + 1, hop))
    if not (is_even and shrink == painter.column_ticks == COLUMN_TICKS):
        return None
    offsets, places = _layout(len(starts), hop // COLUMN_TICKS, before is not None)
    drawn = painter.draw(values_at(values, offsets + ticks[-len(starts)])[None], shrink)
    return Strip(drawn[0].swapaxes(0, 1), places, before is not None)


@lru_cache(maxsize=32)
def _layout(count: int, hop: int, goes_on: bool) -> tuple[Array, Array]:
    """The ticks to draw, from the first window's start, and a strip's places, for windows `hop` columns apart."""
    firsts, kept = np.arange(count)[:, None] * hop, WIDTH * goes_on
    first_new = max(_EDGE, kept - hop)
    shared = np.arange(first_new - _EDGE, firsts.max() + WIDTH)
    # A window's first columns are smoothed as if its very first had come before, so they are its own.
    own = firsts + np.arange(-_EDGE, _EDGE).clip(0)
    columns = firsts + np.arange(WIDTH)
    places = np.where(columns < first_new, columns + hop, kept + columns - shared[0])
    places[:, :_EDGE] = kept + len(shared) + np.arange(own.size).reshape(own.shape)[:, _EDGE:]
    return np.append(shared, own) * COLUMN_TICKS + COLUMN_TICKS - 1, places.ravel().astype(np.int64)


def draw_windows(values: Array, starts: Array, painter: Painter, shrink: int) -> Array:
    """Draw the windows of a trace's `values` at `starts` with `painter`, `shrink` times smaller than 448 px."""
    if strip := _draw_strip(values, starts, painter, shrink):
        return strip.columns[strip.places.reshape(-1, WIDTH)].swapaxes(1, 2)
    return painter.draw(columns_at(values, starts, painter), shrink)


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
