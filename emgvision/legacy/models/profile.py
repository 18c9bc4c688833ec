"""Card 2: a person's profile, among the features of the column head."""

import math
from dataclasses import dataclass

from emgvision.arrays import Array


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
