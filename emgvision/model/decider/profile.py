"""What a model stores for its decider: a profile of each person, and the decider's weights."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from emgvision.arrays import Array
from emgvision.dsp.moments import channels_in
from emgvision.events import Combination

EVIDENCE_SIZE, STATISTICS = 142, 6  # the numbers that the decider reads of each motion, and those of its examples
MAX_LAG_S = 2.0
# Every decider is the shipped one or has been tuned from it, so every file that holds one carries this.
DECIDER_NOTICE = (
    "This holds emgvision's decider, under the MIT licence. It was trained on public recordings: BioPatRec's, by Max "
    "Ortiz-Catalan, Rickard Branemark and Bo Hakansson (2013), github.com/biopatrec/biopatrec; those of the "
    "contributors to github.com/aljazfrancic/myo-readings-dataset (MIT); and those of Kanoga and others (2020, 2021), "
    "github.com/Suguru55 (Apache-2.0). The BioPatRec project is under the LGPL-3.0, and its data state no licence of "
    "their own. Judge for your own use whether that reaches weights trained on them, and keep this notice with them."
)


@dataclass(frozen=True, eq=False)
class Profile:
    """Where one person's rest and motions lie among the features of a column, and how far they spread.

    Attributes:
        combinations: The sets of motions that it has examples of, by their places in the model's classes.
        rest: [features]: the median at rest.
        centroids: [3, combinations, features]: the mean while each is held, in its first moments, and at light effort.
        others: [kinds, features]: the centroids of movements to ignore.
        pauses: [kinds, features]: those of the pauses between the motions, with their postures and their swings back.
        whitening: [features, features], lower triangular. It makes the distances Mahalanobis distances.
        statistics: [combinations, STATISTICS]: the spreads within and between repetitions and at rest.
        variants: [n, combinations, features]: the held centroids of other sittings, arm positions and recordings.
            A combination that has fewer repeats its own.
    """

    combinations: tuple[Combination, ...]
    rest: Array
    centroids: Array
    others: Array
    pauses: Array
    whitening: Array
    statistics: Array
    variants: Array = field(default_factory=lambda: np.empty(0, np.float32))

    def __post_init__(self) -> None:
        size = len(self.rest)
        count, arrays = len(self.combinations), (self.centroids, self.whitening, self.statistics)
        fits = [one.shape for one in arrays] == [(3, count, size), (size, size), (count, STATISTICS)]
        fits &= not len(self.variants) or self.variants.shape[1:] == (count, size)
        if not (
            fits and self.others.shape[1:] == self.pauses.shape[1:] == (size,) and count and all(self.combinations)
        ):
            raise ValueError("a profile whose parts don't fit each other")

    @property
    def channels(self) -> int:
        return channels_in(len(self.rest))

    def motions(self, classes: Sequence[str]) -> tuple[str, ...]:
        """Those of the model's `classes` that it has examples of."""
        return tuple(classes[label] for label in sorted({label for labels in self.combinations for label in labels}))

    @property
    def rises(self) -> Array:
        """[combinations, channels]: how far each level rises over rest in a held motion, as a log of power."""
        return (self.centroids[0] - self.rest)[:, : self.channels]


@dataclass(frozen=True, eq=False)
class DeciderWeights:
    """The decider's layers. Each is [inputs + 1, outputs], with its bias as the last row.

    Attributes:
        lags_s: How far each middle layer looks back.
        first: From a motion's evidence to its hidden values.
        middle: From those, their earlier values and their maximum over all motions, to what is added to them.
        motion: From a motion's hidden values to its logit.
        shared: From their maximum over all motions to the logits of an unknown movement and of rest.
        activation: From a motion's hidden values to the logit that its muscles are among those that work.
    """

    lags_s: tuple[float, ...]
    first: Array
    middle: tuple[Array, ...]
    motion: Array
    shared: Array
    activation: Array

    def __post_init__(self) -> None:
        width = self.first.shape[1]
        shapes = [layer.shape for layer in (*self.middle, self.motion, self.shared, self.activation)]
        fits = shapes == [*[(3 * width + 1, width)] * len(self.lags_s), (width + 1, 1), (width + 1, 2), (width + 1, 1)]
        if not fits or len(self.first) != EVIDENCE_SIZE + 1 or not all(0 < lag_s <= MAX_LAG_S for lag_s in self.lags_s):
            raise ValueError("layers that don't fit each other")

    @property
    def layers(self) -> list[Array]:
        return [self.first, *self.middle, self.motion, self.shared, self.activation]

    @classmethod
    def of_layers(cls, lags_s: Sequence[float], layers: Sequence[Array]) -> Self:
        first, *middle, motion, shared, activation = layers
        return cls(tuple(lags_s), first, tuple(middle), motion, shared, activation)
