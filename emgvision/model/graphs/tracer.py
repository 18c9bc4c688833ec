"""Turns a function that is written in plain NumPy into a graph of fixed shapes, and that into ONNX.

The function is run once on `Symbol`s, which NumPy treats as arrays and which write down each operation. So the code
that reads a stored recording and the graph in a controller are one and the same. Only the operations here are known.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from emgvision.arrays import Array
from emgvision.model.graphs import onnx_bytes

_OPERATORS = {
    **{"add": "Add", "subtract": "Sub", "multiply": "Mul", "divide": "Div", "matmul": "MatMul", "negative": "Neg"},
    **{"maximum": "Max", "minimum": "Min", "absolute": "Abs", "sqrt": "Sqrt", "log": "Log", "exp": "Exp"},
    **{"less": "Less", "less_equal": "LessOrEqual", "greater": "Greater", "greater_equal": "GreaterOrEqual"},
    **{"equal": "Equal", "bitwise_and": "And", "bitwise_or": "Or", "invert": "Not", "tanh": "Tanh"},
}


@dataclass(frozen=True, eq=False)
class Node:
    """One operation, under its name in ONNX. Its `inputs` are symbols or constant arrays."""

    operator: str
    inputs: Sequence[Any]
    outputs: Sequence["Symbol"]
    attributes: Mapping[str, Any]


class Graph:
    """A traced function: its `inputs` and `outputs` by name, and its `nodes` in order."""

    def __init__(self) -> None:
        self.inputs: dict[str, Symbol] = {}
        self.outputs: dict[str, Any] = {}
        self.nodes: list[Node] = []
        self._known: dict[Hashable, Node] = {}

    def add(self, operator: str, inputs: Sequence[Any], *results: Array, **attributes: Any) -> Any:
        """Write down an `operator` on these `inputs`, with its `attributes`. Give symbols for its `results`.

        An operation that has been written down before is not computed again.
        """
        operands = [_operand(value) for value in inputs]
        key = operator, *map(_key_of, operands), repr(attributes)
        if (node := self._known.get(key)) is None:
            symbols = [Symbol(self, f"{operator}_{len(self.nodes)}_{at}", result) for at, result in enumerate(results)]
            self._known[key] = node = Node(operator, operands, symbols, attributes)
            self.nodes.append(node)
            for symbol in symbols:
                symbol.node = node
        return list(node.outputs) if operator == "Split" else node.outputs[0]


def _key_of(value: Any) -> Hashable:
    return value.name if isinstance(value, Symbol) else (value.dtype, value.shape, value.tobytes())


def made_by(operator: str, value: Any) -> Node | None:
    """The node that gives `value`, if it is of this `operator`."""
    return value.node if isinstance(value, Symbol) and value.node and value.node.operator == operator else None


def _parts_along(axis: int, value: Any) -> Sequence[Any]:
    node = made_by("Concat", value)
    return node.inputs if node and node.attributes["axis"] == axis else [value]


def _operand(value: Any) -> Any:
    return value if isinstance(value, Symbol) else _example(value)


def _example(value: Any) -> Array:
    """Python's numbers and all floats count as float32. Only arrays of whole numbers, which index, stay whole."""
    if isinstance(value, Symbol):
        return value.example
    is_exact = isinstance(value, np.ndarray) and value.dtype.kind in "bi"
    return value if is_exact else np.asarray(value, np.float32)


def _whole(*numbers: int) -> Array:
    return np.array(numbers, np.int64)


