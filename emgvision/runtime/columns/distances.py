"""How far a column lies from a person's own examples.

A motion is a line from rest through its centre, since a lighter or a rising contraction keeps its direction.
"""

import numpy as np

from emgvision.arrays import Array
from emgvision.data.model_parts import Profile

# Places along a motion's line, where rest is 0 and the usual effort is 1. The features are logarithms.
RISING, LIGHT, STRONG = 0.15, 0.6, 1.3


class Lines:
    """A profile's lines, and the `features` [columns, features] measured against them."""

    def __init__(self, features: Array, profile: Profile) -> None:
        whitening = profile.whitening / np.float32(np.sqrt(len(profile.rest)))  # so that a usual distance is about 1
        directions = (profile.centres - profile.rest) @ whitening
        self._lengths = np.square(directions).sum(axis=1) + np.float32(1e-6)
        position = (features - profile.rest) @ whitening
        self.from_rest = (position * position).sum(axis=1, keepdims=True)
        self._places = position @ (directions.T / self._lengths)
        self._from_lines = self.from_rest - self._places * self._places * self._lengths

    def distances(self, least_place: float) -> Array:
        """Give the squared distance [columns, centres] from each line, between `least_place` and STRONG."""
        beyond = self._places - self._places.clip(least_place, STRONG)
        return self._from_lines + beyond * beyond * self._lengths
