"""Recursive filters as matrix products over blocks of samples.

A filter's output in a block is linear in the block's samples and in its state before the block. One matrix product
then does all the blocks of all the channels, about twice as fast as SciPy. It is exact only to float32, so it
comes after the cleaning filter, which has taken out offsets and hum that may be far larger than the signal.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.signal import sosfilt

from emgvision.arrays import Array

BLOCK = 48  # a longer block costs more in its product, and a shorter one in carrying the state
_FORGOTTEN = 1e-9
_LARGEST = 1e15  # whose square still fits float32
_MOST_DOUBLINGS = 40


class _Matrices(NamedTuple):
    outputs: Array  # [filters, BLOCK + states, BLOCK]: from a block and the state before it
    to_state: Array  # [BLOCK, states]: what a block adds to the state after it
    carries: list[Array]  # [states, states]: what is left of a state after 1, 2, 4 and more blocks


@lru_cache(maxsize=32)
def _matrices(filters: tuple[bytes, ...]) -> _Matrices:
    """Found by running each filter on every single sample, and from every single state."""
    sections = [np.frombuffer(one).reshape(-1, 6).copy() for one in filters]
    starts = np.cumsum([0, *(2 * len(one) for one in sections)])
    basis, outputs, states = np.eye(BLOCK + starts[-1]), [], []
    for one, start in zip(sections, BLOCK + starts, strict=False):
        before = basis[:, start : start + 2 * len(one)].reshape(-1, len(one), 2).swapaxes(0, 1)
        output, after = sosfilt(one, basis[:, :BLOCK], zi=before)
        outputs.append(output)
        states.append(after.swapaxes(0, 1).reshape(len(basis), -1))
    to_state, carry = np.vsplit(np.hstack(states), [BLOCK])
    carries = [carry]
    while len(carries) < _MOST_DOUBLINGS and np.abs(carry := carry @ carry).max() > _FORGOTTEN:
        carries.append(carry)
    return _Matrices(_flushed(np.array(outputs)), _flushed(to_state), carries)


def _flushed(matrix: Array) -> Array:
    """In float32, without the tiny values that a processor multiplies very slowly."""
    return np.where(np.abs(matrix) < 1e-15, 0, matrix).astype(np.float32)


class FilterBank:
    """Several `filters`, each of second-order sections, on the same `channels`. It keeps its state between chunks."""

    def __init__(self, filters: Sequence[Array], channels: int) -> None:
        self._matrices = _matrices(tuple(np.asarray(one, np.float64).tobytes() for one in filters))
        self._state = np.zeros((channels, self._matrices.to_state.shape[1]))
        self._begun = np.empty((channels, 0), np.float32)  # the samples of a block that is not whole yet

    def push(self, samples: Array) -> Array:
        """Filter the finite `samples` [channels, n], and give float32 [filters, channels, n]."""
        outputs, to_state, carries = self._matrices
        (channels, first), size = self._begun.shape, len(self._state[0])
        stop = first + samples.shape[1]
        blocks = stop // BLOCK + 1
        padded = np.empty((channels, blocks * BLOCK), np.float32)
        padded[:, :first], padded[:, stop:] = self._begun, 0
        samples.clip(-_LARGEST, _LARGEST, out=padded[:, first:stop])
        self._begun = padded[:, (blocks - 1) * BLOCK : stop].copy()

        # The state before each block, summed from ever further back: [blocks * channels, size].
        added = (padded.reshape(-1, BLOCK) @ to_state).reshape(channels, blocks, size)
        states = np.concatenate([self._state[None], added[:, :-1].swapaxes(0, 1)]).reshape(-1, size)
        for doublings, carry in enumerate(carries[: (blocks - 1).bit_length()]):
            states[channels << doublings :] += states[: -(channels << doublings)] @ carry
        self._state = states[-channels:].copy()

        inputs = np.empty((channels, blocks, BLOCK + size), np.float32)
        inputs[..., :BLOCK] = padded.reshape(channels, blocks, BLOCK)
        inputs[..., BLOCK:] = states.reshape(blocks, channels, size).swapaxes(0, 1)
        return (inputs.reshape(-1, BLOCK + size) @ outputs).reshape(len(outputs), channels, -1)[..., first:stop]
