"""Folders of images with their labels."""

import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from PIL import Image, ImageOps

from emgvision.arrays import Array
from emgvision.boxes import IMAGE_PX
from emgvision.data.images.labels import ImageLabels, labels_path
from emgvision.errors import DataError, FileFormatError

log = logging.getLogger(__name__)

MAX_IMAGE_PIXELS = 50_000_000
SETTINGS_FILE = "encoding.json"


class LabelledImage(NamedTuple):
    path: Path
    labels: ImageLabels


@contextmanager
def open_image(path: Path) -> Iterator[Image.Image]:
    """Open the image `path` upright and in RGB, as browsers and labelme show it."""
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path, formats=("PNG", "JPEG", "BMP")) as image:
            if image.width * image.height > MAX_IMAGE_PIXELS:
                raise Image.DecompressionBombError
            upright = ImageOps.exif_transpose(image)
            if upright.has_transparency_data:
                upright = Image.alpha_composite(Image.new("RGBA", upright.size, "white"), upright.convert("RGBA"))
            rgb = upright.convert("RGB")
    except Image.DecompressionBombError:
        raise FileFormatError(
            f"{path} is over the limit of {MAX_IMAGE_PIXELS // 10**6} megapixels. Make it smaller."
        ) from None
    except (OSError, SyntaxError, ValueError) as error:
        raise FileFormatError(
            f"{path} is damaged, or not a PNG, JPEG or BMP image ({error}). Save it again."
        ) from error
    yield rgb


def load_image(path: Path, size_px: int = IMAGE_PX) -> tuple[Array, tuple[int, int]]:
    """The image `path` as uint8 RGB, stretched to a square of `size_px`; and its own width and height."""
    with open_image(path) as image:
        return cv2.resize(np.asarray(image), (size_px, size_px), interpolation=cv2.INTER_AREA), image.size


def with_image_labels(images: Sequence[Path]) -> list[LabelledImage]:
    """Pair `images` with the label files of their own names, whatever the `imagePath` in those says."""
    labelled = [
        LabelledImage(path, ImageLabels.read(labels_path(path))) for path in images if labels_path(path).exists()
    ]
    if not labelled:
        raise DataError(
            f"No recordings or labels were found: {images[0]} has no {labels_path(images[0]).name} beside it, and "
            "no other "
            "image has its own. Make them with `emgvision label`."
        )
    if len(labelled) < len(images):
        log.warning("%d image(s) have no label file and are left out.", len(images) - len(labelled))
    if others := sum(len(item.labels.others) for item in labelled):
        log.warning("%d shape(s) are not rectangles with an area, and are left out.", others)
    if proposed := sum(shape.proposed for item in labelled for shape in item.labels.shapes):
        log.warning("%d box(es) are proposals that nobody has reviewed. Check them with `emgvision label`.", proposed)
    return labelled
