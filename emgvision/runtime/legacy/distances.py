"""Card 2: how far a column lies from a person's own examples.

A motion is a line from rest through its centre, since a lighter or a rising contraction keeps its direction. Its first
moments have a line of their own.
"""

import numpy as np

from emgvision.arrays import Array
from emgvision.data.model_parts import LegacyProfile
from emgvision.dsp.moments import BANDS
from emgvision.runtime.columns.features import PER_CHANNEL

# Places along a motion's line, where rest is 0 and the usual effort is 1. The features are logarithms, so for a motion
# that rises 20 dB over rest, LIGHT is 40 % of the usual amplitude and STRONG is twice it.
RISING, LIGHT, STRONG = 0.15, 0.6, 1.3
_TINY = 1e-6


class Lines:
    """A profile's lines, and the `features` [columns, features] measured against them.

    Distances are squared, in standard deviations, and averaged over the features.
    """

    def __init__(self, features: Array, profile: LegacyProfile) -> None:
        whitening, self._count = profile.whitening / np.float32(np.sqrt(len(profile.rest))), len(profile.centres)
        directions = (np.vstack([profile.centres, profile.onsets, profile.others]) - profile.rest) @ whitening
        self._lengths = np.square(directions).sum(axis=1) + np.float32(_TINY)
        position = (features - profile.rest) @ whitening
        self.from_rest = (position * position).sum(axis=1, keepdims=True)
        self._places = position @ (directions.T / self._lengths)
        self._from_lines = self.from_rest - self._places * self._places * self._lengths

    def distances(self, least_place: float) -> Array:
        """Give [columns, lines]: the distance from each line between `least_place` and STRONG."""
        beyond = self._places - self._places.clip(least_place, STRONG)
        return self._from_lines + beyond * beyond * self._lengths

    def from_motions(self, least_place: float) -> Array:
        """Give [columns, combinations]: the distance from each one's nearer line, from `least_place` on."""
        distances = self.distances(least_place)
        return np.minimum(distances[:, : self._count], distances[:, self._count : 2 * self._count])


def rises_db(profile: LegacyProfile) -> Array:
    """Give [combinations, channels]: how far each muscle's level rises over rest, for this `profile`."""
    channels = len(profile.rest) // PER_CHANNEL
    return 10 * (profile.centres - profile.rest)[:, : channels * BANDS].reshape(-1, channels, BANDS).mean(axis=2)


def strangeness(means: Array, profile: LegacyProfile) -> Array:
    """Give [movements, 1], which is over 1 for an unknown one: too far from every motion, or nearer to an `other`.

    Args:
        means: [movements, features]: the mean features of each.
        profile: The person.
    """
    distances, motion_lines = Lines(means, profile).distances(LIGHT), 2 * len(profile.centres)
    nearest = distances[:, :motion_lines].min(axis=1, keepdims=True)
    if not len(profile.others):
        return nearest * (1 / profile.limit)
    return nearest / distances[:, motion_lines:].min(axis=1, keepdims=True).clip(_TINY, profile.limit)
