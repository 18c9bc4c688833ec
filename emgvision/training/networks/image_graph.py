"""The graph from images to candidate boxes, which is a run's `model.onnx`."""

import copy
from pathlib import Path

import numpy as np
import onnx
import torch

from emgvision.arrays import Array
from emgvision.errors import ModelError
from emgvision.files import write_file
from emgvision.model.boxes.network import IMAGE_INPUT, IMAGE_OUTPUTS
from emgvision.model.card import Card
from emgvision.model.files import card_json, open_session
from emgvision.training.networks.checkpoints import present_row
from emgvision.training.networks.detector import Deployed, MotionDetector
from emgvision.training.networks.onnx_files import stamp, to_onnx

# Relative and absolute. Scores are held to a ratio, so that wrong classes show even where every score is low.
_TOLERANCES = {"boxes": (1e-3, 0.25), "scores": (2e-2, 1e-6), "angles_deg": (1e-3, 0.1), "ongoing": (1e-3, 2e-3)}


def image_model(network: MotionDetector, card: Card, images: Array) -> onnx.ModelProto:
    """Export `network` with its `card`, and check each candidate against torch's on uint8 [N, 448, 448, 3] `images`."""
    present = present_row(card, network.preset.pool)
    deployed = Deployed(copy.deepcopy(network).cpu(), present).eval()
    model = to_onnx(deployed, images[:1], IMAGE_INPUT, IMAGE_OUTPUTS)
    with torch.no_grad():
        expected = [output.numpy() for output in deployed(torch.from_numpy(images))]
    for output, array in zip(model.graph.output, expected, strict=True):
        for dimension, size in zip(output.type.tensor_type.shape.dim[1:], array.shape[1:], strict=True):
            dimension.dim_value = size
    actual = open_session(model.SerializeToString()).run(None, {IMAGE_INPUT: images})
    for name, ours, theirs in zip(IMAGE_OUTPUTS, actual, expected, strict=True):
        if not np.allclose(ours, theirs, *_TOLERANCES[name], equal_nan=name == "angles_deg"):
            raise ModelError(
                f"The exported model's {name} differ from torch's by {np.nanmax(np.abs(ours - theirs)):g}, so it was "
                "not written. Install the versions of torch, onnx and onnxruntime that emgvision asks for."
            )
    return model


def export_image_model(network: MotionDetector, card: Card, images: Array, path: Path) -> None:
    """Write the `image_model` of `network` and `card`, checked on `images`, to `path`."""
    write_file(path, stamp(image_model(network, card, images), card_json(card)))
