"""From a torch module to the bytes of an ONNX file."""

import io
import json
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import onnx
import torch
from torch import nn

from emgvision import __version__
from emgvision.arrays import Array
from emgvision.model.boxes.network import IMAGE_INPUT
from emgvision.model.files import METADATA_KEY
from emgvision.model.graphs.onnx_bytes import with_metadata
from emgvision.model.graphs.pooled_stem import POOLED_KEY, pack_pooled_graph

OPSET = 17


def to_onnx(
    module: nn.Module, example: Array, inputs: str, outputs: Sequence[str], *, batched: bool = True
) -> onnx.ModelProto:
    """Trace a module that has one input.

    Args:
        module: What to trace.
        example: An input of the right shape and type.
        inputs: The input's name.
        outputs: The outputs' names.
        batched: Whether the first axis of each may have any length.
    """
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
    """Store `metadata`, a model's card, in `model`; check the graph; and give the file's bytes."""
    model.producer_name, model.producer_version = "emgvision", __version__
    onnx.helper.set_model_props(model, {METADATA_KEY: json.dumps(metadata)})
    onnx.checker.check_model(model)
    content = bytes(model.SerializeToString())
    is_image_model = model.graph.input[0].name == IMAGE_INPUT
    return with_metadata(content, {POOLED_KEY: pack_pooled_graph(content)}) if is_image_model else content
