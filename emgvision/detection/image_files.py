"""Detection in one image file."""

import time
from pathlib import Path
from typing import NamedTuple

from emgvision.arrays import Array
from emgvision.boxes import IMAGE_PX, Boxes
from emgvision.data.images.files import load_image
from emgvision.dsp.kernels import load_kernels
from emgvision.imaging.trace import painter_for
from emgvision.model.angles import settle_angles
from emgvision.model.boxes.network import Network, to_boxes


class ImageDetection(NamedTuple):
    """`pixels` and `boxes` are at the network's size and at 448 px. `size_px` is the file's own."""

    pixels: Array
    size_px: tuple[int, int]
    boxes: Boxes
    milliseconds: float


def detect_in_image(network: Network, path: Path) -> ImageDetection:
    """Find the boxes in the image file `path` with `network`."""
    pixels, size_px = load_image(path, IMAGE_PX // network.shrink)
    load_kernels(["soft_nms"])  # which is no image's time
    began = time.perf_counter()
    boxes = to_boxes(network(pixels[None]), groups=network.card.groups)[0]
    full_height_px = painter_for(network.card.encoding).baseline_px if network.card.encoding else IMAGE_PX
    return ImageDetection(
        pixels, size_px, settle_angles(boxes, network.card, full_height_px), 1000 * (time.perf_counter() - began)
    )
