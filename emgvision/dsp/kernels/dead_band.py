"""The dead band over a stored curve. The reference is `steadied`."""

import math

from numba import float32

from emgvision.arrays import Array
from emgvision.dsp.kernels.compiler import compiled


@compiled(float32[:, ::1], float32, float32)
def dead_band(degrees: Array, creep: float, band_deg: float) -> None:
    """Steady `degrees` [columns, joints] in place. Within `band_deg`, a column closes the share `creep` of the gap."""
    for joint in range(degrees.shape[1]):
        before = math.nan
        for row in range(len(degrees)):
            now = degrees[row, joint]
            if not math.isnan(now):
                crept = now if math.isnan(before) else before + (now - before) * creep
                degrees[row, joint] = before = min(max(crept, now - band_deg), now + band_deg)
