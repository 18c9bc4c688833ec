"""Adds one window's boxes to the votes of a recording. The reference is `Votes._add_in_numpy`."""

import math

import numpy as np
from numba import float32, int64

from emgvision.arrays import Array
from emgvision.dsp.kernels.compiler import compiled, given


@compiled(
    *(given(float32, 2), given(int64, 1), given(float32, 1), given(float32, 1)),
    *(int64[::1], float32[::1], float32[::1], int64, float32),
    *(int64, float32[:, ::1], float32[:, ::1], float32[:, :, ::1]),
)
def add_votes(
    xyxy: Array,
    labels: Array,
    box_scores: Array,
    angles_deg: Array,
    groups: Array,
    weight: Array,
    near_edge: Array,
    border_px: int,
    cut_share: float,
    first: int,
    scores: Array,
    edges: Array,
    angles: Array,
) -> None:
    """Add the boxes, best first. A tick takes the best of each group over it.

    Args:
        xyxy: [boxes, 4].
        labels: Their classes.
        box_scores: Their scores.
        angles_deg: Their angles, or NaN.
        groups: Each class's group.
        weight: Of each pixel across a window.
        near_edge: How much an edge counts for the pixels around it.
        border_px: A box this near the border is cut by it.
        cut_share: How much the angle of such a box counts.
        first: The window's place in the three arrays that follow.
        scores: [classes, ticks].
        edges: [groups, ticks].
        angles: [2, classes, ticks]: the weighted sum of the angles, and the sum of the weights.
    """
    width, reach = len(weight), len(near_edge) // 2
    is_taken, seen = np.zeros((len(edges), width), np.bool_), np.zeros((len(edges), width), np.float32)
    for box in range(len(labels)):
        label, score, group = labels[box], box_scores[box], groups[labels[box]]
        left, right, closed = round(xyxy[box, 0]), round(xyxy[box, 2]), 0
        for edge in (left, right):
            if border_px < edge < width - border_px:
                closed += 1
                for px in range(max(0, edge - reach), min(width, edge + reach)):
                    seen[group, px] = max(seen[group, px], score * near_edge[px - edge + reach])
        for px in range(max(0, left), min(width, right)):
            if not is_taken[group, px]:
                is_taken[group, px], vote = True, score * weight[px]
                scores[label, first + px] += vote
                if not math.isnan(angles_deg[box]):
                    vote = vote if closed == 2 else vote * cut_share
                    angles[0, label, first + px] += vote * angles_deg[box]
                    angles[1, label, first + px] += vote
    for group in range(len(edges)):
        for px in range(width):
            edges[group, first + px] += seen[group, px] * weight[px]
