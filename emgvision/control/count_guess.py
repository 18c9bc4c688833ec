"""Finds out whether a signal of no stated kind is in whole counts, in the same way for chunks of any size."""

from collections.abc import Callable

import numpy as np

from emgvision.arrays import Array
from emgvision.control.rules import START_S
from emgvision.control.stream_controller import StreamController
from emgvision.decision import Decision


class CountGuess:
    """A signal is in counts if its first second holds whole numbers alone, and not only zeros.

    Nothing is commanded in that second. Until it is over, or a fraction comes, the signal is taken to be in counts.

    Args:
        start: Makes a controller, for counts or not.
        rate_hz: The signal's rate.
    """

    def __init__(self, start: Callable[[bool], StreamController], rate_hz: float) -> None:
        self._start, self._left = start, int(START_S * rate_hz)
        self._controller: StreamController | None = None
        self._head: list[Array] = []

    def push(self, samples: Array) -> list[Decision]:
        """The decisions that `samples` [channels, n] complete."""
        decisions: list[Decision] = []
        if self._left:
            head = np.nan_to_num(samples[:, : self._left])
            has_fraction = (head != np.rint(head)).any(axis=0)
            whole = int(has_fraction.argmax()) if has_fraction.any() else head.shape[1]
            if whole:
                self._controller = self._controller or self._start(True)
                self._head.append(samples[:, :whole].copy())
                decisions += self._controller.push(self._head[-1])
            samples, self._left = samples[:, whole:], 0 if has_fraction.any() else self._left - whole
            if not self._left and (has_fraction.any() or not any(np.nan_to_num(one).any() for one in self._head)):
                self._controller = self._start(False)
                for earlier in self._head:
                    list(self._controller.push(earlier))  # their decisions have been given
        assert self._controller is not None
        return [*decisions, *self._controller.push(samples)] if samples.size else decisions
