"""Turns a traced graph into C statements. All stored values are floats; a truth is 1 or 0.

A value that is used only once is not stored: its formula goes into the loop that uses it.
"""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from emgvision.arrays import Array
from emgvision.exporting.c.memory import Buffer, View, merged_loops
from emgvision.exporting.c.products import multiply, weigh
from emgvision.exporting.c.program import SCRATCH, Listing, Program, addresses, even_runs, float_text
from emgvision.model.graphs.tracer import Graph, Node, Symbol, made_by

_EXPRESSIONS = {
    **{"Add": "({} + {})", "Sub": "({} - {})", "Mul": "({} * {})", "Div": "({} / {})", "Neg": "(-{})"},
    **{"Max": "larger({}, {})", "Min": "smaller({}, {})", "Clip": "smaller(larger({}, {}), {})"},
    **{"Abs": "fabsf({})", "Sqrt": "sqrtf({})", "Log": "logf({})", "Exp": "expf({})", "Tanh": "tanhf({})"},
    **{"Less": "({} < {})", "LessOrEqual": "({} <= {})", "Equal": "({} == {})"},
    **{"Greater": "({} > {})", "GreaterOrEqual": "({} >= {})"},
    **{"And": "({} && {})", "Or": "({} || {})", "Not": "(!{})", "Where": "({} ? {} : {})"},
}
_TRUTHS_TAKEN = {"And": 2, "Or": 2, "Not": 1, "Where": 1}  # as their first operands
_REDUCTIONS = {
    "ReduceSum": "total + {}",
    "ReduceMean": "total + {}",
    "ReduceMax": "larger(total, {})",
    "ReduceMin": "smaller(total, {})",
}
_REDUCTION_STARTS = {"ReduceMax": "-INFINITY", "ReduceMin": "INFINITY"}
_COSTS = {"Add": 1, "Sub": 1, "Mul": 1, "Div": 1, "Abs": 1, "Clip": 6, "Log": 70, "Exp": 70, "Tanh": 130}
_USUAL_COST, _LOOP_COST, _COPY_COST = 3, 3, 2.5
_MOST_BRACKETS = 24  # in a formula that goes on into another. A C compiler need take no more than 63 levels.


@dataclass(frozen=True)
class _Formula:
    """A value that is not stored.

    Attributes:
        text: A C expression, with {} for an element of each of the `views`.
        views: What it reads. All have its `shape`.
        shape: Its shape.
        cost: That of one element.
        is_truth: Whether the expression is a condition, and not a float.
    """

    text: str
    views: tuple[View, ...]
    shape: tuple[int, ...]
    cost: float = 1
    is_truth: bool = False

    @classmethod
    def of(cls, view: View) -> "_Formula":
        return cls("{}", (view,), view.shape)

    def as_truth(self, is_wanted: bool) -> "_Formula":
        if is_wanted == self.is_truth:
            return self
        text = f"({self.text} != 0.0f)" if is_wanted else f"truth({self.text})"
        return replace(self, text=text, cost=self.cost + _USUAL_COST, is_truth=is_wanted)

    def broadcast(self, shape: tuple[int, ...]) -> "_Formula":
        return replace(self, views=tuple(view.broadcast(shape) for view in self.views), shape=shape)


def program_of(graph: Graph, inputs: Mapping[str, str], outputs: Mapping[str, str]) -> Program:
    """Write a `graph` whose `inputs` and `outputs` lie in the C arrays of these names.

    An output may have an input's array, since all outputs are written last.
    """
    writer = _Writer(graph)
    for name, symbol in graph.inputs.items():
        writer.values[symbol.name] = View.of(Buffer(inputs[name], symbol.example.size), symbol.shape)
    pieces = {name: writer.pieces_of(value) for name, value in graph.outputs.items()}
    for node in graph.nodes:
        writer.add(node)
    results = {name: list(map(writer.in_scratch, own)) for name, own in pieces.items()}
    writer.listing.begin_outputs()
    for name, views in results.items():
        target, first = Buffer(outputs[name], math.prod(graph.outputs[name].shape)), 0
        for view in views:
            writer.assign(replace(View.of(target, view.shape), start=first), _Formula.of(view))
            first += math.prod(view.shape)
    return writer.listing.finish()


