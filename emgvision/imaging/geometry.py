"""Events and boxes are two views of one thing. All arithmetic between seconds and pixels is here."""

from collections.abc import Sequence

import numpy as np

from emgvision.arrays import Array
from emgvision.boxes import Boxes
from emgvision.events import Event, class_index, spans_s
from emgvision.imaging.trace import Painter

MIN_BOX_PX = 4.0  # one column of `stack`; less of a motion than this is not in the image


def spans_px(events: Sequence[Event], tick_s: float, start_tick: float = 0) -> Array:
    """[N, 2]: the unclipped edges of `events`, in the image of ticks of `tick_s` from `start_tick` on."""
    return spans_s(events) / tick_s - start_tick


def frame_spans(spans: Array, heights_px: Array, painter: Painter) -> tuple[Array, Array]:
    """Corners [N, 4] of `spans` [N, 2], from `painter`'s baseline to their peak; and which are wide enough.

    `heights_px` is [columns], or [N, columns] with a row for each span.
    """
    width_px = heights_px.shape[-1] * painter.column_ticks
    left, right = spans.clip(0, width_px).T
    column_left = np.arange(0, width_px, painter.column_ticks)
    inside = (column_left < right[:, None]) & (column_left + painter.column_ticks > left[:, None])
    top = painter.baseline_px - (heights_px * inside).max(axis=1, initial=MIN_BOX_PX)
    corners = np.stack([left, top, right, np.full(len(left), painter.baseline_px)], axis=1)
    return corners.astype(np.float32), right - left >= MIN_BOX_PX


def events_to_boxes(
    events: Sequence[Event], classes: Sequence[str], start_tick: int, columns: Array, painter: Painter
) -> Boxes:
    """The boxes of the `events`, of `classes`, in the window of `columns` that `painter` draws at `start_tick`."""
    tick_s, index = painter.encoding.tick_s, class_index(classes)
    first_s, last_s = start_tick * tick_s, (start_tick + len(columns) * painter.column_ticks) * tick_s
    shown = [event for event in events if event.end_s > first_s and event.onset_s < last_s]
    corners, kept = frame_spans(spans_px(shown, tick_s, start_tick), painter.heights_px(columns), painter)
    angles = [np.nan if event.angle_deg is None else event.angle_deg for event in shown]
    boxes = Boxes.labelled(corners, [index[event.motion.casefold()] for event in shown], angles)
    boxes.scores[:] = [1.0 if event.score is None else event.score for event in shown]
    return boxes[kept]


def boxes_to_events(boxes: Boxes, classes: Sequence[str], start_tick: int, tick_s: float) -> list[Event]:
    """Turn `boxes` of `classes` into events, for an image that begins at `start_tick`, with ticks of `tick_s`."""
    return [
        span_to_event(start_tick + left, start_tick + right, tick_s, classes[label], angle, score)
        for (left, _, right, _), label, angle, score in zip(
            boxes.xyxy.tolist(), boxes.labels.tolist(), boxes.angles_deg.tolist(), boxes.scores.tolist(), strict=True
        )
    ]


def span_to_event(first: float, stop: float, tick_s: float, motion: str, angle_deg: float, score: float) -> Event:
    angle = None if np.isnan(angle_deg) else float(angle_deg)
    return Event(float(first * tick_s), float((stop - first) * tick_s), motion, angle, float(score))


def heights_px(boxes: Boxes) -> Array:
    return boxes.xyxy[:, 3] - boxes.xyxy[:, 1]


def rescale(xyxy: Array, source_px: tuple[int, int], target_px: tuple[int, int]) -> Array:
    """The corners `xyxy` of an image of (width, height) `source_px`, once it is resized to `target_px`."""
    return (xyxy * np.tile(np.divide(target_px, source_px), 2)).astype(np.float32)
