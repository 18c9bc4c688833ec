"""Turns a traced graph into C statements. All values are floats; a truth is 1 or 0."""

import math
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emgvision.arrays import Array
from emgvision.exporting.c.memory import Buffer, View, merged_loops, place
from emgvision.model.graphs.tracer import Graph, Node, Symbol

SCRATCH = "s"
_EXPRESSIONS = {
    **{"Add": "{} + {}", "Sub": "{} - {}", "Mul": "{} * {}", "Div": "{} / {}", "Neg": "-{}"},
    **{"Max": "larger({}, {})", "Min": "smaller({}, {})", "Clip": "smaller(larger({}, {}), {})"},
    **{"Abs": "fabsf({})", "Sqrt": "sqrtf({})", "Log": "logf({})", "Exp": "expf({})", "Tanh": "tanhf({})"},
    **{"Less": "truth({} < {})", "LessOrEqual": "truth({} <= {})", "Equal": "truth({} == {})"},
    **{"Greater": "truth({} > {})", "GreaterOrEqual": "truth({} >= {})"},
    **{"And": "{} * {}", "Or": "larger({}, {})", "Not": "1.0f - {}", "Where": "{} != 0.0f ? {} : {}"},
}
_REDUCTIONS = {
    "ReduceSum": "total + {}",
    "ReduceMean": "total + {}",
    "ReduceMax": "larger(total, {})",
    "ReduceMin": "smaller(total, {})",
}
_LEAST_HALVES = 256  # weights, from which half precision is worth its slower loop
_LEAST_HALF = 2.0**-14  # the least that half precision holds in full. Halving a smaller weight may lose its last bit.


@dataclass(frozen=True)
class Program:
    """The C of a graph.

    Attributes:
        constants: The definitions of its weights.
        body: The statements of its function.
        scratch: The floats that its array SCRATCH needs.
    """

    constants: str
    body: str
    scratch: int


def program_of(graph: Graph, inputs: Mapping[str, str], outputs: Mapping[str, str]) -> Program:
    """Write a `graph` whose `inputs` and `outputs` lie in the C arrays of these names.

    An output may have an input's array, since all outputs are written last.
    """
    writer = _Writer()
    for name, symbol in graph.inputs.items():
        writer.views[symbol.name] = View.of(Buffer(inputs[name], symbol.example.size), symbol.shape)
    for node in graph.nodes:
        writer.add(node)
    results = {name: writer.in_scratch(value) for name, value in graph.outputs.items()}
    for name, view in results.items():
        writer.assign(View.of(Buffer(outputs[name], math.prod(view.shape)), view.shape), "{}", [view])
    return writer.finish()


def float_text(value: float) -> str:
    """The shortest C literal of the float32 `value`."""
    if not math.isfinite(value):
        return "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "(-INFINITY)"
    text = f"{np.float32(value)!s}f"
    return f"({text})" if text.startswith("-") else text


