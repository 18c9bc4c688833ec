"""All that a model knows of one person and sitting, and how a signal may come to differ from that."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, field
from typing import Any, Literal

import numpy as np

from emgvision.arrays import Array
from emgvision.dsp.levels import usual_rms
from emgvision.dsp.moments import (
    BANDS,
    NEPERS_PER_DB,
    amplified,
    band_powers,
    channels_in,
    correlations_of,
    places_of_channels,
)
from emgvision.events import Combination
from emgvision.imaging.trace import Gains
from emgvision.model.verdict import Verdict

STATISTICS = 6  # the numbers that a profile has of how each motion's examples spread
DRIFT_DB = 10.0  # more than a relaxed arm's posture changes its resting level by
SHIFTED_CORRELATION = 0.25  # the mean change between neighbours at rest. Within a sitting it stays under 0.1.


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


@dataclass(frozen=True)
class Correction:
    """The line from a motion's estimated angles to the true ones of a calibration.

    Attributes:
        estimated_deg: The mean estimate.
        true_deg: The mean true angle.
        scale: The true degrees for each further degree of the estimate.
    """

    estimated_deg: float = 0.0
    true_deg: float = 0.0
    scale: float = 1.0

    def __post_init__(self) -> None:
        if not all(0 <= value < math.inf for value in astuple(self)):
            raise ValueError("an impossible correction of an angle")


@dataclass(frozen=True, eq=False)
class AngleCalibration:
    """How the angles of one person and sitting differ from those of the training.

    Attributes:
        gains: [channels]: factors on the signal, after the person's gains. Those follow the effort of a calibration,
            and these take that back. None leaves the signal as it is.
        peaks: The correction of each motion's peak angle.
        curves: That of the curve, on the side of rest to which each motion takes it.
    """

    gains: Array | None = None
    peaks: Mapping[str, Correction] = field(default_factory=dict)
    curves: Mapping[str, Correction] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Fit:
    """The result of fitting a model to one person. A card stores it as it is.

    Attributes:
        gains: Their scale, and the order of their sensors.
        profile: Where their rest and motions lie. Baselines, and models of images, have none.
        profile_from: What it was fitted to: this person's training recordings, a later sitting, or other people.
        verdict: What is known of how well it fits.
        angles: The calibration of their angles.
        is_calibration: Whether it was made after the training, or with none.
        boxes_know: Whether the box network tells this person's motions apart.
        whose: Where it came from, in words.
        older: The parts that only the fits of older cards have, as they were stored. `legacy` reads them.
    """

    gains: Gains
    profile: Profile | None = None
    profile_from: Literal["training", "sitting", "others"] = "others"
    verdict: Verdict = field(default_factory=Verdict)
    angles: AngleCalibration = field(default_factory=AngleCalibration)
    is_calibration: bool = False
    boxes_know: bool = True
    whose: str = ""
    older: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        values, order = self.gains.values, self.gains.order
        if values.shape[1:] != (BANDS,) or not (np.isfinite(values) & (values > 0)).all():
            raise ValueError("gains must be positive, and one for each band")
        if order and sorted(order) != list(range(len(values))):
            raise ValueError("the sensors' order must hold each once")

    @property
    def has_profile(self) -> bool:
        """Whether a step graph can be made of it. The methods below need that."""
        return self.profile is not None

    @property
    def rest(self) -> Array:
        """The features at rest."""
        assert self.profile is not None
        return self.profile.rest

    @property
    def level_count(self) -> int:
        """How many of the features, from the first on, are levels."""
        return len(self.gains.values)

    def motion_centroids(self, labels: Sequence[int]) -> list[Array]:
        """The features of those of the `labels` that it knows, each in the smallest combination that holds it."""
        assert self.profile is not None
        held = self.profile.combinations
        chosen = {label: at for at in sorted(range(len(held)), key=lambda at: -len(held[at])) for label in held[at]}
        return [self.profile.centroids[0, at] for at in sorted({chosen[label] for label in labels if label in chosen})]

    def band_rms(self, features: Array, gains: Array) -> Array:
        """[rows, sensors, bands]: the RMS that has these `features` [rows, features], at a source's `gains`."""
        return np.sqrt(band_powers(features)) * usual_rms(gains)[self.gains.places, None]

    def correlations(self, features: Array) -> Array:
        """[sensors, sensors]: the correlations among one column's `features`."""
        return correlations_of(features)

    def rest_change(self, features: Array) -> tuple[Array, float]:
        """Say how `features` at rest differ from its own rest.

        Returns:
            The change of each sensor's level in dB, in the source's order; and that of the mean correlation between
            neighbouring sensors.
        """
        neighbours = np.roll(correlations_of(features) - correlations_of(self.rest), -1, axis=1).diagonal()
        return (features - self.rest)[: self.level_count] / NEPERS_PER_DB, float(neighbours.mean())

    def angle_moments(self, moments: Array) -> Array:
        """Bring `moments` [columns, moments] to the order and the gains at which the angles were learned."""
        if not self.gains.order and self.angles.gains is None:
            return moments
        factors = np.ones(moments.shape[1], np.float32)
        if self.gains.order:
            places = places_of_channels(len(self.gains.values), np.array(self.gains.order))
            moments, factors = moments.transpose(1, 0)[places.clip(0)].transpose(1, 0), factors * (places >= 0)
        return moments * (factors if self.angles.gains is None else amplified(factors, self.angles.gains))

    def has_shifted(self, rest: Array) -> bool:
        """Whether the features at `rest` show that the electrodes no longer lie as they did."""
        return abs(self.rest_change(rest)[1]) > SHIFTED_CORRELATION

    def drift(self, rest: Array | None, is_unknown: bool, channels: Sequence[str]) -> str | None:
        """How a signal differs from the fit, in words, or None.

        Args:
            rest: [features] at rest, where enough rest has been seen.
            is_unknown: Whether most of its movements are unknown.
            channels: The name of each sensor.
        """
        if rest is not None:
            if self.has_shifted(rest):
                return "neighbouring sensors hear each other otherwise, as when electrodes have shifted"
            changes_db = self.rest_change(rest)[0]
            if np.abs(changes_db).max() > DRIFT_DB:
                worst = int(np.abs(changes_db).argmax())
                return f"{channels[worst]} rests at a far {'higher' if changes_db[worst] > 0 else 'lower'} level"
        return "most of its movements are unknown" if is_unknown else None