class _Writer:
    def __init__(self, graph: Graph) -> None:
        self.listing = Listing()
        self.values: dict[str, View | _Formula] = {}
        used = [*graph.outputs.values(), *(value for node in graph.nodes for value in node.inputs)]
        self._uses = Counter(value.name for value in used if isinstance(value, Symbol))
        self._skipped: set[Node] = set()

    def pieces_of(self, output: Any) -> Sequence[Any]:
        """An `output` that only joins rows, as the next state does, is copied from those."""
        reshape = made_by("Reshape", output)
        joined = reshape and made_by("Concat", reshape.inputs[0])
        if not (reshape and joined):
            return [output]
        row = joined.outputs[0]
        if row.shape[:-1] != (1,) or self._uses[output.name] > 1 or self._uses[row.name] > 1:
            return [output]
        self._skipped |= {reshape, joined}
        return joined.inputs

    def add(self, node: Node) -> None:
        if node in self._skipped:
            return
        results: Sequence[View | _Formula]
        if node.operator in _EXPRESSIONS:
            results = [self._elementwise(node)]
        elif node.operator in _REDUCTIONS:
            results = [self._reduce(node)]
        else:
            results = self._rearranged(node)
        for symbol, value in zip(node.outputs, results, strict=True):
            self.values[symbol.name] = value
            if isinstance(value, _Formula) and (self._uses[symbol.name] > 1 or value.text.count("(") > _MOST_BRACKETS):
                self._view(symbol)

    def assign(self, target: View, formula: _Formula) -> None:
        formula, count = formula.as_truth(False).broadcast(target.shape), math.prod(target.shape)
        views = [target, *formula.views]
        if formula.text == "{}" and merged_loops(views) == [(count, [1, 1])]:
            self.listing.say(
                lambda: f"memcpy({addresses(*views)}, {count} * sizeof(float));", views, _COPY_COST * count
            )
        elif count:
            for own, cost in _cut(views, count * (formula.cost + 1 + _LOOP_COST)):
                self.listing.say(partial(_assignment, own, formula.text), own, cost)

    def in_scratch(self, value: Any) -> View:
        view = self._view(value)
        return view if view.buffer.array == SCRATCH else self._stored(_Formula.of(view))

    def _elementwise(self, node: Node) -> _Formula:
        result, truths = node.outputs[0], _TRUTHS_TAKEN.get(node.operator, 0)
        operands = [self._formula(value, result.shape).as_truth(at < truths) for at, value in enumerate(node.inputs)]
        return _Formula(
            _EXPRESSIONS[node.operator].format(*(one.text for one in operands)),
            tuple(view for one in operands for view in one.views),
            result.shape,
            sum(one.cost for one in operands) + _COSTS.get(node.operator, _USUAL_COST),
            result.example.dtype == bool,
        )

    def _rearranged(self, node: Node) -> Sequence[View | _Formula]:
        shape, axis = node.outputs[0].shape, node.attributes.get("axis", 0) % len(node.outputs[0].shape)
        match node.operator:
            case "MatMul":
                return [self._product(*node.inputs)]
            case "Concat":
                joined, first = self.listing.new(shape), 0
                for part in node.inputs:
                    self.assign(joined.part(axis, first, part.shape[axis]), self._formula(part, part.shape))
                    first += part.shape[axis]
                return [joined]
            case "Cast" if node.outputs[0].example.dtype == np.float32:
                return [self.values[node.inputs[0].name]]
            case "Reshape":
                return [self._reshaped(node.inputs[0], shape)]
        view = self._view(node.inputs[0])
        match node.operator:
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

    def _reshaped(self, symbol: Symbol, shape: tuple[int, ...]) -> View | _Formula:
        if isinstance(formula := self.values[symbol.name], _Formula):
            views = [own for view in formula.views if (own := view.reshaped(shape))]
            if len(views) == len(formula.views):
                return replace(formula, views=tuple(views), shape=shape)
        view = self._view(symbol)
        return view.reshaped(shape) or View.of(self._stored(_Formula.of(view)).buffer, shape)

    def _gather(self, source: View, rows: Array) -> View:
        target = self.listing.new((len(rows), *source.shape[1:]))
        views = [target, replace(source, shape=target.shape, strides=(0, *source.strides[1:]))]
        starts = self.listing.table((rows % source.shape[0] * source.strides[0]).astype(np.uint32))

        def text() -> str:
            loops, (left, right) = _loops([view.part(0, 0, 1) for view in views])
            left, right = f"{left[:-1]} + {target.strides[0]} * row]", f"{right[:-1]} + {starts}[row]]"
            return f"for (int row = 0; row < {len(rows)}; row++) {loops}{left} = {right};"

        self.listing.say(text, views, 2 * _LOOP_COST * math.prod(target.shape))
        return target

    def _reduce(self, node: Node) -> View:
        shape, target = node.inputs[0].shape, self.listing.new(node.outputs[0].shape)
        source = self._formula(node.inputs[0], shape).as_truth(False)
        axis = int(node.inputs[1][0] if node.operator == "ReduceSum" else node.attributes["axes"][0]) % len(shape)
        views = [View.of(target.buffer, (*shape[:axis], 1, *shape[axis + 1 :]))]
        views += [view.part(axis, 0, 1) for view in source.views]
        for own, cost in _cut(views, math.prod(shape) * (source.cost + _USUAL_COST + _LOOP_COST)):
            self.listing.say(partial(_reduction, own, source.text, node.operator, axis, shape[axis]), own, cost)
        return target

    def _product(self, left: Any, right: Any) -> View:
        if not isinstance(right, Symbol):
            return weigh(self.listing, self._by_rows(self._view(left)), right)
        columns = self._by_rows(self._view(right).transposed((1, 0)))
        if not isinstance(left, Symbol):
            return weigh(self.listing, columns, left.T).transposed((1, 0))
        return multiply(self.listing, self._by_rows(self._view(left)), columns)

    def _by_rows(self, view: View) -> View:
        return view if view.strides[1] == 1 or view.shape[1] == 1 else self._stored(_Formula.of(view))

    def _formula(self, value: Any, shape: tuple[int, ...]) -> _Formula:
        """`value`, spread over a `shape`. A constant that is one number throughout needs no table."""
        if not isinstance(value, Symbol):
            if len(np.unique(value)) == 1:
                return _Formula(float_text(float(value.flat[0])), (), shape, cost=0)
        elif isinstance(own := self.values[value.name], _Formula) and value.example.size == math.prod(shape):
            return own.broadcast(shape)
        return _Formula.of(self._view(value)).broadcast(shape)

    def _view(self, value: Any) -> View:
        if not isinstance(value, Symbol):
            name = self.listing.table(value.astype(np.float32)) if value.size else ""
            return View.of(Buffer(name, value.size), value.shape)
        if isinstance(own := self.values[value.name], _Formula):
            self.values[value.name] = own = self._stored(own)
        return own

    def _stored(self, formula: _Formula) -> View:
        self.assign(view := self.listing.new(formula.shape), formula)
        return view


def _cut(views: Sequence[View], cost: float) -> Iterator[tuple[list[View], float]]:
    """Cut `views` of one shape across their longest axis, so that no statement has too much of their `cost`."""
    axis = int(np.argmax(shape := views[0].shape))
    for first, stop in even_runs(np.full(shape[axis], cost / shape[axis])):
        yield [view.part(axis, first, stop - first) for view in views], cost * (stop - first) / shape[axis]


def _assignment(views: Sequence[View], expression: str) -> str:
    loops, (left, *cells) = _loops(views)
    return f"{loops}{left} = {expression.format(*cells)};"


def _reduction(views: Sequence[View], expression: str, operator: str, axis: int, count: int) -> str:
    loops, (left, *cells) = _loops(views)
    cells = [f"{cell[:-1]} + {view.strides[axis]} * n]" for cell, view in zip(cells, views[1:], strict=True)]
    step = _REDUCTIONS[operator].format(expression.format(*cells))
    gathered = (
        f"float total = {_REDUCTION_STARTS.get(operator, '0.0f')}; for (int n = 0; n < {count}; n++) total = {step};"
    )
    result = f"total / {float_text(count)}" if operator == "ReduceMean" else "total"
    return f"{loops}{{ {gathered} {left} = {result}; }}"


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
