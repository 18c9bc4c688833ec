"""Labels as the page holds them, to and from their files.

The page has one kind of box. Across a recording, `x0` and `x1` are seconds; in an image, all four corners are pixels.
A proposal that has no name yet has an empty `motion`.
"""

import hashlib
import json
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from emgvision.data.folders import events_path, labels_table
from emgvision.data.images.files import open_image
from emgvision.data.images.labels import ImageLabels, Shape, labels_path
from emgvision.errors import DataError
from emgvision.events import Event, tidy_motion
from emgvision.io.events_table import MAX_EVENTS, NO_NAME, Table, format_events, read_table

Box = dict[str, Any]
MAX_NAME_CHARS = 100


class Store(ABC):
    """The labels of the file `source`. They are in `text_encoding`, if they are not Unicode."""

    def __init__(self, source: Path, text_encoding: str | None = None) -> None:
        self.source, self.text_encoding = source, text_encoding

    @property
    @abstractmethod
    def path(self) -> Path:
        """The label file that is read. It need not be there."""

    @property
    def target(self) -> Path:
        return self.path

    @abstractmethod
    def load(self) -> list[Box]: ...

    @abstractmethod
    def render(self, boxes: Sequence[Box]) -> bytes:
        """The file with these `boxes`, and all else that it holds now. A damaged file fails, and so stays."""

    def revision(self) -> str:
        return revision_of(self.path.read_bytes()) if self.path.exists() else ""


def revision_of(content: bytes) -> str:
    """A short digest of a label file's `content`."""
    return hashlib.sha256(content).hexdigest()[:24]


class EventStore(Store):
    @property
    def path(self) -> Path:
        return labels_table(self.source)

    @property
    def target(self) -> Path:
        return events_path(self.source).with_suffix(".tsv")  # never an inherited table, which other recordings share

    def load(self) -> list[Box]:
        table = read_table(self.path, self.text_encoding)
        return [event_box(event) for event in (*table.events, *table.unnamed)]

    def render(self, boxes: Sequence[Box]) -> bytes:
        old = read_table(self.path, self.text_encoding) if self.path.exists() else Table([], [], [])
        events = [
            Event(
                box["x0"],
                box["x1"] - box["x0"],
                *_shared(box),
                {str(key): str(cell) for key, cell in box["extra"].items()},
            )
            for box in boxes
        ]
        return format_events(events, extra_columns=old.extra_columns, markers=old.markers).encode()


class ShapeStore(Store):
    @property
    def path(self) -> Path:
        return labels_path(self.source)

    def load(self) -> list[Box]:
        return [shape_box(shape) for shape in ImageLabels.read(self.path).shapes]

    def render(self, boxes: Sequence[Box]) -> bytes:
        old = ImageLabels.read(self.path) if self.path.exists() else ImageLabels()
        shapes = [
            Shape(box["motion"], (box["x0"], box["y0"], box["x1"], box["y1"]), *_shared(box)[1:], box["extra"])
            for box in boxes
        ]
        with open_image(self.source) as image:
            stored = replace(old, shapes=shapes).to_json(self.source.name, image.size)
        return f"{json.dumps(stored, indent=1, ensure_ascii=False)}\n".encode()


def _shared(box: Box) -> tuple[str, float | None, float | None, bool]:
    return box["motion"] or NO_NAME, box["angle"], box["score"], box["proposed"]


def _box(item: Event | Shape, **corners: float) -> Box:
    return {
        "motion": "" if isinstance(item, Event) and item.motion == NO_NAME else item.motion,
        "angle": item.angle_deg,
        "score": item.score,
        "proposed": item.proposed,
        "extra": dict(item.extra),
        **corners,
    }


def event_box(event: Event) -> Box:
    """`event` as the page holds it."""
    return _box(event, x0=event.onset_s, x1=event.end_s)


def shape_box(shape: Shape) -> Box:
    """`shape` as the page holds it."""
    return _box(shape, **dict(zip(("x0", "y0", "x1", "y1"), shape.xyxy, strict=True)))


def motion_name(text: object) -> str:
    """Check the `text` that the page sent as a motion's name."""
    name = tidy_motion(text) if isinstance(text, str) else ""
    if name in ("", "n/a") or len(name) > MAX_NAME_CHARS or not name.isprintable():
        raise DataError(f"A motion needs a name of 1 to {MAX_NAME_CHARS} printable characters.")
    return name


def checked(boxes: object, is_image: bool) -> list[Box]:
    """The `boxes` that a page sent, with reversed corners put right. One bad box refuses the whole save.

    They have a height only if the file `is_image`.
    """
    if not isinstance(boxes, list) or len(boxes) > MAX_EVENTS or not all(isinstance(box, dict) for box in boxes):
        raise DataError(f"Labels are a list of at most {MAX_EVENTS} boxes.")
    return [_checked(box, is_image) for box in boxes]


def _checked(box: Mapping[str, Any], is_image: bool) -> Box:
    def number(key: str) -> float:
        value = box.get(key)
        if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e9:
            raise DataError(f"A box's {key} is not a number.")
        return value

    is_unnamed = not is_image and (box.get("unnamed") or (box.get("proposed") and box.get("motion") == ""))
    valid: Box = {
        "motion": "" if is_unnamed else motion_name(box.get("motion")),
        "proposed": bool(is_unnamed or box.get("proposed")),
        "extra": box.get("extra") or {},
    }
    valid |= {key: None if box.get(key) is None else number(key) for key in ("angle", "score")}
    for axis in "xy" if is_image else "x":
        low, high = sorted((number(f"{axis}0"), number(f"{axis}1")))
        if math.isclose(low, high, abs_tol=0.01 if is_image else 1e-6):
            raise DataError("A box has no area. Make it larger, or delete it.")
        valid |= {f"{axis}0": low, f"{axis}1": high}
    if (
        (valid["angle"] or 0) < 0
        or not isinstance(valid["extra"], dict)
        or not isinstance(valid["extra"].get("flags", {}), dict if is_image else object)
    ):
        raise DataError("A box has a negative angle, or damaged details.")
    return valid
