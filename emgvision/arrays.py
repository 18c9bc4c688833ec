"""The array alias, and array helpers that several layers use."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
_CACHE_LINE_BYTES = 64
_BLOCK_ROWS = 1024


def runs(mask: Array) -> list[tuple[int, int]]:
    """The start and the stop (exclusive) of each run of True in `mask`."""
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    (edges,) = (padded[1:] != padded[:-1]).nonzero()
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))


def blocks(rows: int) -> list[slice]:
    """Cut so many `rows` of a long recording into blocks, so that the steps between stay in the processor's cache."""
    return [slice(start, start + _BLOCK_ROWS) for start in range(0, rows, _BLOCK_ROWS)]


def otsu_threshold(values: Array) -> float:
    """The cut that best splits `values` into a low and a high group."""
    ordered = np.sort(values).astype(np.float64)
    below = np.arange(1, len(ordered))
    excess = np.cumsum(ordered - ordered.mean())[:-1]
    cut = int(np.argmax(excess**2 / (below * (len(ordered) - below))))
    return float(ordered[cut : cut + 2].mean())


def within(values: Array, low: Array | float, high: Array | float) -> Array:
    """Hold `values` between `low` and `high`. Unlike `np.clip`, it can be traced with arrays as its limits."""
    return np.minimum(np.maximum(values, low), high)


def change_point(shares: Array, level: float) -> int:
    """The index that best parts `shares`, from 0 to 1, into some under `level` and then some over it (CUSUM)."""
    return int(np.argmin(np.cumsum(np.append(0, shares.clip(0, 1) - level))))


def softmax(logits: Array) -> Array:
    """Turn each row of `logits` into probabilities."""
    odds = np.exp(logits - logits.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)


def aligned(values: Array) -> Array:
    """A copy that begins on a line of the processor's cache. A vector across two takes twice as long to load."""
    room = np.empty(values.nbytes + _CACHE_LINE_BYTES, np.uint8)
    copy = room[-room.ctypes.data % _CACHE_LINE_BYTES :][: values.nbytes].view(values.dtype).reshape(values.shape)
    copy[...] = values
    return copy
