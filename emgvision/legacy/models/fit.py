"""Card 2: the fit to a person. A calibration with labels replaces it with one of today's."""

from dataclasses import dataclass, field, replace

import numpy as np

from emgvision.arrays import Array
from emgvision.cards.card import Card, person_key
from emgvision.control.column_head import levels_of
from emgvision.control.fit import Fit
from emgvision.imaging.trace import Gains
from emgvision.legacy.models.profile import Card2Profile, profiles_of

_NO_LIMIT = 1e9


@dataclass(frozen=True, eq=False)
class Card2Fit(Fit):
    """A `Fit` that has its `own_profile`, and none for the decider."""

    own_profile: Card2Profile = field(kw_only=True)

    @classmethod
    def stored(cls, card: Card, person: str | None, *, warn: bool = True) -> Fit:
        fit = Fit.stored(card, person, warn=warn)
        if card.common_profile or not (profiles := profiles_of(card)):
            return fit
        profile = profiles.get(person_key(person), profiles[None])
        if card.is_stranger(person):  # at an average person's gains, every motion of theirs would be unknown
            profile = replace(profile, limit=_NO_LIMIT, others=profile.others[:0])
        return cls(**vars(fit), own_profile=profile)

    @classmethod
    def common(cls, card: Card, gains: Gains) -> Fit:
        fit, profile = Fit.common(card, gains), profiles_of(card).get(None)
        return fit if card.common_profile or not profile else cls(**vars(fit), own_profile=profile)

    def stored_in(self, card: Card) -> Card:
        return replace(card, older={**card.older, "median_profile": self.own_profile.to_json()})

    @property
    def has_profile(self) -> bool:
        return True

    @property
    def rest(self) -> Array:
        return self.own_profile.rest

    @property
    def level_count(self) -> int:
        return self.gains.values.size

    def motion_centroids(self, classes: int) -> list[Array]:
        return list(self.own_profile.centres[:classes])

    def band_rms(self, features: Array, gains: Array) -> Array:
        return (10 ** (levels_of(features) / 2) / gains)[:, self.gains.places]

    def correlations(self, features: Array) -> Array:
        return np.eye(len(self.gains.values))

    def rest_change(self, features: Array) -> tuple[Array, float]:
        change = features - self.rest
        return 10 * levels_of(change).mean(axis=1)[self.gains.places], float(change[self.level_count :].mean())
