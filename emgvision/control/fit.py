"""How a model is fitted to one person."""

from dataclasses import dataclass, field, replace

import numpy as np

from emgvision.arrays import Array
from emgvision.cards.angles import AngleCalibration
from emgvision.cards.card import Card, person_key
from emgvision.cards.decider import DeciderWeights, Profile
from emgvision.cards.verdict import Verdict
from emgvision.control.decider import shipped_decider
from emgvision.control.evidence import band_powers, correlations_of
from emgvision.dsp.envelopes import usual_rms
from emgvision.dsp.moments import NEPERS_PER_DB
from emgvision.imaging.trace import Gains


@dataclass(frozen=True, eq=False)
class Fit:
    """A model's gains and profile for one person.

    Attributes:
        gains: The person's gains.
        whose: Where they came from, in words.
        bias: What to add to each class's log odds, in a model with no column head.
        profile: The person's profile.
        verdict: What is known of how well it fits.
        network_weight: How far the boxes and the column head know this sitting, from 0 to 1.
        is_average: Whether the profile is only an average of other people's.
        angles: The calibration of the angles.
    """

    gains: Gains
    whose: str
    bias: Array | None = None
    profile: Profile | None = None
    verdict: Verdict = field(default_factory=Verdict)
    network_weight: float = 1.0
    is_average: bool = False
    angles: AngleCalibration = field(default_factory=AngleCalibration)

    @classmethod
    def stored(cls, card: Card, person: str | None, *, warn: bool = True) -> "Fit":
        """Give the fit that `card` has stored for `person`. Unless `warn` is off, it logs where that is another's."""
        assert card.median_gains is not None
        gains, whose = card.gains_of(person) if warn else (card.people.get(person_key(person), card.median_gains), "")
        profile, verdict = card.profile_of(person), card.verdict_for(person)
        return Fit(
            gains, whose, None, profile, verdict, card.network_weight, card.is_stranger(person), card.angle_calibration
        )

    @classmethod
    def common(cls, card: Card, gains: Gains) -> "Fit":
        """Give the profile that `card` has for anybody, with these `gains`."""
        return Fit(gains, "", None, card.common_profile, Verdict(), card.network_weight, card.is_stranger(None))

    def stored_in(self, card: Card) -> Card:
        """Give `card` with this fit's profile as its common one."""
        return replace(card, decider=decider_of(card), common_profile=self.profile)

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

    def motion_centroids(self, classes: int) -> list[Array]:
        """Give the features of those of the `classes` that it knows, each in the smallest combination that holds it."""
        assert self.profile is not None
        held = self.profile.combinations
        chosen = {label: at for at in sorted(range(len(held)), key=lambda at: -len(held[at])) for label in held[at]}
        return [self.profile.centroids[0, at] for at in sorted(set(chosen.values()))]

    def band_rms(self, features: Array, gains: Array) -> Array:
        """Give [rows, sensors, bands]: the RMS that has these `features` [rows, features], at a source's `gains`."""
        return np.sqrt(band_powers(features)) * usual_rms(gains)[self.gains.places, None]

    def correlations(self, features: Array) -> Array:
        """Give [sensors, sensors]: the correlations among one column's `features`."""
        return correlations_of(features)

    def rest_change(self, features: Array) -> tuple[Array, float]:
        """Say how `features` at rest differ from its own rest.

        Returns:
            The change of each sensor's level in dB, in the source's order; and that of the mean correlation between
            neighbouring sensors.
        """
        neighbours = np.roll(correlations_of(features) - correlations_of(self.rest), -1, axis=1).diagonal()
        return (features - self.rest)[: self.level_count] / NEPERS_PER_DB, float(neighbours.mean())


def decider_of(card: Card) -> DeciderWeights:
    """Give the decider of the model with this `card`. One that was stored with none gets the shipped one."""
    return card.decider or shipped_decider()
