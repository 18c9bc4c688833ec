"""Card 2: the fit to a person. A calibration with labels replaces it with one of today's."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from emgvision.arrays import Array
from emgvision.legacy.models.head_network import levels_of
from emgvision.legacy.models.profile import Card2Profile
from emgvision.model.files import read_part
from emgvision.model.fit import Fit

_NO_LIMIT = 1e9


class Card2Fit(Fit):
    """A `Fit` that has a profile among the column head's features, and none for the decider."""

    @cached_property
    def own_profile(self) -> Card2Profile:
        profile = read_part(self.older["profile"], Card2Profile)
        if self.profile_from == "others" and not self.is_calibration:
            # At an average person's gains, every motion of a stranger's would be unknown.
            return replace(profile, limit=_NO_LIMIT, others=profile.others[:0])
        return profile

    @property
    def has_profile(self) -> bool:
        return True

    @property
    def rest(self) -> Array:
        return self.own_profile.rest

    @property
    def level_count(self) -> int:
        return self.gains.values.size

    def motion_centroids(self, labels: Sequence[int]) -> list[Array]:
        return list(self.own_profile.centres[list(labels)])

    def band_rms(self, features: Array, gains: Array) -> Array:
        return (10 ** (levels_of(features) / 2) / gains)[:, self.gains.places]

    def correlations(self, features: Array) -> Array:
        return np.eye(len(self.gains.values))

    def rest_change(self, features: Array) -> tuple[Array, float]:
        change = features - self.rest
        return 10 * levels_of(change).mean(axis=1)[self.gains.places], float(change[self.level_count :].mean())
