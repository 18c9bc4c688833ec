"""Writes ONNX models, each checked against the torch network first."""

import copy
import io
import json
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import torch
from torch import nn

from emgvision import __version__
from emgvision.arrays import Array
from emgvision.errors import ModelError
from emgvision.files import write_file
from emgvision.models.detector import Deployed, Network
from emgvision.runtime.card import METADATA_KEY, Card
from emgvision.runtime.network import IMAGE_INPUT, IMAGE_OUTPUTS, open_session

OPSET = 17
_TOLERANCES = (0.25, 2e-3, 0.1, 2e-3)  # pixels, score, degrees, chance


def to_onnx(
    module: nn.Module, example: Array, inputs: str, outputs: Sequence[str], *, batched: bool = True
) -> onnx.ModelProto:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # The tracing exporter is deprecated, but takes a second where the new one takes a good part of a minute's run.
        warnings.simplefilter("ignore")
        torch.onnx.export(
            module.eval(),
            (torch.from_numpy(example),),
            buffer,  # type: ignore[arg-type]
            input_names=[inputs],
            output_names=list(outputs),
            dynamic_axes={name: {0: "images"} for name in (inputs, *outputs)} if batched else None,
            opset_version=OPSET,
            dynamo=False,
        )
    return onnx.load_from_string(buffer.getvalue())


def stamp(model: onnx.ModelProto, metadata: Mapping[str, Any]) -> bytes:
    model.producer_name, model.producer_version = "emgvision", __version__
    onnx.helper.set_model_props(model, {METADATA_KEY: json.dumps(metadata)})
    onnx.checker.check_model(model)
    return bytes(model.SerializeToString())


def image_model(network: Network, images: Array) -> onnx.ModelProto:
    """The graph from uint8 images to candidates. It must agree with torch on `images`."""
    deployed = Deployed(copy.deepcopy(network).cpu()).eval()
    model = to_onnx(deployed, images[:1], IMAGE_INPUT, IMAGE_OUTPUTS)
    with torch.no_grad():
        expected = [output.numpy() for output in deployed(torch.from_numpy(images))]
    for output, array in zip(model.graph.output, expected, strict=True):
        for dimension, size in zip(output.type.tensor_type.shape.dim[1:], array.shape[1:], strict=True):
            dimension.dim_value = size
    actual = open_session(model.SerializeToString()).run(None, {IMAGE_INPUT: images})
    for name, ours, theirs, tolerance in zip(IMAGE_OUTPUTS, actual, expected, _TOLERANCES, strict=True):
        if not np.allclose(ours, theirs, rtol=1e-3, atol=tolerance, equal_nan=name == "angles_deg"):
            raise ModelError(
                f"The exported model's {name} differ from torch's by {np.nanmax(np.abs(ours - theirs)):g}, so it "
                "was not "
                "written. Install the versions of torch, onnx and onnxruntime that emgvision asks for."
            )
    return model


def export_image_model(network: Network, card: Card, images: Array, path: Path) -> None:
    write_file(path, stamp(image_model(network, images), card.to_json()))
