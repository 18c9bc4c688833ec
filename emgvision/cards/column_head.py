"""What a model stores for its column head."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from emgvision.arrays import Array
from emgvision.cards.json_arrays import array_from_json, array_to_json
from emgvision.overlaps import Combination, membership_of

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

    def to_json(self) -> dict[str, Any]:
        return {
            "lags": list(self.lags),
            "weights": [array_to_json(weight, "<f2") for weight in self.weights],
            "biases": [array_to_json(bias) for bias in self.biases],
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        weights, biases = (tuple(map(array_from_json, stored[key])) for key in ("weights", "biases"))
        return cls(tuple(map(int, stored["lags"])), weights, biases)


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

    def to_json(self) -> dict[str, Any]:
        return {
            "combinations": [list(labels) for labels in self.combinations],
            "motions": self.motions.to_json(),
            "angles": self.angles and self.angles.to_json(),
            "centroids": None if self.centroids is None else array_to_json(self.centroids),
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        combinations = tuple(tuple(map(int, labels)) for labels in stored["combinations"])
        motions, angles = Layers.from_json(stored["motions"]), stored["angles"] and Layers.from_json(stored["angles"])
        return cls(
            combinations, motions, angles, array_from_json(stored["centroids"]) if stored.get("centroids") else None
        )
