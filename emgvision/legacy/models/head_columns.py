"""Card 2, and the first form of card 3: the column head's features within a controller's step."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emgvision.arrays import Array
from emgvision.control.signal import StepColumns
from emgvision.dsp.moments import BANDS
from emgvision.legacy.models.head_network import column_features


@dataclass
class HeadColumns(StepColumns):
    """`column_steps` are the steps in one of the image's columns."""

    column_steps: int

    @cached_property
    def network_features(self) -> Array:
        """[1, features]. The head remembers some seconds, so it is spared a fault's columns."""
        bands, memory, channels = self.bands, self.memory, len(self.signal.band_gains)
        neighbours = np.roll(np.arange(channels), -1)
        power = (bands * bands).reshape(1, channels * BANDS, -1).mean(axis=2, keepdims=False)
        shared = (bands * bands[neighbours]).mean(axis=1, keepdims=True).reshape(1, -1)
        sums, span = np.concatenate([power, shared], axis=1), 1
        while span < self.column_steps:
            sums, span = sums + memory.delayed(sums, span), 2 * span
        power, shared = np.split(sums, [channels * BANDS], axis=1)
        own = np.repeat(np.eye(channels, dtype=np.float32), BANDS, axis=0) / BANDS
        correlations = shared / np.sqrt((power @ own) * (power @ own[:, neighbours]) + 1e-20)
        features = column_features(power * (self.signal.band_gains.reshape(1, -1) / span), correlations)
        return memory.keep("held", np.where(self.fault > 0, memory.recall("held", features.shape[1]), features))

    def delay(self, values: Array, columns: int) -> Array:
        return self.memory.delayed(values, columns * self.column_steps)
