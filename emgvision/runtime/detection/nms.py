"""Soft-NMS, and the step from a network's candidates to boxes."""

from dataclasses import replace

import numpy as np

from emgvision.arrays import Array
from emgvision.boxes import Boxes, pairwise_iou

SIGMA = 0.2
MIN_SCORE = 0.05
MAX_CANDIDATES = 64


def soft_nms(boxes: Boxes, sigma: float = SIGMA, min_score: float = MIN_SCORE) -> Boxes:
    """Best first: each kept box scales the scores of the rest by exp(-IoU^2 / sigma).

    Classes suppress each other, since the model gives one motion at a time.
    """
    decay = np.exp(pairwise_iou(boxes.xyxy, boxes.xyxy) ** 2 / -sigma)
    return _suppress(boxes, decay, min_score)


def hard_nms(boxes: Boxes, max_iou: float = 0.5, min_score: float = MIN_SCORE) -> Boxes:
    """YOLOv4's own suppression, kept for comparison."""
    return _suppress(boxes, pairwise_iou(boxes.xyxy, boxes.xyxy) <= max_iou, min_score)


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
    return replace(boxes[np.array(order, np.int64)], scores=np.array(kept, np.float32))


def best_candidates(xyxy: Array, scores: Array, angles: Array, ongoing: Array, min_score: float = MIN_SCORE) -> Boxes:
    """One image's outputs, [K, 4], [K, classes], [K, classes] and [K], to boxes of their likeliest class."""
    best = scores.max(axis=1)
    rows = np.flatnonzero(best >= min_score)
    if len(rows) > MAX_CANDIDATES:
        rows = rows[np.argsort(-best[rows])[:MAX_CANDIDATES]]
    labels = scores[rows].argmax(axis=1)
    return Boxes(xyxy[rows], labels, best[rows], np.maximum(angles[rows, labels], 0), ongoing[rows])
