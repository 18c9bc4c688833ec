"""Chooses whom to believe about a stored recording's columns: the decider, or the column head alone."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from emgvision.calibration.network_fit import KNOWS_SITTING
from emgvision.calibration.verdict import has_shifted
from emgvision.cards.card import Card
from emgvision.control.angles.stored import StoredAngles
from emgvision.control.fit import Fit
from emgvision.detection.column_events import join_events
from emgvision.detection.columns import Columns, decider_columns, network_columns
from emgvision.detection.found import Found
from emgvision.detection.window_votes import Votes
from emgvision.imaging.trace import Trace, dead_channels, missing_ticks

_LEAST_MOVEMENTS = 4  # one or two odd movements say nothing about the sensors
_REGAINED_DB = 6.0  # of a resting level: a gain that has doubled or halved


class ColumnReader:
    """Reads the `trace` of a recording, for the model with this `card` and the person with this `fit`."""

    def __init__(self, trace: Trace, card: Card, fit: Fit) -> None:
        self._trace, self._card, self._fit = trace, card, fit

    def events(self, votes: Votes, confidence: float) -> Found:
        """Find the motions that score at least `confidence`, with the `votes` of the boxes, if there are any.

        No joint moves in a stored recording. So where one no longer fits its profile, the column head names them.
        """

        def joined(columns: Columns) -> Found:
            events, unknown, scores = join_events(votes, columns, self._card, missing_ticks(self._trace), confidence)
            return Found(events, [], scores, unknown, columns)

        return self._choose(joined)

    def with_angles(self, found: Found) -> Found:
        """Give what was `found` its peak angles and its curve, where the model has those."""
        if not self._card.peaks or self._trace.moments is None:
            return found
        angles = StoredAngles(self._trace, self._card, self._fit)
        events, unknown = angles.with_peaks(found.events), angles.with_peaks(found.unknown)
        return found._replace(events=events, unknown=unknown, angles_deg=angles.curve())

    @cached_property
    def _network(self) -> Columns | None:
        return network_columns(self._trace, self._card) if self._card.columns else None

    def _choose(self, joined: Callable[[Columns], Found]) -> Found:
        fit, network = self._fit, self._network
        if network and (fit.is_average or (dead_channels(self._trace).any() and self._trusts_network)):
            return joined(network)
        return self._unless_drifted(joined(decider_columns(self._trace, self._card, fit, network)), joined)

    def _unless_drifted(self, found: Found, joined: Callable[[Columns], Found]) -> Found:
        rest = found.columns.rest if found.columns else None
        is_shifted = rest is not None and has_shifted(rest, self._fit)
        # Where a sensor's gain has changed, only the motions that use it are unknown.
        is_regained = rest is not None and np.abs(self._fit.rest_change(rest)[0]).max() > _REGAINED_DB
        is_lost = is_shifted or is_mostly_unknown(len(found.events), len(found.unknown), is_regained=is_regained)
        if is_lost and self._trusts_network and self._network:
            return joined(replace(self._network, rest=rest, network_alone=True))
        return found

    @property
    def _trusts_network(self) -> bool:
        return self._fit.network_weight >= KNOWS_SITTING**2


def is_mostly_unknown(known: int, unknown: int, *, is_regained: bool = False) -> bool:
    """Say whether a recording with these numbers of `known` and `unknown` movements no longer fits its profile.

    That takes half of them unknown; or a third, if a sensor also rests as if it `is_regained`.
    """
    return known + unknown >= _LEAST_MOVEMENTS and unknown * (2 if is_regained else 1) >= known
