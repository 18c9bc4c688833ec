"""Figures on boxes: COCO's mAP, and the published angle formula."""

import contextlib
import importlib.util
import io
from collections.abc import Sequence
from typing import Any

import numpy as np

from emgvision.boxes import IMAGE_PX, Boxes, pairwise_iou
from emgvision.data.images.coco import coco_annotations
from emgvision.imaging.geometry import heights_px
from emgvision.studies.evaluation.events import mean_or_none


def mean_average_precision(truth: Sequence[Boxes], found: Sequence[Boxes], classes: int) -> dict[str, Any]:
    """Score each image's `found` boxes against the `truth`, for so many `classes`, with pycocotools.

    The precision-recall curves are at an IoU of 0.5. The figures are None without it, or with no true boxes.
    """
    if not any(map(len, truth)) or importlib.util.find_spec("pycocotools") is None:
        return {"map50": None, "map50_95": None, "precision_curves": {}}
    from pycocotools.coco import COCO
    from pycocotools.cocoeval import COCOeval

    with contextlib.redirect_stdout(io.StringIO()):
        sets = []
        for boxes in (truth, found):
            coco = COCO()
            coco.dataset = {
                "images": [{"id": index + 1} for index in range(len(truth))],
                "categories": [{"id": index + 1} for index in range(classes)],
                "annotations": coco_annotations(boxes, with_scores=boxes is found),
            }
            coco.createIndex()
            sets.append(coco)
        judge = COCOeval(*sets, "bbox")
        judge.params.areaRng, judge.params.areaRngLbl, judge.params.maxDets = [[0, 1e10]], ["all"], [100]
        judge.evaluate()
        judge.accumulate()
    precision = judge.eval["precision"][..., 0, 0]  # [IoU threshold, recall, class]; -1 for a class with no true box
    present = np.flatnonzero(precision[0, 0] >= 0)
    return {
        "map50": float(precision[0][:, present].mean()),
        "map50_95": float(precision[:, :, present].mean()),
        "precision_curves": {int(label): precision[0, :, label].tolist() for label in present},
    }


def published_angle_deg(true_height: float, found_height: float, true_angle_deg: float) -> float:
    """Scale `true_angle_deg` by `found_height` over `true_height`. That needs the answer, so it is only a metric."""
    return min(1.0, found_height / true_height) * true_angle_deg


def published_angle_error_deg(truth: Sequence[Boxes], found: Sequence[Boxes]) -> float | None:
    """Its mean error over the uncut boxes of `truth` that were `found` in their class at an IoU of 0.5."""
    errors = []
    for true, detected in zip(truth, found, strict=True):
        if not len(detected):
            continue
        iou = pairwise_iou(true.xyxy, detected.xyxy) * (true.labels[:, None] == detected.labels)
        whole = (true.xyxy[:, 0] > 0) & (true.xyxy[:, 2] < IMAGE_PX) & np.isfinite(true.angles_deg)
        for index in np.flatnonzero(whole & (iou.max(axis=1) >= 0.5)):
            best = np.argmax(detected.scores * (iou[index] >= 0.5))
            angle = float(true.angles_deg[index])
            errors.append(angle - published_angle_deg(heights_px(true)[index], heights_px(detected)[best], angle))
    return mean_or_none([float(error) for error in errors])
