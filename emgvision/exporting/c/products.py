"""Matrix products in C. The functions that they call are in `templates/products.c.jinja`."""

import math
from functools import partial

import numpy as np

from emgvision.arrays import Array, runs
from emgvision.exporting.c.memory import View
from emgvision.exporting.c.program import Kernel, Listing, addresses, even_runs

_MOST_ROWS, _PANEL = 6, 4  # their sums, a panel's weights and one factor just fit a Cortex-M's 32 float registers
_LEAST_HALVES = 256  # weights, from which half precision is worth its slower loop
_LEAST_HALF = 2.0**-14  # the least that half precision holds in full. Halving a smaller weight may lose its last bit.
_HALF_COST, _DOT_COST, _LOOP_COST = 4, 3.5, 12  # to decode a weight; of a term of a dot product; to start a loop


def weigh(listing: Listing, rows: View, matrix: Array) -> View:
    """The product of `rows`, each of which is one run of memory, and a constant `matrix`.

    The matrix is stored in panels of a few columns, and a panel without its rows of zeros.
    """
    target, whole = listing.new((rows.shape[0], matrix.shape[1])), matrix.shape[1] // _PANEL * _PANEL
    with np.errstate(over="ignore"):
        is_exact = ((matrix.astype(np.float16) == matrix) | (np.abs(matrix) < _LEAST_HALF)).all()
    halves = bool(is_exact and np.count_nonzero(matrix) >= _LEAST_HALVES)
    for first, stop in ((0, whole), (whole, matrix.shape[1])):
        if stop > first:
            _weigh_panels(listing, target.part(1, first, stop - first), rows, matrix[:, first:stop], halves)
    return target


def _weigh_panels(listing: Listing, target: View, rows: View, matrix: Array, halves: bool) -> None:
    width = min(_PANEL, matrix.shape[1])
    panels = matrix.reshape(len(matrix), -1, width).swapaxes(0, 1)
    is_kept = np.count_nonzero(panels, axis=2) > 0
    spans = [runs(own) for own in is_kept]
    heads = [[len(own), *(edge for span in own for edge in span)] for own in spans]
    kept = np.append(panels[is_kept], 0)  # a C array cannot be empty
    weights = listing.table(kept.astype(np.float16).view(np.int16) if halves else kept.astype(np.float32))
    edges = listing.table(np.concatenate(heads).astype(np.uint16))
    lengths = is_kept.sum(axis=1)
    weight_at, edge_at = np.cumsum([0, *(width * lengths)]), np.cumsum([0, *map(len, heads)])
    for block in np.array_split(np.arange(rows.shape[0]), math.ceil(rows.shape[0] / _MOST_ROWS)):
        listing.kernels.add(kernel := Kernel(len(block), width, halves))
        sums, (own_target, own_rows) = width * len(block), (v.part(0, block[0], len(block)) for v in (target, rows))
        each_row = sums + len(block) + width * (_HALF_COST if halves else 1) + 3
        costs = lengths * each_row + _LOOP_COST * np.array(list(map(len, heads))) + 2 * sums
        for first, stop in even_runs(costs):
            views = own_target.part(1, first * width, (stop - first) * width), own_rows
            tables = f"{weights} + {weight_at[first]}, {edges} + {edge_at[first]}"
            sizes = f"{target.strides[0]}, {rows.strides[0]}, {stop - first}"
            listing.say(partial(_call, kernel.name, views, f"{tables}, {sizes}"), views, costs[first:stop].sum())


def multiply(listing: Listing, rows: View, others: View) -> View:
    """The product of each of the `rows` with each of the `others`. Where they are the same, half of it is mirrored."""
    (count, inner), columns, is_symmetric = rows.shape, others.shape[0], rows == others
    views = (target := listing.new((count, columns))), rows, others
    costs = (np.arange(count) + 1 if is_symmetric else np.full(count, columns)) * (_DOT_COST * inner + _LOOP_COST)
    for first, stop in even_runs(costs):
        sizes = f"{rows.strides[0]}, {others.strides[0]}, {first}, {stop}, {columns}, {inner}, {int(is_symmetric)}"
        listing.say(partial(_call, "multiply", views, sizes), views, costs[first:stop].sum())
    return target


def _call(function: str, views: tuple[View, ...], arguments: str) -> str:
    return f"{function}({addresses(*views)}, {arguments});"