class _Writer:
    """A statement is written only at the end, when its buffers have their places."""

    def __init__(self) -> None:
        self.views: dict[str, View] = {}
        self._statements: list[Callable[[], str]] = []
        self._scratch: list[Buffer] = []
        self._tables: dict[tuple[str, str], str] = {}

    def finish(self) -> Program:
        size = place([buffer for buffer in self._scratch if buffer.first_use >= 0])
        body = "\n".join(f"    {statement()}" for statement in self._statements)
        tables = [f"static const {kind} {name}[] = {{\n{values}\n}};" for (kind, values), name in self._tables.items()]
        return Program("\n".join(tables), body, size)

    def add(self, node: Node) -> None:
        if node.operator in _EXPRESSIONS:
            results = [self._new(node.outputs[0].shape)]
            self.assign(results[0], _EXPRESSIONS[node.operator], [self._operand(value) for value in node.inputs])
        elif node.operator in _REDUCTIONS:
            results = [self._reduce(node)]
        else:
            results = self._rearranged(node)
        self.views.update(zip((symbol.name for symbol in node.outputs), results, strict=True))

    def assign(self, target: View, expression: str, operands: Sequence[View | str]) -> None:
        views = [target, *(one.broadcast(target.shape) for one in operands if isinstance(one, View))]

        def text() -> str:
            loops, (left, *cells) = _loops(views)
            if expression == "{}" and merged_loops(views) == [(count := math.prod(target.shape), [1, 1])]:
                return f"memcpy({_addresses(views)}, {count} * sizeof(float));"
            parts = [cells.pop(0) if isinstance(one, View) else one for one in operands]
            return f"{loops}{left} = {expression.format(*parts)};"

        if math.prod(target.shape):
            self._say(text, views)

    def in_scratch(self, value: Any) -> View:
        view = self._view(value)
        return view if view.buffer.array == SCRATCH else self._copy(view)

    def _rearranged(self, node: Node) -> list[View]:
        shape, axis = node.outputs[0].shape, node.attributes.get("axis", 0) % len(node.outputs[0].shape)
        if node.operator == "MatMul":
            return [self._product(*node.inputs)]
        if node.operator == "Concat":
            joined, first = self._new(shape), 0
            for part in node.inputs:
                self.assign(joined.part(axis, first, part.shape[axis]), "{}", [self._operand(part)])
                first += part.shape[axis]
            return [joined]
        view = self._view(node.inputs[0])
        match node.operator:
            case "Cast" if node.outputs[0].example.dtype == np.float32:
                return [view]
            case "Reshape":
                return [view.reshaped(shape) or View.of(self._copy(view).buffer, shape)]
            case "Transpose":
                return [view.transposed(node.attributes["perm"])]
            case "Slice":
                return [view.part(1, int(node.inputs[1][0]), shape[1])]
            case "Split":
                sizes = node.inputs[1].tolist()
                return [view.part(axis, sum(sizes[:at]), size) for at, size in enumerate(sizes)]
            case "Gather":
                return [self._gather(view, node.inputs[1])]
        raise NotImplementedError(f"the C writer lacks the operator {node.operator}")

    def _gather(self, source: View, rows: Array) -> View:
        target = self._new((len(rows), *source.shape[1:]))
        views = [target, replace(source, shape=target.shape, strides=(0, *source.strides[1:]))]
        starts = self._table("uint32_t", map(str, (rows % source.shape[0] * source.strides[0]).tolist()))

        def text() -> str:
            loops, (left, right) = _loops([view.part(0, 0, 1) for view in views])
            left, right = f"{left[:-1]} + {target.strides[0]} * row]", f"{right[:-1]} + {starts}[row]]"
            return f"for (int row = 0; row < {len(rows)}; row++) {loops}{left} = {right};"

        self._say(text, views)
        return target

    def _reduce(self, node: Node) -> View:
        source, target = self._view(node.inputs[0]), self._new(node.outputs[0].shape)
        axis = int(node.inputs[1][0] if node.operator == "ReduceSum" else node.attributes["axes"][0]) % len(
            source.shape
        )
        count, firsts = source.shape[axis], source.part(axis, 0, 1)
        views, divided = [View.of(target.buffer, firsts.shape), firsts], node.operator == "ReduceMean"

        def text() -> str:
            loops, (left, right) = _loops(views)
            step = _REDUCTIONS[node.operator].format(f"{right[:-1]} + {source.strides[axis]} * n]")
            result = f"total / {float_text(count)}" if divided else "total"
            gathered = f"float total = {right}; for (int n = 1; n < {count}; n++) total = {step};"
            return f"{loops}{{ {gathered} {left} = {result}; }}"

        self._say(text, views)
        return target

    def _product(self, left: Any, right: Any) -> View:
        (rows, inner), columns = left.shape, right.shape[1]
        first, target = self._by_rows(self._view(left)), self._new((rows, columns))
        views, sizes = [target, first], f"{first.strides[0]}, {rows}, {columns}"
        if isinstance(right, Symbol):
            views.append(second := self._by_rows(self._view(right).transposed((1, 0))))
            self._say(lambda: f"product({_addresses(views)}, {sizes}, {inner}, {second.strides[0]});", views)
            return target
        # Each column keeps only the span from its first weight that is not zero to its last.
        places = [np.flatnonzero(column) for column in right.T]
        spans = [(int(own[0]), int(own[-1]) + 1) if len(own) else (0, 0) for own in places]
        kept = np.concatenate([*(column[slice(*span)] for column, span in zip(right.T, spans, strict=True)), [0]])
        with np.errstate(over="ignore"):
            halves = kept.astype(np.float16)
        if len(kept) >= _LEAST_HALVES and ((halves == kept) | (np.abs(kept) < _LEAST_HALF)).all():
            kernel, weights = "weigh_halves", self._table("uint16_t", map(str, halves.view(np.uint16).tolist()))
        else:
            kernel, weights = "weigh", self._table("float", map(float_text, kept.tolist()))
        edges = self._table("uint16_t", (str(edge) for span in spans for edge in span))
        self._say(lambda: f"{kernel}({_addresses(views)}, {weights}, {edges}, {sizes});", views)
        return target

    def _by_rows(self, view: View) -> View:
        return view if view.strides[1] == 1 or view.shape[1] == 1 else self._copy(view)

    def _operand(self, value: Any) -> View | str:
        """A constant that is one number throughout needs no table."""
        if not isinstance(value, Symbol) and len(np.unique(value)) == 1:
            return float_text(float(value.flat[0]))
        return self._view(value)

    def _view(self, value: Any) -> View:
        if isinstance(value, Symbol):
            return self.views[value.name]
        name = self._table("float", map(float_text, value.ravel().tolist())) if value.size else ""
        return View.of(Buffer(name, value.size), value.shape)

    def _table(self, kind: str, values: Iterable[str]) -> str:
        text = textwrap.fill(", ".join(value.strip("()") for value in values), 120, break_on_hyphens=False)
        return self._tables.setdefault((kind, text), f"table{len(self._tables)}")

    def _new(self, shape: Sequence[int]) -> View:
        self._scratch.append(Buffer(SCRATCH, math.prod(shape)))
        return View.of(self._scratch[-1], shape)

    def _copy(self, view: View) -> View:
        self.assign(copy := self._new(view.shape), "{}", [view])
        return copy

    def _say(self, statement: Callable[[], str], views: Sequence[View]) -> None:
        for buffer in (view.buffer for view in views):
            buffer.last_use = len(self._statements)
            buffer.first_use = buffer.last_use if buffer.first_use < 0 else buffer.first_use
        self._statements.append(statement)


def _loops(views: Sequence[View]) -> tuple[str, list[str]]:
    """The heads of the loops over `views`, and each one's element in them."""
    loops, heads = merged_loops(views), ""
    indices = [[str(view.buffer.offset + view.start)] for view in views]
    for counter, (count, strides) in zip("ijkl", loops, strict=False):
        heads += f"for (int {counter} = 0; {counter} < {count}; {counter}++) "
        for index, stride in zip(indices, strides, strict=True):
            index += [counter if stride == 1 else f"{stride} * {counter}"] * (stride != 0)
    assert len(loops) <= len("ijkl")
    return heads, [f"{view.buffer.array}[{' + '.join(index)}]" for view, index in zip(views, indices, strict=True)]


def _addresses(views: Sequence[View]) -> str:
    return ", ".join(f"{view.buffer.array} + {view.buffer.offset + view.start}" for view in views)
