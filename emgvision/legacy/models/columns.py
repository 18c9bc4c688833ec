"""Card 2, and the first form of card 3: the events and the angles of a stored recording."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from emgvision.arrays import Array
from emgvision.calibration.verdict import has_shifted
from emgvision.cards.card import Card
from emgvision.control.column_head import delayed, levels_of, run_layers, smoothed, trace_features
from emgvision.control.rules import MOVING
from emgvision.detection.column_reader import ColumnReader
from emgvision.detection.columns import LEAST_REST_COLUMNS, Columns
from emgvision.detection.found import Found
from emgvision.dsp.moments import BANDS
from emgvision.events import Event
from emgvision.legacy.models.distances import novelty_score
from emgvision.legacy.models.fit import Card2Fit
from emgvision.legacy.models.motions import read_motions
from emgvision.legacy.models.peak_angles import with_blended_angle
from emgvision.legacy.models.profile import Card2Profile, angle_limits_deg

_CHANGED_BELS = 0.3  # within a sitting, a resting level stays within about 3 dB
_JUDGED_S = 2.5


@dataclass(frozen=True, eq=False)
class Card2Columns(Columns):
    """Columns that were read with a `profile` of card 2, which judges whole movements for whether they are unknown.

    Attributes:
        features: The column head's, as they were read.
        smooth: Those smoothed, and NaN where a channel is missing.
    """

    profile: Card2Profile = field(kw_only=True)
    features: Array = field(kw_only=True)
    smooth: Array = field(kw_only=True)

    def is_unknown(self, event: Event, card: Card) -> bool:
        if super().is_unknown(event, card):
            return True
        features = self.smooth[self.steady(event, card)]
        if not len(features := features[~np.isnan(features[:, 0])]):
            return False
        # Other joints may move while this one is held. It is then judged part by part.
        parts = max(1, round(event.duration_s / _JUDGED_S)) if len(set(card.groups)) > 1 else 1
        means = np.array([part.mean(axis=0) for part in np.array_split(features, min(parts, len(features)))])
        return bool(np.median(novelty_score(means, self.profile)) > 1)

    def unknown_score(self, event: Event, activity: float) -> float:
        return event.score or 0


class Card2Reader(ColumnReader):
    """A `ColumnReader` for those cards."""

    def with_angles(self, found: Found) -> Found:
        card, columns = self._card, found.columns
        if not (columns and card.columns and card.columns.angles):
            return super().with_angles(found)
        if isinstance(columns, Card2Columns):
            features, smooth = columns.features, columns.smooth
        else:
            features, has_all = self._features()
            smooth = np.where(has_all, smoothed(features, delayed), np.nan)
        degrees = run_layers(card.columns.angles, features, delayed).clip(*angle_limits_deg(card))
        events, unknown = (
            [with_blended_angle(event, columns.steady(event, card), degrees, smooth, card) for event in own]
            for own in (found.events, found.unknown)
        )
        return found._replace(events=events, unknown=unknown, angles_deg=degrees[:, : len(card.angle_channels)])

    def _choose(self, joined: Callable[[Columns], Found]) -> Found:
        if not isinstance(fit := self._fit, Card2Fit):
            return super()._choose(joined)
        first = joined(columns := self._columns(fit.own_profile))
        if columns.rest is not None and not has_shifted(columns.rest, fit) and len(first.unknown) > len(first.events):
            second = joined(self._columns(fit.own_profile, columns.rest))
            if len(second.events) > max(len(first.events), len(second.unknown)):
                return second
        return self._unless_drifted(first, joined)

    def _features(self) -> tuple[Array, Array]:
        features, whole = trace_features(self._trace)
        return features, smoothed(whole[:, None].astype(np.float32), delayed) == 1

    def _columns(self, profile: Card2Profile, rest: Array | None = None) -> Card2Columns:
        """Given the `rest` that a first reading found, it takes other resting levels for other gains."""
        model, (features, has_all) = self._card.columns, self._features()
        assert model is not None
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
            rest,
            profile=profile,
            features=features,
            smooth=smooth,
        )
