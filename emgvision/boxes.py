"""Boxes in one image, and soft-NMS. Corners are x0, y0, x1, y1 in pixels, with y downwards."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from emgvision.arrays import Array

IMAGE_PX = 448
SIGMA = 0.2  # of soft-NMS
MIN_SCORE = 0.05
MAX_CANDIDATES = 64


@dataclass(frozen=True, eq=False)
class Boxes:
    """`xyxy` is [N, 4]; the rest are [N].

    `angles_deg` is NaN where unknown. `ongoing` is the probability that the motion goes on past the right edge.
    """

    xyxy: Array
    labels: Array
    scores: Array
    angles_deg: Array
    ongoing: Array

    def __post_init__(self) -> None:
        count = len(self.labels)
        if self.xyxy.shape != (count, 4) or not len(self.scores) == len(self.angles_deg) == len(self.ongoing) == count:
            raise ValueError(f"boxes need {count} rows in every array, and 4 corners; xyxy is {self.xyxy.shape}")

    @classmethod
    def labelled(cls, xyxy: ArrayLike, labels: ArrayLike, angles_deg: ArrayLike | None = None) -> Self:
        """Make boxes that are certain, of corners `xyxy`, their `labels`, and perhaps their `angles_deg`."""
        corners = np.asarray(xyxy, np.float32).reshape(-1, 4)
        angles = np.full(len(corners), np.nan) if angles_deg is None else angles_deg
        return cls(
            corners,
            np.asarray(labels, np.int64),
            np.ones(len(corners), np.float32),
            np.asarray(angles, np.float32),
            (corners[:, 2] >= IMAGE_PX).astype(np.float32),
        )

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, rows: Array | slice) -> Self:
        return type(self)(
            self.xyxy[rows], self.labels[rows], self.scores[rows], self.angles_deg[rows], self.ongoing[rows]
        )


Suppress = Callable[..., Boxes]


def pairwise_iou(a: Array, b: Array) -> Array:
    """The IoU [N, M] of the corners `a` [N, 4] and `b` [M, 4]. Boxes of no area overlap nothing."""
    sides = np.minimum(a[:, None, 2:], b[None, :, 2:]) - np.maximum(a[:, None, :2], b[None, :, :2])
    np.maximum(sides, 0, out=sides)
    shared = sides[..., 0] * sides[..., 1]
    area_a, area_b = ((boxes[:, 2] - boxes[:, 0]) * (boxes[:, 3] - boxes[:, 1]) for boxes in (a, b))
    return shared / np.maximum(area_a[:, None] + area_b[None] - shared, 1e-9)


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
