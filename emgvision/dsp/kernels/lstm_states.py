"""The curve's LSTM over a stored recording. The reference is `Lstm.advance`."""

import math

import numpy as np
from numba import float32

from emgvision.arrays import Array
from emgvision.dsp.kernels.compiler import compiled, given, part


@part
def _sigmoid(half: np.float32) -> np.float32:
    return np.float32(1) / (np.float32(1) + math.exp(np.float32(-2) * half))


@part
def _tanh(x: np.float32) -> np.float32:
    return np.float32(2) * _sigmoid(x) - np.float32(1)  # the C library's own takes three times as long


@compiled(given(float32, 2), given(float32, 2), float32[:, ::1])
def lstm_states(drives: Array, hidden: Array, states: Array) -> None:
    """Fill `states` [1 + columns, 2 * width] on from its first row, by each column's `drives` and the `hidden` weights.

    The weights and the drives of the three sigmoid gates come halved.
    """
    width = len(hidden)
    gates = np.empty(4 * width, np.float32)
    for row in range(len(drives)):
        for gate in range(4 * width):
            gates[gate] = drives[row, gate]
        for unit in range(width):
            value = states[row, unit]
            for gate in range(4 * width):
                gates[gate] += value * hidden[unit, gate]
        for unit in range(width):
            kept = _sigmoid(gates[width + unit]) * states[row, width + unit]
            cell = kept + _sigmoid(gates[unit]) * _tanh(gates[2 * width + unit])
            states[row + 1, unit], states[row + 1, width + unit] = _sigmoid(gates[3 * width + unit]) * _tanh(cell), cell
