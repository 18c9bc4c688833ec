"""Pictures for people: the model's image with its boxes, names and angles."""

import importlib.util
import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from emgvision.arrays import Array, runs
from emgvision.boxes import IMAGE_PX, Boxes
from emgvision.events import Event
from emgvision.imaging.geometry import events_to_boxes
from emgvision.imaging.stack import Stack, muscle_colours
from emgvision.imaging.trace import Painter, columns_at

PAGE_PX = 3 * IMAGE_PX
_MARGIN_PX = 130
_AXIS_PX = 22
_CURVE_PX, _CURVE = 84, (255, 200, 80)
_UNKNOWN = "(unknown)"
_TRUTH = (120, 255, 140)


@cache
def _font() -> ImageFont.FreeTypeFont:
    """matplotlib's DejaVu has accents, Greek and Cyrillic. It is found without importing matplotlib, which is slow."""
    spec = importlib.util.find_spec("matplotlib")
    assert spec
    assert spec.origin
    return ImageFont.truetype(Path(spec.origin).parent / "mpl-data/fonts/ttf/DejaVuSans.ttf", 12)


def with_boxes(pixels: Array, found: Boxes, classes: Sequence[str], truth: Boxes | None = None) -> Image.Image:
    """Draw over `pixels` the boxes `found` in white and any `truth` in green, with the names of their `classes`."""
    picture = Image.fromarray(pixels)
    pen = ImageDraw.Draw(picture)
    captions: list[tuple[float, float, float, float]] = []
    for boxes, colour in ((truth, _TRUTH), (found, (255, 255, 255))):
        for index in range(len(boxes)) if boxes else ():
            assert boxes is not None
            left, top, right, bottom = boxes.xyxy[index].tolist()
            pen.rectangle((left, top, max(left, right - 1), bottom), outline=colour, width=2 if boxes is found else 1)
            angle = boxes.angles_deg[index]
            details = ([] if np.isnan(angle) else [f"{angle:.0f}°"]) + [f"{boxes.scores[index]:.2f}"] * (boxes is found)
            text = "\n".join(filter(None, [classes[boxes.labels[index]], "  ".join(details)]))
            _, _, width, height = pen.multiline_textbbox((0, 0), text, _font(), spacing=1)
            x = max(0, min(left + 2, picture.width - width - 3))
            y = max(1, (top if boxes is found else bottom) - height - 4)
            while any(x < x1 and x0 < x + width and y < y1 and y0 < y + height for x0, y0, x1, y1 in captions):
                y += height + 4  # simultaneous motions share a box, and each needs its own caption
            captions.append((x, y, x + width, y + height))
            pen.rectangle((x - 2, y - 1, x + width + 2, y + height + 2), fill=(0, 0, 0))
            pen.multiline_text((x, y), text, colour, _font(), spacing=1)
    return picture


def pages(
    values: Array,
    events: Sequence[Event],
    classes: Sequence[str],
    painter: Painter,
    caption: str = "",
    unknown: Sequence[Event] = (),
    angles_deg: Mapping[str, Array] | None = None,
) -> Iterator[Image.Image]:
    """Draw a whole trace, three windows to a page, with a time axis and the muscles' names.

    Args:
        values: The trace's values.
        events: The motions to draw boxes around.
        classes: The model's motions.
        painter: Draws the image.
        caption: A word for the corner.
        unknown: Movements to mark as unknown.
        angles_deg: Each joint's angle at each column, drawn as a curve under the image.
    """
    curves = angles_deg or {}
    events, classes = (
        [*events, *(replace(one, motion=_UNKNOWN, angle_deg=None) for one in unknown)],
        [*classes, _UNKNOWN],
    )
    for start in range(0, len(values), PAGE_PX):
        width = min(PAGE_PX, -(-(len(values) - start) // IMAGE_PX) * IMAGE_PX)
        columns = columns_at(values, np.array([start]), painter, width)
        boxes = events_to_boxes(events, classes, start, columns[0], painter)
        page = Image.new("RGB", (_MARGIN_PX + width, IMAGE_PX + _AXIS_PX + _CURVE_PX * len(curves)), (28, 28, 34))
        page.paste(with_boxes(painter.draw(columns)[0], boxes, classes), (_MARGIN_PX, 0))
        pen, tick_s = ImageDraw.Draw(page), painter.encoding.tick_s
        for second in range(int(np.ceil(start * tick_s)), int((start + width) * tick_s) + 1):
            x = _MARGIN_PX + second / tick_s - start
            pen.line((x, IMAGE_PX, x, IMAGE_PX + 5), "white")
            pen.text((x, IMAGE_PX + 6), f"{second} s", "white", _font(), anchor="ma")
        pen.text((6, IMAGE_PX + 6), caption, "orange", _font())
        if isinstance(painter, Stack):
            _name_muscles(pen, painter)
        for row, (name, degrees) in enumerate(curves.items()):
            shown = degrees[start // painter.column_ticks : (start + width) // painter.column_ticks]
            _draw_curve(pen, name, shown, degrees, IMAGE_PX + _AXIS_PX + row * _CURVE_PX, painter.column_ticks)
        yield page


def _draw_curve(pen: ImageDraw.ImageDraw, name: str, shown: Array, whole: Array, top: int, column_px: int) -> None:
    """All pages share the scale of the `whole` curve."""
    low, high = np.nanmin(whole, initial=-10), np.nanmax(whole, initial=10)
    pixels_per_deg = (_CURVE_PX - 16) / (high - low)
    zero = top + 8 + high * pixels_per_deg
    pen.line((_MARGIN_PX, zero, _MARGIN_PX + len(shown) * column_px, zero), (80, 80, 90))
    pen.text((6, top + _CURVE_PX / 2), name[:14], "white", _font(), anchor="lm")
    for degrees in (low, high):
        pen.text((_MARGIN_PX - 4, zero - degrees * pixels_per_deg), f"{degrees:.0f}°", "silver", _font(), anchor="rm")
    for first, stop in runs(np.isfinite(shown)):
        points = [(_MARGIN_PX + (at + 1) * column_px, zero - shown[at] * pixels_per_deg) for at in range(first, stop)]
        pen.line(points, _CURVE, width=2)


def _name_muscles(pen: ImageDraw.ImageDraw, stack: Stack) -> None:
    names = stack.encoding.channels
    step = min(max(stack.lane_px, 14), IMAGE_PX / len(names))
    for index, (name, colour) in enumerate(zip(names, muscle_colours(len(names)).tolist(), strict=True)):
        y = IMAGE_PX - (len(names) - index - 0.5) * step
        pen.rectangle((6, y - 4, 14, y + 4), tuple(colour))
        pen.text((19, y), name if len(name) < 17 else f"{name[:15]}…", "white", _font(), anchor="lm")


def png_bytes(picture: Image.Image | Array) -> bytes:
    buffer = io.BytesIO()
    (picture if isinstance(picture, Image.Image) else Image.fromarray(picture)).save(buffer, "PNG", compress_level=1)
    return buffer.getvalue()
