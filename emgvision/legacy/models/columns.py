"""Card 2, and the first form of card 3: the events and the angles of a stored recording."""

from dataclasses import dataclass, field

import numpy as np

from emgvision.arrays import Array
from emgvision.detection.by_decider import LEAST_REST_COLUMNS, Reading, steady_columns
from emgvision.detection.reader import Found
from emgvision.dsp.moments import BANDS
from emgvision.events import Event
from emgvision.legacy.models.distances import novelty_score
from emgvision.legacy.models.fit import Card2Fit
from emgvision.legacy.models.head import angle_limits_deg
from emgvision.legacy.models.head_network import delayed, levels_of, run_layers, smoothed, trace_features
from emgvision.legacy.models.head_reader import HeadReader
from emgvision.legacy.models.motions import read_motions
from emgvision.legacy.models.peak_angles import with_blended_angle
from emgvision.legacy.models.profile import Card2Profile
from emgvision.model.boxes.votes import Votes
from emgvision.model.decider.network import MOVING
from emgvision.model.fit import Fit

_CHANGED_BELS = 0.3  # within a sitting, a resting level stays within about 3 dB
_JUDGED_S = 2.5


@dataclass(frozen=True, eq=False)
class Card2Columns(Reading):
    """Columns that were read with a `profile` of card 2, which judges whole movements for whether they are unknown.

    Attributes:
        features: The column head's, as they were read.
        smooth: Those smoothed, and NaN where a channel is missing.
        has_groups: Whether motions may come together.
    """

    profile: Card2Profile = field(kw_only=True)
    features: Array = field(kw_only=True)
    smooth: Array = field(kw_only=True)
    has_groups: bool = field(kw_only=True)

    def is_unknown(self, event: Event) -> bool:
        if super().is_unknown(event):
            return True
        features = self.smooth[self.steady(event)]
        if not len(features := features[~np.isnan(features[:, 0])]):
            return False
        # Other joints may move while this one is held. It is then judged part by part.
        parts = max(1, round(event.duration_s / _JUDGED_S)) if self.has_groups else 1
        means = np.array([part.mean(axis=0) for part in np.array_split(features, min(parts, len(features)))])
        return bool(np.median(novelty_score(means, self.profile)) > 1)

    def unknown_score(self, event: Event, activity: float) -> float:
        return event.score or 0


class Card2Reader(HeadReader):
    """A `HeadReader` that also knows those cards."""

    def with_angles(self, found: Found) -> Found:
        card, columns, tick_s = self._card, found.reading, self._card.signal_encoding("The model").tick_s
        if not (self._fit and self._head.angles):
            return super().with_angles(found)
        if isinstance(columns, Card2Columns):
            features, smooth = columns.features, columns.smooth
        else:
            features, has_all = self._features()
            smooth = np.where(has_all, smoothed(features, delayed), np.nan)
        degrees = run_layers(self._head.angles, features, delayed).clip(*angle_limits_deg(card))
        events, unknown = (
            [
                with_blended_angle(event, steady_columns(event, tick_s, len(degrees)), degrees, smooth, card)
                for event in own
            ]
            for own in (found.events, found.unknown)
        )
        return found._replace(events=events, unknown=unknown, angles_deg=degrees[:, : len(card.angle_channels)])

    def _with_head(self, votes: Votes, fit: Fit) -> Found:
        if not isinstance(fit, Card2Fit):
            return super()._with_head(votes, fit)
        first = self._joined(columns := self._columns(fit.own_profile), votes)
        if columns.rest is not None and not fit.has_shifted(columns.rest) and len(first.unknown) > len(first.events):
            second = self._joined(self._columns(fit.own_profile, columns.rest), votes)
            if len(second.events) > max(len(first.events), len(second.unknown)):
                return second
        return self._unless_lost(first, votes, fit)

    def _features(self) -> tuple[Array, Array]:
        features, whole = trace_features(self._trace)
        return features, smoothed(whole[:, None].astype(np.float32), delayed) == 1

    def _columns(self, profile: Card2Profile, rest: Array | None = None) -> Card2Columns:
        """Given the `rest` that a first reading found, it takes other resting levels for other gains."""
        model, (features, has_all) = self._head, self._features()
        if rest is not None:
            changes = (levels_of(rest) - levels_of(profile.rest)).mean(axis=1)
            features[:, : changes.size * BANDS] -= np.repeat(changes * (np.abs(changes) > _CHANGED_BELS), BANDS)
        reading = read_motions(features, model, profile, delayed, has_all.astype(np.float32))
        moving, other = reading.combinations.sum(axis=1), reading.other[:, 0]
        if rest is None and (is_rest := has_all[:, 0] & (moving + other < MOVING)).sum() >= LEAST_REST_COLUMNS:
            rest = np.median(reading.features[is_rest], axis=0)
        smooth = np.where(has_all, reading.features, np.nan)
        return Card2Columns(
            reading.combinations,
            model.membership,
            other - moving,
            self._card.signal_encoding("The model").tick_s,
            rest,
            profile=profile,
            features=features,
            smooth=smooth,
            has_groups=len(set(self._card.groups)) > 1,
        )
