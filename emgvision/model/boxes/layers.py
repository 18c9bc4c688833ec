"""Reads the graph of a `fast` network into the tables of the kernels `run_layers` and `decode_head`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from emgvision.arrays import Array, aligned
from emgvision.boxes import IMAGE_PX
from emgvision.dsp.kernels import ADD, DEPTHWISE, JOIN, PANEL, PRODUCT
from emgvision.imaging.strips import WIDTH
from emgvision.model.graphs.onnx_bytes import Node, constants_of, nodes_of


class Tables(NamedTuple):
    """The last arguments of each kernel, and the sizes of an image's `raw` numbers and of its stem's `sums`."""

    layers: tuple[Array, ...]
    head: tuple[Any, ...]
    raw: tuple[int, int]
    sums: tuple[int, int]


class _Map(NamedTuple):
    first: int
    columns: int
    channels: int
    apart: int


def tables_of(pooled: bytes, groups: Sequence[int]) -> Tables | None:
    """None where the `pooled` model has a layer that the kernels lack, as int8 has. `groups` has each class's.

    This reads shapes and weights, and trusts the rest. So compare the results with the model's own.
    """
    try:
        nodes = nodes_of(pooled)
        reader = _Reader(constants := constants_of(pooled, nodes), nodes)
        for at, node in enumerate(nodes):
            if node.inputs and node.inputs[0] in reader.flattened:
                results = np.concatenate([reader.flattened[name] for name in node.inputs])
                raw = results.reshape(-1, 6 + 2 * len(groups)).shape
                used = [constants[name] for later in nodes[at:] for name in later.inputs if name in constants]
                return Tables(reader.tables(results), _head(used, raw[0], groups), raw, (WIDTH, reader.maps[0].apart))
            if node.inputs and node.inputs[0] in reader.numbers:
                reader.add(node)
    except (LookupError, ValueError):
        pass
    return None


def _head(constants: Sequence[Array], candidates: int, groups: Sequence[int]) -> tuple[Any, ...]:
    """The head's `constants` are known by their shapes, and by the order of their use."""
    reach, cell, half = (one for one in constants if one.shape == (candidates, 2))
    spread, mean = (one for one in constants if one.shape == (len(groups),))
    largest_logit = -min(one.item() for one in constants if one.shape == ())
    numbered = np.unique(groups, return_inverse=True)[1].astype(np.int64)
    return np.array([reach, cell, half]), np.array([spread, mean]), numbered, largest_logit, IMAGE_PX


class _Reader:
    """The kernel checks no bounds, so each layer's shapes are checked here."""

    def __init__(self, constants: dict[str, Array], nodes: list[Node]) -> None:
        self.numbers: dict[str, int] = {}
        self.flattened: dict[str, Array] = {}
        self.maps: list[_Map] = []
        self._constants = constants
        self._layers: list[tuple[int, int, int, int]] = []
        self._limits: list[tuple[float, float]] = []
        self._weights: list[Array] = []
        makes = {node.outputs[0]: node for node in nodes}
        reads = {node.inputs[0]: node for node in nodes if node.inputs}
        weight, bias = constants[makes["turned weight"].inputs[0]], constants[makes["sums"].inputs[2]]
        _require(weight.shape[1:] == (3, WIDTH, 1))
        matrix = weight.transpose(3, 2, 1, 0).reshape(-1, len(weight))
        self._new(reads["stem"], PRODUCT, 0, 0, WIDTH, len(weight), np.vstack([bias, matrix]))

    def add(self, node: Node) -> None:
        source = self.numbers[node.inputs[0]]
        first, columns, channels, apart = self.maps[source]
        match node.operator, node.inputs[1:]:
            case "Conv", [weight, bias]:
                self._convolve(node, source, self._constants[weight], self._constants[bias])
            case "Add", [other]:
                _require(self.maps[self.numbers[other]][1:3] == (columns, channels))
                self._new(node, ADD, source, self.numbers[other], columns, channels)
            case "Concat", [other]:
                second = self.maps[self.numbers[other]]
                _require(second.columns == columns and channels == apart)
                self._new(node, JOIN, source, self.numbers[other], columns, channels + second.channels)
            case "Resize", ["", scales]:
                _require(self._constants[scales].tolist() == [1, 1, 1, 2] and 2 * columns <= WIDTH)
                self._new(node, JOIN, source, -1, 2 * columns, channels)
            case "Clip", [low, high]:
                self._limits[source] = self._constants[low].item(), self._constants[high].item()
                self.numbers[node.outputs[0]] = source
            case "Cast" | "Transpose", []:
                self.numbers[node.outputs[0]] = source
            case "Flatten", []:
                places = first + apart * np.arange(columns)[:, None] + range(channels)
                self.flattened[node.outputs[0]] = places.ravel()
            case _:
                raise ValueError(node.operator)

    def tables(self, results: Array) -> tuple[Array, ...]:
        maps, layers = np.array(self.maps, np.int64), np.array(self._layers, np.int64)
        weights = aligned(np.concatenate(self._weights, dtype=np.float32))
        return maps, layers, np.array(self._limits, np.float32), weights, results.astype(np.int64)

    def _convolve(self, node: Node, source: int, weight: Array, bias: Array) -> None:
        (_, columns, channels, _), stride = self.maps[source], node.numbers("strides")[1]
        terms = np.vstack([bias, weight.reshape(len(weight), -1).T])
        if weight.shape[1:] == (channels, 1, 1) and stride == 1:
            self._new(node, PRODUCT, source, 0, columns, len(weight), terms)
        else:
            _require(weight.shape[:3] == (channels, 1, 1) and stride > 0 and columns % stride == 0)
            self._new(node, DEPTHWISE, source, weight.shape[3], columns // stride, channels, terms)

    def _new(
        self, node: Node, kind: int, source: int, other: int, columns: int, channels: int, terms: Array | None = None
    ) -> None:
        """`terms` are [1 + terms, channels], with the bias first."""
        first, apart = sum(own.columns * own.apart for own in self.maps), channels + -channels % PANEL
        self.numbers[node.outputs[0]] = len(self.maps)
        self.maps.append(_Map(first, columns, channels, apart))
        self._layers.append((kind, source, other, sum(map(len, self._weights))))
        self._limits.append((-np.inf, np.inf))
        if terms is not None:
            panels = np.zeros((len(terms), apart))
            panels[:, :channels] = terms
            self._weights.append(panels.reshape(len(terms), -1, PANEL).swapaxes(0, 1).ravel())


def _require(holds: bool) -> None:
    if not holds:
        raise ValueError("a layer of another shape")
