"""Windows that overlap share their columns, so each column is drawn once."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from emgvision.arrays import Array
from emgvision.boxes import IMAGE_PX
from emgvision.imaging.stack import COLUMN_TICKS, SMOOTH_COLUMNS
from emgvision.imaging.trace import Painter, columns_at, values_at

WIDTH = IMAGE_PX // COLUMN_TICKS
_EDGE = SMOOTH_COLUMNS - 1  # a column is smoothed with so many before it


class Strip(NamedTuple):
    """Pooled images that share their columns.

    Attributes:
        columns: [n, rows, 3]: those that are new.
        places: [images * WIDTH]: which columns each image has. Where the strip `goes_on`, the WIDTH columns of the
            window before it come first.
        goes_on: Whether it needs that window.
    """

    columns: Array
    places: Array
    goes_on: bool


def draw_strip(values: Array, starts: Array, painter: Painter, shrink: int, before: int | None = None) -> Strip | None:
    """Draw each new column of the windows once. Give None unless they are pooled, and overlap evenly.

    Args:
        values: The trace's.
        starts: Each window's first tick.
        painter: Draws them.
        shrink: How many times smaller than 448 px they are.
        before: The first tick of the window before them, if its columns have been kept.
    """
    ticks = [before] * (before is not None) + starts.tolist()
    hop = ticks[1] - ticks[0] if len(ticks) > 1 else COLUMN_TICKS
    is_even = 0 < hop <= IMAGE_PX and not hop % COLUMN_TICKS and ticks == list(range(ticks[0], ticks[-1] + 1, hop))
    if not (is_even and shrink == painter.column_ticks == COLUMN_TICKS):
        return None
    offsets, places = _layout(len(starts), hop // COLUMN_TICKS, before is not None)
    drawn = painter.draw(values_at(values, offsets + ticks[-len(starts)])[None], shrink)
    return Strip(drawn[0].swapaxes(0, 1), places, before is not None)


@lru_cache(maxsize=32)
def _layout(count: int, hop: int, goes_on: bool) -> tuple[Array, Array]:
    """The ticks to draw, from the first window's start, and a strip's places, for windows `hop` columns apart."""
    firsts, kept = np.arange(count)[:, None] * hop, WIDTH * goes_on
    first_new = max(_EDGE, kept - hop)
    shared = np.arange(first_new - _EDGE, firsts.max() + WIDTH)
    # A window's first columns are smoothed as if its very first had come before, so they are its own.
    own = firsts + np.arange(-_EDGE, _EDGE).clip(0)
    columns = firsts + np.arange(WIDTH)
    places = np.where(columns < first_new, columns + hop, kept + columns - shared[0])
    places[:, :_EDGE] = kept + len(shared) + np.arange(own.size).reshape(own.shape)[:, _EDGE:]
    return np.append(shared, own) * COLUMN_TICKS + COLUMN_TICKS - 1, places.ravel().astype(np.int64)


def draw_windows(values: Array, starts: Array, painter: Painter, shrink: int) -> Array:
    """Draw the windows of a trace's `values` at `starts` with `painter`, `shrink` times smaller than 448 px."""
    if strip := draw_strip(values, starts, painter, shrink):
        return strip.columns[strip.places.reshape(-1, WIDTH)].swapaxes(1, 2)
    return painter.draw(columns_at(values, starts, painter), shrink)
