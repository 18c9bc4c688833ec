"""int8 convolutions, calibrated on real inputs."""

import logging
import tempfile
from collections.abc import Iterable
from pathlib import Path

import onnx
from onnxruntime import quantization

from emgvision.arrays import Array

_LONGEST_NAME = 16  # those of the inputs, the outputs and the threshold are shorter, and so stay


class _Feeds(quantization.CalibrationDataReader):  # type: ignore[misc]
    def __init__(self, name: str, inputs: Iterable[Array]) -> None:
        self._feeds = ({name: values} for values in inputs)

    def get_next(self) -> dict[str, Array] | None:
        return next(self._feeds, None)


def quantise(model: onnx.ModelProto, inputs: Iterable[Array]) -> onnx.ModelProto:
    """The stem and the head stay in float: the one has to tell levels a decibel apart, and the other places the edges.

    Weights take 7 bits, since with 8 the sums can overflow on processors that lack VNNI, as many laptops do.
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
        return _with_short_names(onnx.load(path))


def _with_short_names(model: onnx.ModelProto) -> onnx.ModelProto:
    """The names that torch and the quantiser give to inner tensors would take a fifth of the file."""
    short: dict[str, str] = {}

    def shortened(name: str) -> str:
        return short.setdefault(name, f"t{len(short)}") if len(name) > _LONGEST_NAME else name

    for node in model.graph.node:
        node.input[:], node.output[:] = map(shortened, list(node.input)), map(shortened, list(node.output))
    for tensor in model.graph.initializer:
        tensor.name = shortened(tensor.name)
    del model.graph.value_info[:]
    return model
