"""Cards 2 and 3: what they store for the column head, a small network that read the image's lanes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emgvision.arrays import Array
from emgvision.events import Combination, membership_of
from emgvision.model.card import Card
from emgvision.model.files import read_part

MAX_LAG = 256


@dataclass(frozen=True, eq=False)
class Layers:
    """A small causal network on columns. Each middle layer reads a column and the one that lies its lag before.

    Attributes:
        lags: In columns, one for each middle layer.
        weights: [inputs, outputs] of the first, each middle and the last layer. They are stored in half precision.
        biases: [outputs] of the same.
    """

    lags: tuple[int, ...]
    weights: tuple[Array, ...]
    biases: tuple[Array, ...]

    def __post_init__(self) -> None:
        width = len(self.biases[0])
        shapes = [(len(self.weights[0]), width), *[(2 * width, width)] * len(self.lags), (width, len(self.biases[-1]))]
        fits = [w.shape for w in self.weights] == shapes and [b.shape for b in self.biases] == [s[1:] for s in shapes]
        if not fits or not all(0 < lag <= MAX_LAG for lag in self.lags):
            raise ValueError("layers that don't fit each other")


@dataclass(frozen=True, eq=False)
class ColumnModel:
    """The column head.

    Attributes:
        combinations: The sets of motions that it can tell. The first are the motions alone, in the classes' order.
        motions: Gives a logit for each combination, then for `other`, then for rest.
        angles: Only in older cards. Gives each angle channel's angle, then each motion's peak angle, in degrees.
        centroids: [motions, features]: the mean while each motion is held alone, in training. Card 2 has none.
    """

    combinations: tuple[Combination, ...]
    motions: Layers
    angles: Layers | None = None
    centroids: Array | None = None

    def __post_init__(self) -> None:
        if len(self.motions.biases[-1]) != len(self.combinations) + 2:
            raise ValueError("a column head that doesn't fit its motions")

    @cached_property
    def membership(self) -> Array:
        """[combinations, classes]: 1 where a combination holds a motion."""
        return membership_of(self.combinations, 1 + max(map(max, self.combinations)))


def head_of(card: Card) -> ColumnModel:
    return read_part(card.older["columns"], ColumnModel)


def angle_limits_deg(card: Card) -> tuple[Array, Array]:
    """The least and the greatest training value of each angle channel, and of each motion's peak."""
    peaks = [(0.0, card.angles.max_deg.get(motion, 0.0)) for motion in card.classes]
    low, high = np.array([*card.angles.spans_deg.values(), *peaks], np.float32).T
    return low, high
