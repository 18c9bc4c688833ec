"""Anchors from the training boxes."""

import numpy as np

from emgvision.arrays import Array

ANCHORS = 6


def fit_anchors(xyxy: Array) -> Array:
    """Find the anchors by k-means on the log sizes of the boxes `xyxy`, so that thin ones count as much as wide.

    Gives [ANCHORS, 2], narrowest first. It starts from the quantiles of width, and so needs no luck.
    """
    sizes = np.log(np.maximum(xyxy[:, 2:] - xyxy[:, :2], 2.0))
    sizes = sizes[np.argsort(sizes[:, 0], kind="stable")]
    centres = sizes[((np.arange(ANCHORS) + 0.5) * len(sizes) / ANCHORS).astype(int)]
    for _ in range(30):
        nearest = np.square(sizes[:, None] - centres).sum(axis=2).argmin(axis=1)
        centres = np.array([sizes[nearest == k].mean(axis=0) if k in nearest else centres[k] for k in range(ANCHORS)])
    return np.exp(centres[np.argsort(centres[:, 0])]).astype(np.float32)
