"""The `fast` network in compiled code. ONNX Runtime spends half of its time on calling such small layers.

Its graph is read into the tables of the kernels `run_layers` and `decode_head`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from emgvision.arrays import Array, aligned
from emgvision.boxes import IMAGE_PX
from emgvision.dsp.kernels import ADD, DEPTHWISE, JOIN, PANEL, PRODUCT, kernel
from emgvision.imaging.stack import WIDTH, Strip
from emgvision.model.graphs.onnx_bytes import Node, constants_of, nodes_of

# From a strip, and the stem's sums that were kept for it, to its images' outputs and the stem's sums of the last one.
OnStrip = Callable[[Strip, Array], tuple[Sequence[Array], Array]]
NOTHING_KEPT = np.empty((0, 0), np.float32)
_TOLERANCES = ((0, 0.01), (1e-3, 1e-6), (1e-4, 0.01), (1e-3, 1e-6))  # relative and absolute, for each output


class _Tables(NamedTuple):
    """The last arguments of each kernel, and the sizes of an image's `raw` numbers and of its stem's `sums`."""

    layers: tuple[Array, ...]
    head: tuple[Any, ...]
    raw: tuple[int, int]
    sums: tuple[int, int]


@dataclass(frozen=True, eq=False)
class CompiledNetwork:
    run_layers: Callable[..., bool]
    decode_head: Callable[..., None]
    tables: _Tables

    @classmethod
    def checked(cls, pooled: bytes, groups: Sequence[int], original: OnStrip) -> Self | None:
        """The network of the `pooled` model, whose classes have these `groups`.

        Give None without the kernels, or unless it gives what the `original` gives for an image of noise.
        """
        run_layers, decode_head = kernel("run_layers"), kernel("decode_head")
        if not (run_layers and decode_head and (tables := _tables_of(pooled, groups))):
            return None
        network, rng = cls(run_layers, decode_head, tables), np.random.default_rng(0)
        noise = Strip(rng.integers(0, 256, (WIDTH, WIDTH, 3), np.uint8), np.arange(WIDTH, dtype=np.int64), False)
        pairs = zip(network(noise, NOTHING_KEPT)[0], original(noise, NOTHING_KEPT)[0], _TOLERANCES, strict=True)
        agrees = all(a.shape == b.shape and np.allclose(a, b, *within, equal_nan=True) for a, b, within in pairs)
        return network if agrees else None

    def __call__(self, strip: Strip, kept: Array) -> tuple[Sequence[Array], Array]:
        tables, places = self.tables, strip.places.reshape(-1, WIDTH)
        count, (candidates, numbers) = len(places), tables.raw
        raw, sums = np.empty((count, candidates * numbers), np.float32), np.empty(tables.sums, np.float32)
        pixels = strip.columns.reshape(-1, 3 * WIDTH)
        if not self.run_layers(pixels, places, kept.ravel(), sums.ravel(), raw, *tables.layers):
            raise ValueError("a strip's places lie outside its columns")
        by_class = count, candidates, numbers // 2 - 3
        outputs = [np.empty(shape, np.float32) for shape in ((count, candidates, 4), by_class, by_class, by_class[:2])]
        self.decode_head(raw.reshape(count, candidates, numbers), *outputs, *tables.head)
        return outputs, sums


class _Map(NamedTuple):
    first: int
    columns: int
    channels: int
    apart: int


def _tables_of(pooled: bytes, groups: Sequence[int]) -> _Tables | None:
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
                return _Tables(reader.tables(results), _head(used, raw[0], groups), raw, (WIDTH, reader.maps[0].apart))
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
