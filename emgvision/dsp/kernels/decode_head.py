"""From the head's raw numbers to candidates. The reference is ONNX Runtime, on the graph of `MotionDetector.decode`."""

import math

import numpy as np
from numba import float32, int64

from emgvision.arrays import Array
from emgvision.dsp.kernels.compiler import compiled, given, part

_BOX_OUTPUTS = 6  # centre x and y, width, height, objectness, ongoing


@part
def _sigmoid(x: np.float32) -> np.float32:
    return np.float32(1) / (np.float32(1) + math.exp(-x))


@compiled(
    *(given(float32, 3), *[float32[:, :, ::1]] * 3, float32[:, ::1]),
    *(float32[:, :, ::1], float32[:, ::1], int64[::1], float32, float32),
)
def decode_head(
    raw: Array,
    xyxy: Array,
    scores: Array,
    angles_deg: Array,
    ongoing: Array,
    priors: Array,
    angle_scale: Array,
    groups: Array,
    largest_logit: float,
    image_px: float,
) -> None:
    """Decode `raw` [images, K, 6 + 2 * classes].

    Args:
        raw: The box's numbers, then each class's logit, and then each class's angle.
        xyxy: Gets [images, K, 4] corners.
        scores: Gets [images, K, classes].
        angles_deg: Gets the same shape.
        ongoing: Gets [images, K].
        priors: [3, K, 2]: how far a centre can move, its cell, and half of its greatest size.
        angle_scale: [2, classes]: each angle's spread, and its mean.
        groups: Each class's group, numbered from 0 with none left out. With several, a group may also have no motion.
        largest_logit: That counts, where there are several.
        image_px: The image's size.
    """
    classes, has_groups = len(groups), groups.max() > 0
    odds, totals = np.empty(classes, np.float32), np.empty(groups.max() + 1, np.float32)
    for image in range(raw.shape[0]):
        for row in range(raw.shape[1]):
            for axis in range(2):
                centre = priors[1, row, axis] + (2 * _sigmoid(raw[image, row, axis]) - 1) * priors[0, row, axis]
                half = _sigmoid(raw[image, row, 2 + axis]) ** 2 * priors[2, row, axis]
                xyxy[image, row, axis] = min(max(centre - half, 0), image_px)
                xyxy[image, row, 2 + axis] = min(max(centre + half, 0), image_px)
            present, ongoing[image, row] = _sigmoid(raw[image, row, 4]), _sigmoid(raw[image, row, 5])
            best = raw[image, row, _BOX_OUTPUTS]
            for label in range(1, classes):
                best = max(best, raw[image, row, _BOX_OUTPUTS + label])
            totals.fill(has_groups)
            for label in range(classes):
                logit, angle = raw[image, row, _BOX_OUTPUTS + label], raw[image, row, _BOX_OUTPUTS + classes + label]
                odds[label] = math.exp(min(max(logit, -largest_logit), largest_logit) if has_groups else logit - best)
                totals[groups[label]] += odds[label]
                angles_deg[image, row, label] = angle_scale[1, label] + angle_scale[0, label] * angle
            for label in range(classes):
                scores[image, row, label] = odds[label] / totals[groups[label]] * present
