"""The controller's state: one flat vector, and the named pieces in it."""

from collections.abc import Mapping
from itertools import accumulate

import numpy as np

from emgvision.arrays import Array
from emgvision.model.decider.network import newest_share

FEATURES = "features"  # the piece that holds the newest features, of the kind that the profile has
MOST_STEPS = 1 << 20  # counters stop here, so that they stay exact in float32 for ever


class StepMemory:
    """What one step recalls from the step before, and keeps for the next. Every piece is zeros at the start.

    It is the `History` of a live step. Calls must come in the same order at every step.

    Args:
        step_s: The time of a step.
        state: [1, size]. With None, every piece is zeros; that is how a first run finds the `sizes`.
        sizes: The size of each piece, by name, in their order in the state.
    """

    def __init__(self, step_s: float, state: Array | None = None, sizes: Mapping[str, int] | None = None) -> None:
        self.step_s, self.sizes = step_s, dict(sizes or {})
        self._pieces = {} if state is None else pieces_of(state, self.sizes)
        self._kept: dict[str, list[Array]] = {}
        self._delays = 0

    def recall(self, name: str, size: int = 1) -> Array:
        """The piece called `name`, as [1, `size`]."""
        self.sizes.setdefault(name, size)
        return self._pieces[name] if self._pieces else np.zeros((1, size), np.float32)

    def keep(self, name: str, values: Array) -> Array:
        """Store `values` as the piece called `name`, and give them back."""
        self._kept[name] = [values.reshape(1, -1)]
        return values

    def delayed(self, values: Array, steps: int) -> Array:
        """`values` [1, n] as they were `steps` steps ago."""
        self._delays += 1
        name, size = f"delay {self._delays}", values.shape[1]
        oldest = self.recall(name, size)
        if steps > 1:
            self._kept[name] = [self.recall(f"{name}, newer", (steps - 1) * size), values]
            self._kept[f"{name}, newer"] = []
        else:
            self._kept[name] = [values]
        return oldest

    def earlier(self, values: Array, seconds: float) -> Array:
        """`values` [1, ...] as they were this many `seconds` before."""
        return self.delayed(values.reshape(1, -1), int(whole_steps(seconds, self.step_s))).reshape(*values.shape)

    def averaged(self, values: Array, seconds: float) -> Array:
        """The exponential moving average of `values` [1, n], with a time constant of `seconds`."""
        self._delays += 1
        before = self.recall(name := f"average {self._delays}", values.shape[1])
        return self.keep(name, before + newest_share(self.step_s, seconds) * (values - before))

    def next_state(self) -> Array:
        """Join all that was kept."""
        return np.concatenate([part for name in self.sizes for part in self._kept[name]], axis=1)


def pieces_of(state: Array, sizes: Mapping[str, int]) -> dict[str, Array]:
    """Split `state` [1, size] into its pieces by name, which have these `sizes`. Those of an array are views of it."""
    return dict(zip(sizes, np.split(state, list(accumulate(sizes.values()))[:-1], axis=1), strict=True))


def whole_steps(seconds: float | Array, step_s: float) -> Array:
    """The number of steps of `step_s` that is nearest to `seconds`, and at least 1. A half rounds down.

    Times are counted in whole steps, which are exact in any runtime. Sums of seconds would tie with their limits.
    """
    return np.maximum(np.ceil(np.round(np.asarray(seconds, np.float64) / step_s, 3) - 0.5), 1).astype(np.float32)


def count_while(condition: Array, name: str, memory: StepMemory) -> Array:
    """The steps for which `condition` [1, n] has held without a break. `name` is its piece of the `memory`."""
    before = memory.recall(name, condition.shape[1])
    return memory.keep(name, np.where(condition, np.minimum(before + 1, MOST_STEPS), 0))
