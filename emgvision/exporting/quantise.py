"""int8 convolutions, calibrated on real inputs."""

import copy
import logging
import tempfile
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from onnxruntime import quantization

from emgvision.arrays import Array
from emgvision.model.card import Card
from emgvision.model.fit import Fit
from emgvision.model.graphs.pooled_stem import PRESENT_SCOPE

_LEAST_HALVED = 1024  # values. Smaller constants are scales and anchors, which must stay exact.
_LONGEST_NAME = 16  # those of the inputs, the outputs and the threshold are shorter, and so stay


class _Feeds(quantization.CalibrationDataReader):  # type: ignore[misc]
    def __init__(self, name: str, inputs: Iterable[Array]) -> None:
        self._feeds = ({name: values} for values in inputs)

    def get_next(self) -> dict[str, Array] | None:
        return next(self._feeds, None)


def quantise(model: onnx.ModelProto, inputs: Iterable[Array], *, compact: bool = False) -> onnx.ModelProto:
    """`model` with int8 convolutions, calibrated on these `inputs`.

    The stem and the head stay in float: the one has to tell levels a decibel apart, and the other places the edges.

    Weights take 7 bits, since with 8 the sums can overflow on processors that lack VNNI, as many laptops do.
    A `compact` model also stores its constants in less room, which only a graph with no filters can bear.
    """
    kept = [
        node.name
        for node in model.graph.node
        if node.op_type == "Conv" and ("/stem/" in node.name or "/head/" in node.name)
    ]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "int8.onnx")
        logging.disable(logging.WARNING)  # it advises a pre-processing step that the export has already done
        try:
            quantization.quantize_static(
                model,
                path,
                _Feeds(model.graph.input[0].name, inputs),
                op_types_to_quantize=["Conv"],
                per_channel=True,
                reduce_range=True,
                activation_type=quantization.QuantType.QUInt8,
                nodes_to_exclude=kept,
            )
        finally:
            logging.disable(logging.NOTSET)
        quantised = onnx.load(path)
    return _with_short_names(_with_small_constants(quantised) if compact else quantised)


def _with_small_constants(model: onnx.ModelProto) -> onnx.ModelProto:
    """Equal constants are stored once, and the float weights in half precision."""
    graph, firsts, same, tensors, casts = model.graph, {}, {}, [], []  # type: ignore[var-annotated]
    constants = {node.output[0]: node.attribute[0].t for node in graph.node if node.op_type == "Constant"}
    for name, tensor in ({tensor.name: tensor for tensor in graph.initializer} | constants).items():
        values = onnx.numpy_helper.to_array(tensor)
        same[name] = firsts.setdefault((values.dtype, values.shape, values.tobytes()), name)
        if same[name] != name:
            continue
        if values.dtype == np.float32 and values.size >= _LEAST_HALVED:
            tensors.append(onnx.numpy_helper.from_array(values.astype(np.float16), f"{name}, in half precision"))
            casts.append(onnx.helper.make_node("Cast", [tensors[-1].name], [name], to=onnx.TensorProto.FLOAT))
        else:
            tensors.append(onnx.numpy_helper.from_array(values, name))
    nodes = [copy.deepcopy(node) for node in graph.node if node.op_type != "Constant"]
    for node in nodes:
        node.input[:] = [same.get(name, name) for name in node.input]
    del graph.initializer[:], graph.node[:]
    graph.initializer.extend(tensors)
    graph.node.extend([*casts, *nodes])
    return model


def _with_short_names(model: onnx.ModelProto) -> onnx.ModelProto:
    """The names that torch and the quantiser give to inner tensors would take a fifth of the file."""
    short: dict[str, str] = {}

    def shortened(name: str) -> str:
        return short.setdefault(name, f"t{len(short)}") if len(name) > _LONGEST_NAME else name

    for node in model.graph.node:
        node.input[:], node.output[:] = map(shortened, list(node.input)), map(shortened, list(node.output))
    for tensor in model.graph.initializer:
        tensor.name = shortened(tensor.name)
    scope = PRESENT_SCOPE.decode()  # by which the nodes of the last row are found for the pooled graph
    for number, node in enumerate(model.graph.node):
        node.name = f"{scope * node.name.startswith(scope)}{number}"
    del model.graph.value_info[:]
    return model


def with_half_profiles(card: Card) -> Card:
    """Round the profiles, so that they are stored in half precision. Those of 16 channels are a sixth of a file."""

    def halved(fit: Fit) -> Fit:
        if not fit.profile:
            return fit
        arrays = {name: part for name, part in vars(fit.profile).items() if isinstance(part, np.ndarray)}
        rounded: dict[str, Any] = {name: part.astype(np.float16).astype(np.float32) for name, part in arrays.items()}
        return replace(fit, profile=replace(fit.profile, **rounded))

    people = {person: halved(fit) for person, fit in card.people.items()}
    return replace(card, people=people, average=card.average and halved(card.average))
