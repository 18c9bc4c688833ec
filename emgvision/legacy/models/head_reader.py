"""Card 3: the events of a stored recording, from the boxes, the decider and the column head together."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from emgvision.arrays import blocks, softmax
from emgvision.detection.by_decider import Reading, named_events, read_columns
from emgvision.detection.reader import EventReader, Found, is_lost
from emgvision.imaging.trace import Trace, dead_channels
from emgvision.legacy.models.cards import TRUSTED_WEIGHT
from emgvision.legacy.models.head import ColumnModel, head_of
from emgvision.legacy.models.head_network import delayed, run_layers, trace_features
from emgvision.model.boxes.votes import Votes
from emgvision.model.fit import Fit

_BOX_SHARE = 0.6


class HeadReader(EventReader):
    """Reads with the column head where the fit was stored with one. A new calibration is read as any other is."""

    def events(self, votes: Votes | None) -> Found:
        if not (votes and self._fit and self._fit.older):
            return super().events(votes)
        return self._with_head(votes, self._fit)

    @cached_property
    def _head(self) -> ColumnModel:
        return head_of(self._card)

    @cached_property
    def _head_alone(self) -> Reading:
        return head_reading(self._trace, self._head, self._card.signal_encoding("The model").tick_s)

    def _with_head(self, votes: Votes, fit: Fit) -> Found:
        if fit.profile_from == "others" or (dead_channels(self._trace).any() and fit.boxes_know):
            return self._joined(self._head_alone, votes)
        weight = fit.older["network_weight"]
        return self._unless_lost(self._joined(self._with_decider(fit, weight), votes, weight), votes, fit)

    def _unless_lost(self, found: Found, votes: Votes, fit: Fit) -> Found:
        if found.reading and fit.boxes_know and is_lost(found, fit):
            return self._joined(replace(self._head_alone, rest=found.reading.rest), votes)._replace(is_lost=True)
        return found

    def _joined(self, reading: Reading, votes: Votes, weight: float = 1.0) -> Found:
        share, edges = _BOX_SHARE * weight, votes.edges.max(axis=0) * (weight >= TRUSTED_WEIGHT)
        events, unknown, scores = named_events(
            reading, votes, share, edges, self._card, self._missing, self._confidence
        )
        return Found(events, scores, unknown, reading)

    def _with_decider(self, fit: Fit, weight: float) -> Reading:
        """The head is joined in with its `weight`, which says how far it knows this sitting."""
        assert fit.profile is not None
        own, head = read_columns(self._trace, self._card, fit.profile), self._head_alone.combinations
        theirs, moving = dict(zip(self._head.combinations, head.T, strict=True)), head.sum(axis=1, keepdims=True)
        named = [theirs.get(labels, moving[:, 0] / len(theirs)) for labels in fit.profile.combinations]
        shares = own.combinations * np.stack(named, axis=1).clip(1e-6) ** weight
        activity = (own.combinations.sum(axis=1, keepdims=True) + weight * moving) / (1 + weight)
        return replace(own, combinations=shares / shares.sum(axis=1, keepdims=True).clip(1e-30) * activity)


def head_reading(trace: Trace, head: ColumnModel, tick_s: float) -> Reading:
    """Run the column head over a trace, with no profile."""
    layers, features = head.motions, trace_features(trace)[0]
    found = np.empty((len(features), len(layers.biases[-1])), np.float32)
    for rows in blocks(len(features)):
        first = max(0, rows.start - sum(layers.lags))  # as far back as the layers reach
        found[rows] = softmax(run_layers(layers, features[first : rows.stop], delayed))[rows.start - first :]
    return Reading(found[:, :-2], head.membership, found[:, -2] - found[:, :-2].sum(axis=1), tick_s)
