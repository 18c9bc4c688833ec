"""Boxes in the formats of other tools: COCO, and YOLO's text."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from emgvision.boxes import IMAGE_PX, Boxes


def coco_annotations(images: Sequence[Boxes], *, with_scores: bool = False) -> list[dict[str, Any]]:
    """COCO's rows for the boxes of `images`, perhaps `with_scores`. All ids count from 1."""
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


def coco_file(names: Sequence[str], images: Sequence[Boxes], classes: Sequence[str]) -> dict[str, Any]:
    """COCO's form of the boxes of the `images` that have these `names`, and of their `classes`."""
    return {
        "info": {"description": "Fused sEMG images, drawn by emgvision", "version": "1"},
        "licenses": [],
        "images": [
            {"id": i, "file_name": name, "width": IMAGE_PX, "height": IMAGE_PX} for i, name in enumerate(names, 1)
        ],
        "categories": [{"id": i, "name": motion} for i, motion in enumerate(classes, 1)],
        "annotations": coco_annotations(images),
    }


def yolo_lines(boxes: Boxes) -> str:
    """YOLO's text for `boxes`: the class from 0, then the centre and the size as fractions of the image."""
    corners = boxes.xyxy / IMAGE_PX
    rows = np.hstack([(corners[:, :2] + corners[:, 2:]) / 2, corners[:, 2:] - corners[:, :2]])
    return "".join(
        f"{label} {' '.join(f'{value:.6f}' for value in row)}\n" for label, row in zip(boxes.labels, rows, strict=True)
    )
