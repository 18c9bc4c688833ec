"""A graph's C as it is gathered: its statements, its tables of constants, and the parts that a step is cut into."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from emgvision.arrays import Array
from emgvision.exporting.c.memory import Buffer, View, place

SCRATCH = "s"
# All costs are estimates, in instructions of a Cortex-M7. A part then takes a sixth of a loop of 2 ms at 600 MHz.
PART_COST = 200_000
_STATEMENT_COST = PART_COST // 4  # longer ones are cut, so that the parts can be filled evenly
_TABLE_WIDTH = 8
_C_TYPES = {"float32": "float", "int16": "int16_t", "uint16": "uint16_t", "uint32": "uint32_t"}


class Kernel(NamedTuple):
    """A function that works out so many `rows` and `columns` of a product at once, perhaps from `halves`."""

    rows: int
    columns: int
    halves: bool

    @property
    def name(self) -> str:
        return f"weigh_{self.rows}x{self.columns}{'_halves' * self.halves}"


@dataclass(frozen=True)
class Program:
    """The C of a graph.

    Attributes:
        constants: The definitions of its weights.
        kernels: The functions that it needs for its products.
        parts: Its statements, in runs of about equal work. Only the last one writes the outputs.
        scratch: The floats that its array SCRATCH needs.
    """

    constants: str
    kernels: Sequence[Kernel]
    parts: Sequence[Sequence[str]]
    scratch: int


class Listing:
    """A statement's text is made only at the end, when its buffers have their places."""

    def __init__(self) -> None:
        self.kernels: set[Kernel] = set()
        self._statements: list[tuple[Callable[[], str], float]] = []
        self._first_output = 0
        self._scratch: list[Buffer] = []
        self._tables: dict[tuple[str, bytes], tuple[str, Array]] = {}

    def new(self, shape: Sequence[int]) -> View:
        self._scratch.append(Buffer(SCRATCH, math.prod(shape)))
        return View.of(self._scratch[-1], shape)

    def table(self, values: Array) -> str:
        """The name of a constant array that holds these `values`."""
        key = values.dtype.name, values.tobytes()
        return self._tables.setdefault(key, (f"table{len(self._tables)}", values.ravel()))[0]

    def say(self, statement: Callable[[], str], views: Sequence[View], cost: float) -> None:
        """Add a `statement` that touches these `views`."""
        for buffer in (view.buffer for view in views):
            buffer.last_use = len(self._statements)
            buffer.first_use = buffer.last_use if buffer.first_use < 0 else buffer.first_use
        self._statements.append((statement, cost))

    def begin_outputs(self) -> None:
        """All that follows stays in one part, so that a step which is given up has changed nothing."""
        self._first_output = len(self._statements)

    def finish(self) -> Program:
        size = place([buffer for buffer in self._scratch if buffer.first_use >= 0])
        texts, costs = [text() for text, _ in self._statements], [cost for _, cost in self._statements]
        runs = even_runs(np.array([*costs[: self._first_output], sum(costs[self._first_output :])]), PART_COST)
        edges = [*(first for first, _ in runs), len(texts)]
        constants = "\n".join(_definition(name, values) for name, values in self._tables.values())
        return Program(constants, sorted(self.kernels), [texts[slice(*pair)] for pair in pairwise(edges)], size)


def even_runs(costs: Array, most: float = _STATEMENT_COST) -> Iterator[tuple[int, int]]:
    """Cut a row of `costs` into runs of about equal sums, each near `most` or under it. Yield each first and stop."""
    middles, total = np.cumsum(costs) - costs / 2, costs.sum()
    cuts = np.searchsorted(middles, np.linspace(0, total, math.ceil(total / most) + 1)[1:-1])
    return pairwise(sorted({0, *cuts.tolist(), len(costs)}))


def addresses(*views: View) -> str:
    return ", ".join(f"{view.buffer.array} + {view.buffer.offset + view.start}" for view in views)


def float_text(value: float) -> str:
    """The shortest C literal of the float32 `value`."""
    if not math.isfinite(value):
        return "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "(-INFINITY)"
    text = f"{np.float32(value)!s}f"
    return f"({text})" if text.startswith("-") else text


def _definition(name: str, values: Array) -> str:
    is_float = values.dtype == np.float32
    cells = [float_text(value).strip("()") if is_float else str(value) for value in values.tolist()]
    rows = (", ".join(cells[first : first + _TABLE_WIDTH]) for first in range(0, len(cells), _TABLE_WIDTH))
    return f"static const {_C_TYPES[values.dtype.name]} {name}[] = {{\n" + ",\n".join(rows) + "\n};"
