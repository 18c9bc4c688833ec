"""The controller's state: one flat vector, and the named pieces in it."""

from collections.abc import Mapping
from itertools import accumulate

import numpy as np

from emgvision.arrays import Array


class StepMemory:
    """What one step recalls from the step before, and keeps for the next. Every piece is zeros at the start.

    Args:
        state: [1, size]. With None, every piece is zeros; that is how a first run finds the `sizes`.
        sizes: The size of each piece, by name, in their order in the state.
    """

    def __init__(self, state: Array | None = None, sizes: Mapping[str, int] | None = None) -> None:
        self.sizes = dict(sizes or {})
        self._pieces: dict[str, Array] = {}
        if state is not None:
            pieces = np.split(state, list(accumulate(self.sizes.values()))[:-1], axis=1)
            self._pieces = dict(zip(self.sizes, pieces, strict=True))
        self._kept: dict[str, list[Array]] = {}
        self._delays = 0

    def recall(self, name: str, size: int = 1) -> Array:
        """Give the piece called `name`, as [1, size]."""
        self.sizes.setdefault(name, size)
        return self._pieces[name] if self._pieces else np.zeros((1, size), np.float32)

    def keep(self, name: str, values: Array) -> Array:
        """Store `values` as the piece called `name`, and give them back."""
        self._kept[name] = [values.reshape(1, -1)]
        return values

    def delayed(self, values: Array, steps: int) -> Array:
        """Give `values` [1, n] as they were `steps` steps ago. Calls must come in the same order at every step."""
        self._delays += 1
        name, size = f"delay {self._delays}", values.shape[1]
        oldest = self.recall(name, size)
        if steps > 1:
            self._kept[name] = [self.recall(f"{name}, newer", (steps - 1) * size), values]
            self._kept[f"{name}, newer"] = []
        else:
            self._kept[name] = [values]
        return oldest

    def next_state(self) -> Array:
        """Join all that was kept."""
        return np.concatenate([part for name in self.sizes for part in self._kept[name]], axis=1)
