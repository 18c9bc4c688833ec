"""Soft-NMS, and the step from a network's candidates to boxes."""

from collections.abc import Callable, Sequence

import numpy as np

from emgvision.arrays import Array
from emgvision.boxes import Boxes, pairwise_iou
from emgvision.dsp.kernels import kernel

SIGMA = 0.2
MIN_SCORE = 0.05
MAX_CANDIDATES = 64
Suppress = Callable[..., Boxes]


def soft_nms(boxes: Boxes, sigma: float = SIGMA, min_score: float = MIN_SCORE, groups: Sequence[int] = ()) -> Boxes:
    """Keep the best box, lower the scores of those that overlap it by exp(-IoU^2 / sigma), and go on with the next.

    Args:
        boxes: The candidates of one image.
        sigma: The smaller it is, the more an overlap lowers a score.
        min_score: Boxes under this are dropped.
        groups: Each class's group. Only boxes of one group suppress each other. By default all do.
    """
    return _suppress(boxes, np.exp(_rival_iou(boxes, groups) ** 2 / -sigma), min_score)


def hard_nms(boxes: Boxes, max_iou: float = 0.5, min_score: float = MIN_SCORE, groups: Sequence[int] = ()) -> Boxes:
    """Drop the `boxes` that overlap a better one by more than `max_iou`, as YOLOv4 does.

    `min_score` and `groups` are those of `soft_nms`.
    """
    return _suppress(boxes, _rival_iou(boxes, groups) <= max_iou, min_score)


def _rival_iou(boxes: Boxes, groups: Sequence[int]) -> Array:
    iou = pairwise_iou(boxes.xyxy, boxes.xyxy)
    if len(set(groups)) > 1:
        own = np.array(groups)[boxes.labels]
        iou *= own[:, None] == own
    return iou


def _suppress(boxes: Boxes, decay: Array, min_score: float) -> Boxes:
    scores = boxes.scores.copy()
    order, kept = [], []
    for _ in range(len(scores)):
        best = int(scores.argmax())
        if scores[best] < min_score:
            break
        order.append(best)
        kept.append(scores[best])
        scores *= decay[best]
        scores[best] = -1
    found = boxes[np.array(order, np.int64)]
    found.scores[:] = kept
    return found


def image_boxes(candidates: Sequence[Array], suppress: Suppress, groups: Sequence[int]) -> Boxes:
    """The boxes that `suppress` leaves of one image's `candidates`, within each of the classes' `groups`."""
    xyxy, scores, angles, ongoing = candidates
    count, classes = scores.shape
    fits = (xyxy.shape, angles.shape, ongoing.shape) == ((count, 4), scores.shape, (count,))  # it checks no bounds
    if not (suppress is soft_nms and fits and len(groups) in (0, classes) and (run := kernel("soft_nms"))):
        return suppress(best_candidates(xyxy, scores, angles, ongoing, groups=groups), groups=groups)
    corners, labels = np.empty((MAX_CANDIDATES, 4), np.float32), np.empty(MAX_CANDIDATES, np.int64)
    values, each_group = np.empty((3, MAX_CANDIDATES), np.float32), np.array(groups or [0] * classes, np.int64)
    given = [np.ascontiguousarray(array, np.float32) for array in candidates]
    kept = run(*given, each_group, SIGMA, MIN_SCORE, corners, labels, values)
    return Boxes(corners[:kept].copy(), labels[:kept].copy(), *values[:, :kept].copy())


def best_candidates(
    xyxy: Array, scores: Array, angles: Array, ongoing: Array, min_score: float = MIN_SCORE, groups: Sequence[int] = ()
) -> Boxes:
    """Keep the 64 best candidates of one image, each with its most likely class of each group.

    Args:
        xyxy: [K, 4] corners.
        scores: [K, classes].
        angles: [K, classes], in degrees.
        ongoing: [K]: the probability that the motion goes on past the right edge.
        min_score: Candidates under this are dropped.
        groups: Each class's group. By default they are all in one.
    """
    if len(set(groups)) > 1:
        members = np.array(groups) == np.unique(groups)[:, None]
        by_group = np.where(members[:, None], scores, -1).reshape(-1, len(groups))
    else:
        by_group = scores
    best = by_group.max(axis=1)
    kept = np.flatnonzero(best >= min_score)
    if len(kept) > MAX_CANDIDATES:
        kept = kept[np.argsort(-best[kept])[:MAX_CANDIDATES]]
    rows, labels = kept % len(scores), by_group[kept].argmax(axis=1)
    return Boxes(xyxy[rows], labels, best[kept], np.maximum(angles[rows, labels], 0), ongoing[rows])
