"""Card 2: how far a column lies from a person's own examples.

A motion is an axis from rest through its centre, since a lighter or a rising contraction keeps its direction. Its first
moments have an axis of their own.
"""

import numpy as np

from emgvision.arrays import Array
from emgvision.legacy.models.head_network import levels_of
from emgvision.legacy.models.profile import Card2Profile

# Places along a motion's axis, where rest is 0 and the usual effort is 1. The features are logarithms, so for a motion
# that rises 20 dB over rest, LIGHT is 40 % of the usual amplitude and STRONG is twice it.
RISING, LIGHT, STRONG = 0.15, 0.6, 1.3
_TINY = 1e-6


class ClassAxes:
    """A profile's axes, and the `features` [columns, features] measured against them.

    Distances are squared, in standard deviations, and averaged over the features.
    """

    def __init__(self, features: Array, profile: Card2Profile) -> None:
        whitening, self._count = profile.whitening / np.float32(np.sqrt(len(profile.rest))), len(profile.centres)
        directions = (np.vstack([profile.centres, profile.onsets, profile.others]) - profile.rest) @ whitening
        self._lengths = np.square(directions).sum(axis=1) + np.float32(_TINY)
        position = (features - profile.rest) @ whitening
        self.from_rest = (position * position).sum(axis=1, keepdims=True)
        self._positions = position @ (directions.T / self._lengths)
        self._from_axes = self.from_rest - self._positions * self._positions * self._lengths

    def distances(self, least_position: float) -> Array:
        """[columns, axes]: the distance from each axis between `least_position` and STRONG."""
        beyond = self._positions - self._positions.clip(least_position, STRONG)
        return self._from_axes + beyond * beyond * self._lengths

    def from_motions(self, least_position: float) -> Array:
        """[columns, combinations]: the distance from each one's nearer axis, from `least_position` on."""
        distances = self.distances(least_position)
        return np.minimum(distances[:, : self._count], distances[:, self._count : 2 * self._count])


def rises_db(profile: Card2Profile) -> Array:
    """[combinations, channels]: how far each muscle's level rises over rest, for this `profile`."""
    return 10 * levels_of(profile.centres - profile.rest).mean(axis=2)


def novelty_score(means: Array, profile: Card2Profile) -> Array:
    """[movements, 1], which is over 1 for an unknown one: too far from every motion, or nearer to an `other`.

    Args:
        means: [movements, features]: the mean features of each.
        profile: The person.
    """
    distances, motion_axes = ClassAxes(means, profile).distances(LIGHT), 2 * len(profile.centres)
    nearest = distances[:, :motion_axes].min(axis=1, keepdims=True)
    if not len(profile.others):
        return nearest * (1 / profile.limit)
    return nearest / distances[:, motion_axes:].min(axis=1, keepdims=True).clip(_TINY, profile.limit)
