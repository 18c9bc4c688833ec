"""The published augmentation of images. It is the only user of albumentations, which is no longer maintained.

Flips and colour jitter change the meaning where colour is a muscle, so `stack` images never come here unasked.
"""

from functools import cache
from typing import Any

import albumentations
import numpy as np

from emgvision.boxes import IMAGE_PX
from emgvision.imaging.geometry import MIN_BOX_PX
from emgvision.training.data.batches import Batch

SHARE = 0.35


@cache
def _pipeline(size: int) -> Any:
    return albumentations.Compose(
        [
            albumentations.HorizontalFlip(p=0.3),
            albumentations.Affine(scale=(0.9, 1.1), translate_percent=(-0.04, 0.04), rotate=(-2, 2), p=0.7),
            albumentations.RandomResizedCrop((size, size), scale=(0.8, 1.0), ratio=(0.9, 1.1), p=0.3),
            albumentations.ColorJitter(p=0.3),
        ],
        bbox_params=albumentations.BboxParams(
            "albumentations", label_fields=["rows"], clip=True, filter_invalid_bboxes=True
        ),
    )


def augment_images(batch: Batch, rng: np.random.Generator) -> Batch:
    """Change some images of `batch` with `rng`. A box that is moved out of its image is dropped."""
    pipeline = _pipeline(batch.images.shape[1])
    pipeline.set_random_seed(int(rng.integers(2**31)))
    images, xyxy = batch.images.copy(), batch.xyxy.copy()
    for index in np.flatnonzero(rng.random(len(images)) < SHARE):
        rows = np.flatnonzero(batch.image == index)
        changed = pipeline(image=images[index], bboxes=xyxy[rows] / IMAGE_PX, rows=rows.tolist())
        images[index] = changed["image"]
        xyxy[rows] = 0
        xyxy[np.array(changed["rows"], int)] = np.reshape(changed["bboxes"], (-1, 4)) * IMAGE_PX
    kept = np.all(xyxy[:, 2:] - xyxy[:, :2] >= MIN_BOX_PX / 2, axis=1)
    return batch._replace(images=images, xyxy=xyxy).with_boxes(kept)