class Symbol(NDArrayOperatorsMixin):
    """A value in a graph. Its `example` gives it its shape and type. All but the inputs come from a `node`."""

    def __init__(self, graph: Graph, name: str, example: Array) -> None:
        self._graph, self.name, self.example = graph, name, np.asarray(example)
        self.shape: tuple[int, ...] = self.example.shape
        self.node: Node | None = None

    def __bool__(self) -> bool:
        raise TypeError("a graph cannot branch on its values; use np.where")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options or ufunc.__name__ not in _OPERATORS:
            return NotImplemented
        return self._graph.add(_OPERATORS[ufunc.__name__], inputs, ufunc(*map(_example, inputs)))

    def __array_function__(
        self, function: Any, types: Any, arguments: Sequence[Any], options: Mapping[str, Any]
    ) -> Any:
        if function is np.where:
            return self._graph.add("Where", arguments, np.where(*map(_example, arguments)))
        if function is np.concatenate:
            axis = options["axis"]
            parts = [part for value in arguments[0] for part in _parts_along(axis, value)]
            if len(parts) == 1:
                return parts[0]
            return self._graph.add("Concat", parts, np.concatenate([_example(part) for part in parts], axis), axis=axis)
        if function is np.split:
            axis = options["axis"]
            parts = np.split(self.example, arguments[1], axis)
            return self._graph.add("Split", [self, _whole(*(part.shape[axis] for part in parts))], *parts, axis=axis)
        return NotImplemented

    def __getitem__(self, index: Any) -> Any:
        """An array of rows; or `[:, first:stop]`."""
        if isinstance(index, np.ndarray):
            return self._graph.add("Gather", [self, index.astype(np.int64)], self.example[index], axis=0)
        rows, columns = index
        first, stop, step = columns.indices(self.shape[1])
        assert rows == slice(None)
        assert step == 1
        if stop - first == self.shape[1]:
            return self
        return self._graph.add("Slice", [self, _whole(first), _whole(stop), _whole(1)], self.example[index])

    def reshape(self, *shape: int) -> Any:
        result = self.example.reshape(shape)
        if result.shape == self.shape:
            return self
        if node := made_by("Reshape", self):
            return node.inputs[0].reshape(*result.shape)
        return self._graph.add("Reshape", [self, _whole(*result.shape)], result)

    def transpose(self, *axes: int) -> Any:
        moved = [axis for axis in axes if self.shape[axis] != 1]
        if moved == sorted(moved):
            return self.reshape(*(self.shape[axis] for axis in axes))
        return self._graph.add("Transpose", [self], self.example.transpose(axes), perm=axes)

    def astype(self, dtype: type) -> Any:
        if self.example.dtype == dtype:
            return self
        return self._graph.add("Cast", [self], self.example.astype(dtype), to=onnx_bytes.TYPE_CODES[np.dtype(dtype)])

    def clip(self, low: float, high: float) -> Any:
        return self._graph.add("Clip", [self, low, high], self.example.clip(low, high))

    def sum(self, axis: int, keepdims: bool) -> Any:
        result = self.example.sum(axis, keepdims=keepdims)
        return self._graph.add("ReduceSum", [self, _whole(axis)], result, keepdims=int(keepdims))

    def mean(self, axis: int, keepdims: bool) -> Any:
        return self._reduce("ReduceMean", axis, keepdims)

    def max(self, axis: int, keepdims: bool) -> Any:
        return self._reduce("ReduceMax", axis, keepdims)

    def min(self, axis: int, keepdims: bool) -> Any:
        return self._reduce("ReduceMin", axis, keepdims)

    def _reduce(self, operator: str, axis: int, keepdims: bool) -> Any:
        result = self.example.max(axis, keepdims=keepdims)
        return self._graph.add(operator, [self], result, axes=[axis], keepdims=int(keepdims))


def traced(function: Callable[..., Mapping[str, Any]], inputs: Mapping[str, Array]) -> Graph:
    """The graph that the named outputs of `function` need. `inputs` has a float32 example of each keyword."""
    graph = Graph()
    graph.inputs = {name: Symbol(graph, name, example) for name, example in inputs.items()}
    with np.errstate(all="ignore"):  # the examples are there for their shapes alone
        graph.outputs = {name: _operand(value) for name, value in function(**graph.inputs).items()}
    needed, kept = {id(value) for value in graph.outputs.values()}, []
    for node in reversed(graph.nodes):
        if any(id(symbol) in needed for symbol in node.outputs):
            needed.update(map(id, node.inputs))
            kept.append(node)
    graph.nodes = kept[::-1]
    return graph


def onnx_of(function: Callable[..., Mapping[str, Any]], inputs: Mapping[str, Array]) -> bytes:
    """The bytes of an ONNX file that computes a `function` of these `inputs`, as `traced` takes them."""
    graph, constants = traced(function, inputs), {}  # type: ignore[var-annotated]

    def name_of(value: Any) -> str:
        if isinstance(value, Symbol):
            return value.name
        return constants.setdefault(_key_of(value), (f"constant_{len(constants)}", value))[0]

    nodes = [
        onnx_bytes.node(
            node.operator, list(map(name_of, node.inputs)), list(map(name_of, node.outputs)), **node.attributes
        )
        for node in graph.nodes
    ]
    nodes += [onnx_bytes.node("Identity", [name_of(value)], [name]) for name, value in graph.outputs.items()]
    return onnx_bytes.model(
        nodes,
        [onnx_bytes.constant(name, values) for name, values in constants.values()],
        [onnx_bytes.port(name, example) for name, example in inputs.items()],
        [onnx_bytes.port(name, _example(value)) for name, value in graph.outputs.items()],
    )
