"""The one way from a trace to its events.

The boxes give them. In a sitting that was calibrated the decider names them, and with no boxes it does both.
"""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from emgvision.arrays import Array
from emgvision.detection.naming import named_events
from emgvision.detection.reading import Reading, read_columns
from emgvision.events import Event, spans_s
from emgvision.imaging.trace import Trace, dead_channels, missing_ticks
from emgvision.model.angles.stored import StoredAngles
from emgvision.model.boxes.votes import Votes
from emgvision.model.card import Card
from emgvision.model.fit import Fit

# The boxes' weight in whether the arm moves. The decider's share is too small to make a movement where no box is.
BOX_SHARE = 0.75
_LEAST_MOVEMENTS = 4  # one or two odd movements say nothing about the sensors
_REGAINED_DB = 6.0  # of a resting level: a gain that has doubled or halved


class Found(NamedTuple):
    """What was found in a trace.

    Attributes:
        events: The motions.
        scores: [ticks, classes].
        unknown: The movements that are none of the model's motions, each under its likeliest one's name.
        reading: The decider's, where it was asked.
        is_lost: Whether the profile was found not to fit, and was left out.
        angles_deg: [columns, angle channels], where the model gives any.
    """

    events: list[Event]
    scores: Array
    unknown: Sequence[Event] = ()
    reading: Reading | None = None
    is_lost: bool = False
    angles_deg: Array | None = None


class EventReader:
    """Reads one recording's trace, for the person with this fit. With no fit, the boxes alone are read."""

    def __init__(self, trace: Trace, card: Card, fit: Fit | None, confidence: float) -> None:
        self._trace, self._card, self._fit, self._confidence = trace, card, fit, confidence
        self._missing = missing_ticks(trace)

    def events(self, votes: Votes | None) -> Found:
        """No joint moves in a stored recording. So where the profile does not fit one, the boxes name its motions."""
        fit = self._fit
        if not (votes and fit and fit.profile):
            return self._boxed(votes) if votes else self._named(self._reading(), None)
        if fit.profile_from == "others" or (fit.boxes_know and dead_channels(self._trace).any()):
            return self._boxed(votes)
        reading = self._reading()
        found = self._named(reading, votes) if fit.profile_from == "sitting" else self._marked(reading, votes)
        if fit.boxes_know and is_lost(found, fit):
            return self._boxed(votes)._replace(reading=reading, is_lost=True)
        # A movement that is like no motion may get no box. It is still reported.
        spans = spans_s([*found.events, *found.unknown])
        is_unboxed = fit.profile_from == "sitting" and not fit.boxes_know  # then the decider has read it alone already
        unknown = () if is_unboxed else self._named(reading, None).unknown
        unseen = [one for one in unknown if not ((spans[:, 0] < one.end_s) & (one.onset_s < spans[:, 1])).any()]
        return found._replace(unknown=sorted([*found.unknown, *unseen], key=lambda event: event.onset_s))

    def with_angles(self, found: Found) -> Found:
        """Add the peak angles and the curve, where the model has those."""
        if not (self._fit and self._card.angles.peaks) or self._trace.moments is None:
            return found
        angles = StoredAngles(self._trace, self._card, self._fit)
        events, unknown = angles.with_peaks(found.events), angles.with_peaks(found.unknown)
        return found._replace(events=events, unknown=unknown, angles_deg=angles.curve())

    def _reading(self) -> Reading:
        assert self._fit is not None
        assert self._fit.profile is not None
        return read_columns(self._trace, self._card, self._fit.profile)

    def _boxed(self, votes: Votes) -> Found:
        tick_s = self._card.signal_encoding("The model").tick_s
        return Found(votes.events(self._card.classes, tick_s, self._missing, self._confidence), votes.scores.T)

    def _marked(self, reading: Reading, votes: Votes) -> Found:
        """The boxes' events, less those that the decider finds unknown.

        In a later sitting all movements look strange to it. So it is believed only as far as it knows the recording's
        usual one; or, with too few to tell, where it is surer than the box is. If most are unknown, `is_lost` says so.
        """
        found = self._boxed(votes)
        margins = np.array([reading.margin(event) for event in found.events])
        if len(margins) < _LEAST_MOVEMENTS:
            needed: Array | float = np.array([event.score for event in found.events], float)
        else:
            needed = 1 + usual if (usual := np.median(margins)) < 0 else 0
        is_unknown = margins > needed
        known, unknown = (list(compress(found.events, chosen)) for chosen in (~is_unknown, is_unknown))
        return found._replace(events=known, unknown=unknown, reading=reading)

    def _named(self, reading: Reading, votes: Votes | None) -> Found:
        card, share = self._card, BOX_SHARE if votes and self._fit and self._fit.boxes_know else 0.0
        votes = votes or Votes(len(self._trace), len(card.classes), card.groups)
        edges = votes.edges.max(axis=0) * bool(share)
        events, unknown, scores = named_events(reading, votes, share, edges, card, self._missing, self._confidence)
        return Found(events, scores, unknown, reading)


def is_lost(found: Found, fit: Fit) -> bool:
    """Whether a recording no longer fits its profile: its electrodes have shifted, or many movements are unknown."""
    rest = found.reading.rest if found.reading else None
    if rest is not None and fit.has_shifted(rest):
        return True
    # Where a sensor's gain has changed, only the motions that use it are unknown.
    is_regained = rest is not None and np.abs(fit.rest_change(rest)[0]).max() > _REGAINED_DB
    return is_mostly_unknown(found, unknown_counts=2 if is_regained else 1)


def is_mostly_unknown(found: Found, unknown_counts: int = 1) -> bool:
    """Whether the unknown movements, each of which `unknown_counts` so many times, are as many as the motions."""
    known, unknown = len(found.events), len(found.unknown)
    return known + unknown >= _LEAST_MOVEMENTS and unknown * unknown_counts >= known
