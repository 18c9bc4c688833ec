"""Slides a network over a trace."""

import os
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from emgvision.arrays import Array
from emgvision.boxes import IMAGE_PX
from emgvision.control.angles.stored import settle_angles, with_estimated_angles
from emgvision.control.fit import Fit
from emgvision.detection.column_reader import ColumnReader
from emgvision.detection.found import Found, Window
from emgvision.detection.network import Network, OnnxNetwork, to_boxes
from emgvision.detection.nms import Suppress, soft_nms
from emgvision.detection.spans import CONFIDENCE
from emgvision.detection.window_votes import Votes
from emgvision.imaging.trace import Painter, Trace, draw_strip, draw_windows, missing_ticks
from emgvision.kernels import load_kernels

HOP_PX = 56
_BATCH_PIXELS = IMAGE_PX**2  # more would fall out of the processor's cache
_WINDOWS_PER_CORE = 400


def scan(
    values: Array, starts: Array, painter: Painter, network: Network, suppress: Suppress = soft_nms
) -> Iterator[Window]:
    """Run `network` and `suppress` on the windows of a trace's `values` at `starts`, as `painter` draws them.

    An image's time is its share of its batch's.
    """
    load_kernels(["draw_stack", "soft_nms"])  # which is no image's time
    batch = _BATCH_PIXELS * network.shrink**2 // IMAGE_PX**2
    for first in range(0, len(starts), batch):
        began, ticks = time.perf_counter(), starts[first : first + batch]
        found = to_boxes(_outputs(values, ticks, painter, network), suppress, network.card.groups)
        milliseconds = 1000 * (time.perf_counter() - began) / len(ticks)
        for tick, boxes in zip(ticks.tolist(), found, strict=True):
            yield Window(tick, settle_angles(boxes, network.card, painter.baseline_px), milliseconds)


def _outputs(values: Array, starts: Array, painter: Painter, network: Network) -> Sequence[Array]:
    drawing = values, starts, painter, network.shrink
    if isinstance(network, OnnxNetwork) and network.reads_strips and (strip := draw_strip(*drawing)):
        return network.on_strip(strip)
    return network(draw_windows(*drawing))


def find_events(
    trace: Trace,
    painter: Painter,
    network: Network,
    confidence: float = CONFIDENCE,
    hop_px: int = HOP_PX,
    suppress: Suppress = soft_nms,
    fit: Fit | None = None,
    reader: type[ColumnReader] = ColumnReader,
) -> Found:
    """Find the motions in a trace. Windows run past both ends, so that the first and the last tick get all their votes.

    Args:
        trace: A recording.
        painter: Draws it.
        network: Finds boxes.
        confidence: The least score of an event.
        hop_px: From one window to the next.
        suppress: The kind of non-maximum suppression.
        fit: The person's. With none, the events come from the boxes alone.
        reader: Reads the columns.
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
    # With no column head, the boxes are the whole method for a sitting that they have learned.
    if fit and fit.has_profile and (card.columns or fit.network_weight < 1):
        found = reader(trace, card, fit).events(votes, confidence)
    else:
        events = votes.events(card.classes, painter.encoding.tick_s, missing_ticks(trace), confidence)
        found = Found(events, [], votes.scores.T, [], None)
    found = reader(trace, card, fit).with_angles(found) if fit else found
    return found._replace(windows=windows, events=with_estimated_angles(found.events, trace, painter, card))
