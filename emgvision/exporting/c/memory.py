"""Where each value of a graph lies in the C's memory."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np
from numpy.lib.stride_tricks import as_strided

from emgvision.arrays import Array


@dataclass(eq=False)
class Buffer:
    """A run of floats.

    Attributes:
        array: The C array that it is a part of.
        size: Its length.
        offset: Its place in that array.
        first_use: The first statement that touches it.
        last_use: The last.
    """

    array: str
    size: int
    offset: int = 0
    first_use: int = -1
    last_use: int = -1


@dataclass(frozen=True)
class View:
    """A value in a `buffer`, from its place `start`, with a `shape` and `strides` as NumPy has them, in floats."""

    buffer: Buffer
    start: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]

    @classmethod
    def of(cls, buffer: Buffer, shape: Sequence[int]) -> "View":
        """The whole of `buffer`, row by row, in this `shape`."""
        return cls(buffer, 0, tuple(shape), tuple(prod(shape[axis + 1 :]) for axis in range(len(shape))))

    def part(self, axis: int, first: int, count: int) -> "View":
        """`count` places along an `axis`, from `first` on."""
        shape = (*self.shape[:axis], count, *self.shape[axis + 1 :])
        return replace(self, start=self.start + first * self.strides[axis], shape=shape)

    def transposed(self, axes: Sequence[int]) -> "View":
        """A copy with its `axes` in this order."""
        return self._like(self._stand_in().transpose(axes))

    def broadcast(self, shape: Sequence[int]) -> "View":
        return self._like(np.broadcast_to(self._stand_in(), shape))

    def reshaped(self, shape: Sequence[int]) -> "View | None":
        """The view in this `shape`, or None where that takes a copy."""
        result = (stand_in := self._stand_in()).reshape(shape)
        return self._like(result) if np.may_share_memory(result, stand_in) else None

    def _stand_in(self) -> Array:
        """An array of bytes that is laid out alike, on which NumPy works out the strides."""
        return as_strided(np.zeros(self.buffer.size + 1, np.uint8), self.shape, self.strides)

    def _like(self, array: Array) -> "View":
        return replace(self, shape=array.shape, strides=array.strides)


def merged_loops(views: Sequence[View]) -> list[tuple[int, list[int]]]:
    """The fewest loops over `views` of one shape: the count of each, and the stride that each view has in it."""
    loops: list[tuple[int, list[int]]] = []
    for axis, count in enumerate(views[0].shape):
        strides = [view.strides[axis] for view in views]
        if count != 1 and loops and loops[-1][1] == [stride * count for stride in strides]:
            loops[-1] = loops[-1][0] * count, strides
        elif count != 1:
            loops.append((count, strides))
    return loops


def place(buffers: Sequence[Buffer]) -> int:
    """Each of the `buffers` the lowest offset that is free while it is in use, largest first. Give the size."""
    placed: list[Buffer] = []
    for buffer in sorted(buffers, key=lambda buffer: -buffer.size):
        buffer.offset = 0
        rivals = [one for one in placed if one.first_use <= buffer.last_use and buffer.first_use <= one.last_use]
        for rival in sorted(rivals, key=lambda one: one.offset):
            if rival.offset < buffer.offset + buffer.size:
                buffer.offset = max(buffer.offset, rival.offset + rival.size)
        placed.append(buffer)
    return max((buffer.offset + buffer.size for buffer in buffers), default=1)
