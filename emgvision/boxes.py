"""Boxes in one image. Corners are x0, y0, x1, y1 in pixels, with y downwards."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from emgvision.arrays import Array

IMAGE_PX = 448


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


def pairwise_iou(a: Array, b: Array) -> Array:
    """The IoU [N, M] of the corners `a` [N, 4] and `b` [M, 4]. Boxes of no area overlap nothing."""
    sides = np.minimum(a[:, None, 2:], b[None, :, 2:]) - np.maximum(a[:, None, :2], b[None, :, :2])
    np.maximum(sides, 0, out=sides)
    shared = sides[..., 0] * sides[..., 1]
    area_a, area_b = ((boxes[:, 2] - boxes[:, 0]) * (boxes[:, 3] - boxes[:, 1]) for boxes in (a, b))
    return shared / np.maximum(area_a[:, None] + area_b[None] - shared, 1e-9)
