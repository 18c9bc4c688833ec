"""From a network's candidates to the boxes of one image. The reference is `best_candidates`, and then `soft_nms`."""

import math

import numpy as np
from numba import float32, float64, int64

from emgvision.arrays import Array
from emgvision.dsp.kernels.compiler import compiled, given, part


@part
def _iou(xyxy: Array, one: int, other: int) -> float:
    width = min(xyxy[one, 2], xyxy[other, 2]) - max(xyxy[one, 0], xyxy[other, 0])
    height = min(xyxy[one, 3], xyxy[other, 3]) - max(xyxy[one, 1], xyxy[other, 1])
    shared = max(width, 0) * max(height, 0)
    return shared / max(_area(xyxy, one) + _area(xyxy, other) - shared, 1e-9)


@part
def _area(xyxy: Array, row: int) -> float:
    return (xyxy[row, 2] - xyxy[row, 0]) * (xyxy[row, 3] - xyxy[row, 1])


@part
def _best_candidates(scores: Array, groups: Array, min_score: float, rows: Array, labels: Array, best: Array) -> int:
    """Fill `rows`, `labels` and their `best` scores, best first, as far as they have room. Give their number."""
    count, classes = 0, scores.shape[1]
    for row in range(len(scores)):
        for label in range(classes):
            score = scores[row, label]
            if not score >= min_score or (count == len(best) and score <= best[count - 1]):
                continue
            is_beaten = False
            for rival in range(classes):
                is_ahead = scores[row, rival] > score or (scores[row, rival] == score and rival < label)
                is_beaten |= is_ahead and groups[rival] == groups[label]
            if is_beaten:
                continue
            count = min(count + 1, len(best))
            place = count - 1
            while place and best[place - 1] < score:
                rows[place], labels[place], best[place] = rows[place - 1], labels[place - 1], best[place - 1]
                place -= 1
            rows[place], labels[place], best[place] = row, label, score
    return count


@compiled(
    *(given(float32, 2), given(float32, 2), given(float32, 2), given(float32, 1), int64[::1], float64, float32),
    *(float32[:, ::1], int64[::1], float32[:, ::1]),
)
def soft_nms(
    xyxy: Array,
    scores: Array,
    angles: Array,
    ongoing: Array,
    groups: Array,
    sigma: float,
    min_score: float,
    kept_xyxy: Array,
    kept_labels: Array,
    kept_values: Array,
) -> int:
    """The number of boxes that are kept. They are written best first.

    Args:
        xyxy: [K, 4] corners.
        scores: [K, classes].
        angles: [K, classes].
        ongoing: [K].
        groups: Each class's group.
        sigma: The smaller it is, the more an overlap lowers a score.
        min_score: Boxes under this are dropped.
        kept_xyxy: Gets [the most candidates, 4].
        kept_labels: Gets their classes.
        kept_values: Gets [3, the most candidates]: their scores, their angles, and whether they are ongoing.
    """
    most = len(kept_labels)
    rows, labels, best = np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most, np.float32)
    count = _best_candidates(scores, groups, min_score, rows, labels, best)
    for kept in range(count):
        winner = 0
        for rival in range(count):
            winner = rival if best[rival] > best[winner] else winner
        if best[winner] < min_score:
            return kept
        row, label = rows[winner], labels[winner]
        for corner in range(4):
            kept_xyxy[kept, corner] = xyxy[row, corner]
        kept_labels[kept], kept_values[0, kept], kept_values[2, kept] = label, best[winner], ongoing[row]
        kept_values[1, kept] = 0 if angles[row, label] < 0 else angles[row, label]
        best[winner] = -1
        for rival in range(count):
            if best[rival] >= min_score and groups[labels[rival]] == groups[label]:
                best[rival] *= math.exp(-(_iou(xyxy, row, rows[rival]) ** 2) / sigma)
    return count
