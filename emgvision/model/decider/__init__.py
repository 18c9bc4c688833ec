"""The decider: from moments and a profile to evidence, and from that to probabilities."""

from typing import Protocol

from emgvision.arrays import Array


class History(Protocol):
    """Access to earlier columns, so that the same code reads a stored recording and is traced into a live step.

    The first axis of all values is time. Before the start they are zeros.
    """

    def earlier(self, values: Array, seconds: float) -> Array:
        """`values` as they were this many `seconds` before."""

    def averaged(self, values: Array, seconds: float) -> Array:
        """The exponential moving average of `values`, with a time constant of `seconds`."""
