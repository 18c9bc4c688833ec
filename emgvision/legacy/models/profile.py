"""Card 2: a person's profile, among the features of the column head."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from emgvision.arrays import Array
from emgvision.cards.card import Card
from emgvision.cards.json_arrays import array_from_json, array_to_json


@dataclass(frozen=True, eq=False)
class Card2Profile:
    """Where a person's motions lie among the column head's features, and their spread.

    Attributes:
        rest: [features] at rest.
        centres: [combinations, features] while each is held.
        onsets: The same for the first moments of each, which are unlike the rest of it.
        others: [kinds, features] of the movements to ignore.
        whitening: [features, features]. It turns a difference of features into standard deviations.
        limit: The rejection threshold. A movement whose mean is further than this from every motion is unknown.
        network_weight: The weight of the network's log odds between the motions, beside that of the distances.
    """

    rest: Array
    centres: Array
    onsets: Array
    others: Array
    whitening: Array
    limit: float
    network_weight: float = 1.0

    def __post_init__(self) -> None:
        count = len(self.rest)
        fits = (
            self.centres.shape[1:] == self.others.shape[1:] == (count,)
            and self.onsets.shape == self.centres.shape
            and self.whitening.shape == (count, count)
        )
        if not fits or not all(0 <= value < math.inf for value in (self.limit, self.network_weight)):
            raise ValueError("a profile whose parts don't fit each other")

    def to_json(self) -> dict[str, Any]:
        values = {part.name: getattr(self, part.name) for part in fields(self)}
        return {name: array_to_json(v) if isinstance(v, np.ndarray) else float(v) for name, v in values.items()}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        values: dict[str, Any] = {
            name: array_from_json(value) if isinstance(value, Mapping) else float(value)
            for name, value in stored.items()
        }
        return cls(**values)


def profiles_of(card: Card) -> dict[str | None, Card2Profile]:
    """Give those of `card`, by person. The common one is under None."""
    stored = {None: card.older.get("median_profile"), **card.older.get("profiles", {})}
    return {person: Card2Profile.from_json(one) for person, one in stored.items() if one}


def angle_limits_deg(card: Card) -> tuple[Array, Array]:
    """Give the least and the greatest training value of each angle channel of `card`, and of each motion's peak."""
    peaks = [(0.0, card.max_angles_deg.get(motion, 0.0)) for motion in card.classes]
    low, high = np.array([*card.angle_ranges_deg.values(), *peaks], np.float32).T
    return low, high
