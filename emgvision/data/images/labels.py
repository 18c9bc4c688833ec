"""`X.json`: the boxes of one image, in labelme's layout with the method's own fields added."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from emgvision.boxes import IMAGE_PX, Boxes
from emgvision.errors import FileFormatError
from emgvision.events import class_index, tidy_motion
from emgvision.files import check_version, read_json
from emgvision.imaging.geometry import rescale

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
OUR_KEY = "emgvision"
_LABELME_VERSION = "5.5.0"
_SHAPE_KEYS = ("label", "points", "shape_type", "center", "to_left", "to_top", "angle_deg", "score")


@dataclass(frozen=True)
class Shape:
    """`xyxy` is in the image's own pixels. `extra` has the keys that we don't know, labelme's among them."""

    motion: str
    xyxy: tuple[float, float, float, float]
    angle_deg: float | None = None
    score: float | None = None
    proposed: bool = False
    extra: Mapping[str, Any] = field(default_factory=dict, hash=False)

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        """Read a `stored` shape. `points` wins over our own fields, which labelme keeps and does not update."""
        xs, ys = zip(*((float(x), float(y)) for x, y in stored["points"]), strict=True)
        angle, score = (
            None if stored.get(key) in (None, "n/a") else float(stored[key]) for key in ("angle_deg", "score")
        )
        if not all(map(math.isfinite, (*xs, *ys, angle or 0, score or 0))) or (angle or 0) < 0:
            raise ValueError("a corner or an angle is not a usable number")
        if not (motion := tidy_motion(stored["label"])):
            raise ValueError("a box has no label")
        flags = dict(stored.get("flags") or {})
        proposed = bool(flags.pop("proposed", False))
        extra = {key: value for key, value in stored.items() if key not in _SHAPE_KEYS} | {"flags": flags}
        return cls(motion, (min(xs), min(ys), max(xs), max(ys)), angle, score, proposed, extra)

    def to_json(self) -> dict[str, Any]:
        left, top, right, bottom = (round(value, 2) for value in self.xyxy)
        return {
            "label": self.motion,
            "points": [[left, top], [right, bottom]],
            "group_id": None,
            "description": "",
            **self.extra,
            "shape_type": "rectangle",
            "flags": {**self.extra.get("flags", {}), **({"proposed": True} if self.proposed else {})},
            "center": [round((left + right) / 2, 3), round((top + bottom) / 2, 3)],
            "to_left": round((right - left) / 2, 3),
            "to_top": round((bottom - top) / 2, 3),
            "angle_deg": self.angle_deg,
            **({} if self.score is None else {"score": self.score}),
        }


@dataclass(frozen=True)
class ImageLabels:
    """`others` are shapes that are kept and not used: no rectangles, or of no area. `extra` is the rest of the file."""

    shapes: Sequence[Shape] = ()
    others: Sequence[Any] = ()
    extra: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path) -> Self:
        stored = read_json(path)
        try:
            if OUR_KEY in stored:
                check_version(stored[OUR_KEY], FORMAT_VERSION, path)
            rectangles = [shape for shape in stored["shapes"] if _is_rectangle(shape) and _has_area(shape)]
            others = [shape for shape in stored["shapes"] if not (_is_rectangle(shape) and _has_area(shape))]
            if empty := sum(map(_is_rectangle, others)):
                log.warning("%s has %d box(es) with no area, which are skipped.", path, empty)
            return cls(
                [Shape.from_json(shape) for shape in rectangles],
                others,
                {k: v for k, v in stored.items() if k != "shapes"},
            )
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
            raise FileFormatError(
                f"{path} is not a valid label file: {cause}. Mend it, in labelme or by hand."
            ) from error

    @property
    def ours(self) -> Mapping[str, Any]:
        """What we note about the image: the `recording` that it was cut from, or that the boxes are `detected`."""
        return dict(self.extra.get(OUR_KEY, {}))

    def to_json(self, image_path: str, size_px: tuple[int, int], **notes: Any) -> dict[str, Any]:
        """The file for the image at `image_path`, of `size_px`, with our own `notes`."""
        return {
            "version": _LABELME_VERSION,
            "flags": {},
            "shapes": [*(shape.to_json() for shape in self.shapes), *self.others],
            "imageData": None,
            **self.extra,
            "imagePath": image_path,
            "imageHeight": size_px[1],
            "imageWidth": size_px[0],
            OUR_KEY: {**self.ours, "format_version": FORMAT_VERSION, **notes},
        }

    def boxes(self, classes: Sequence[str], size_px: tuple[int, int]) -> Boxes:
        """The boxes of these `classes`, in the image of `size_px` resized to 448. Those outside it are dropped."""
        index = class_index(classes)
        corners = rescale(
            np.reshape([shape.xyxy for shape in self.shapes], (-1, 4)), size_px, (IMAGE_PX, IMAGE_PX)
        ).clip(0, IMAGE_PX)
        angles = [np.nan if shape.angle_deg is None else shape.angle_deg for shape in self.shapes]
        boxes = Boxes.labelled(corners, [index[shape.motion.casefold()] for shape in self.shapes], angles)
        return boxes[np.all(corners[:, 2:] > corners[:, :2], axis=1)]


def _is_rectangle(shape: Mapping[str, Any]) -> bool:
    return shape.get("shape_type", "rectangle").strip().casefold() == "rectangle"


def _has_area(shape: Mapping[str, Any]) -> bool:
    points = [(float(x), float(y)) for x, y in shape["points"]]
    return len({x for x, _ in points}) > 1 and len({y for _, y in points}) > 1


def shapes_of(boxes: Boxes, classes: Sequence[str], size_px: tuple[int, int], *, proposed: bool) -> list[Shape]:
    """Turn `boxes` of `classes` into the shapes of an image of `size_px`, as `proposed` or not."""
    corners = rescale(boxes.xyxy, (IMAGE_PX, IMAGE_PX), size_px).tolist()
    rows = zip(corners, boxes.labels.tolist(), boxes.angles_deg.tolist(), boxes.scores.tolist(), strict=True)
    return [
        Shape(
            classes[label],
            (x0, y0, x1, y1),
            None if math.isnan(angle) else round(angle, 1),
            round(score, 3) if proposed else None,
            proposed,
        )
        for (x0, y0, x1, y1), label, angle, score in rows
        if x1 - x0 >= 0.5 and y1 - y0 >= 0.5
    ]


def labels_path(image: Path) -> Path:
    """The file that holds the labels of `image`."""
    return image.with_suffix(".json")
