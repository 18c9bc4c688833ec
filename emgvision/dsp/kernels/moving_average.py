"""An exponential moving average over a stored recording. The reference is SciPy's `lfilter`."""

from numba import float32

from emgvision.arrays import Array
from emgvision.dsp.kernels.compiler import compiled


@compiled(float32[:, ::1], float32, float32)
def moving_average(values: Array, newest: float, earlier: float) -> None:
    """Average `values` [columns, n] in place, from zeros, with the weights of the `newest` and the `earlier` ones."""
    for row in range(len(values)):
        for place in range(values.shape[1]):
            values[row, place] *= newest
        for place in range(values.shape[1] if row else 0):
            values[row, place] += earlier * values[row - 1, place]
