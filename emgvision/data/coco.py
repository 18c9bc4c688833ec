"""Boxes as COCO annotations."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from emgvision.boxes import Boxes


def coco_annotations(images: Sequence[Boxes], *, with_scores: bool = False) -> list[dict[str, Any]]:
    """Ids of images, categories and annotations count from 1."""
    rows: list[dict[str, Any]] = []
    for image, boxes in enumerate(images):
        for index, (left, top, right, bottom) in enumerate(boxes.xyxy.tolist()):
            angle = float(boxes.angles_deg[index])
            rows.append(
                {
                    "id": len(rows) + 1,
                    "image_id": image + 1,
                    "category_id": int(boxes.labels[index]) + 1,
                    "bbox": [round(value, 2) for value in (left, top, right - left, bottom - top)],
                    "area": round((right - left) * (bottom - top), 2),
                    "iscrowd": 0,
                    "angle_deg": None if np.isnan(angle) else round(angle, 2),
                    **({"score": float(boxes.scores[index])} if with_scores else {}),
                }
            )
    return rows
