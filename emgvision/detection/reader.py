"""The one way from a trace to its events.

The boxes give them. In a sitting that was calibrated the decider names them, and with no boxes it does both.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from emgvision.arrays import Array
from emgvision.detection.by_decider import Reading, named_events, read_columns
from emgvision.dsp.moments import COLUMN_S
from emgvision.events import Event, spans_s
from emgvision.imaging.geometry import spans_px
from emgvision.imaging.stack import COLUMN_TICKS
from emgvision.imaging.trace import Painter, Trace, columns_at, dead_channels, missing_ticks
from emgvision.model.angles import (
    are_compound,
    corrected,
    estimated_curve,
    event_levels_db,
    event_reach_deg,
    peak_angles_deg,
    range_angles_deg,
    steadied_curve,
    within_training,
)
from emgvision.model.boxes.votes import Votes
from emgvision.model.card import Card
from emgvision.model.fit import Fit

log = logging.getLogger(__name__)

# The boxes' weight in whether the arm moves. The decider's share is too small to make a movement where no box is.
BOX_SHARE = 0.75
_LEAST_MOVEMENTS = 4  # one or two odd movements say nothing about the sensors
_REGAINED_DB = 6.0  # of a resting level: a gain that has doubled or halved
_ESTIMATED = {"angle_source": "estimated from effort"}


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


class StoredAngles:
    """The angles of one `trace`, with its moments, by the regression of `card` for the person with this `fit`."""

    def __init__(self, trace: Trace, card: Card, fit: Fit) -> None:
        assert trace.moments is not None
        self._card, self._calibration, self._ticks = card, fit.angles, len(trace)
        self._moments = fit.angle_moments(trace.moments)
        self._degrees = estimated_curve(self._moments, card) if card.angles.curve and len(self._moments) else None
        if self._degrees is not None and np.isnan(self._degrees).all():
            log.warning("The joints' curves need a signal from every sensor, and are left out.")
            self._degrees = None

    def with_peaks(self, events: Sequence[Event]) -> list[Event]:
        """Give the `events` their peak angles."""
        if not events:
            return []
        card, labels = self._card, np.array([self._card.classes.index(event.motion) for event in events])
        levels, reach_deg = event_levels_db(self._moments, events), event_reach_deg(self._degrees, events, card)
        degrees = peak_angles_deg(
            levels, reach_deg[:, None], labels, are_compound(events)[:, None], card, self._calibration.peaks
        )
        return [
            replace(event, angle_deg=angle_deg) if event.motion in card.angles.mean_deg else event
            for event, angle_deg in zip(events, degrees[:, 0].tolist(), strict=True)
        ]

    def curve(self) -> Array | None:
        """[columns, angle channels] at the end of each of the image's columns, if the model has a curve."""
        if self._degrees is None:
            return None
        degrees = steadied_curve(corrected(self._degrees, self._card, self._calibration.curves))
        degrees = within_training(degrees, self._card)
        column_s = COLUMN_TICKS * self._card.signal_encoding("The model").tick_s
        times_s, own_s = (
            (np.arange(self._ticks // COLUMN_TICKS) + 1) * column_s,
            (np.arange(len(degrees)) + 1) * COLUMN_S,
        )
        return np.column_stack([np.interp(times_s, own_s, own) for own in degrees.T])


def with_estimated_angles(events: Sequence[Event], trace: Trace, painter: Painter, card: Card) -> list[Event]:
    """Mark the `events` whose angles come from `card`'s ranges. With no box, `painter` measures `trace` for one."""
    marked = []
    for event in events:
        if card.angles.is_from_range(event.motion):
            if event.angle_deg is None:
                first, stop = np.rint(spans_px([event], painter.encoding.tick_s)[0]).astype(int)
                tallest_px = painter.heights_px(
                    columns_at(trace.values, np.array([first]), painter, stop - first)
                ).max()
                degrees = range_angles_deg(card, np.array([[tallest_px / painter.baseline_px]]))
                event = replace(event, angle_deg=float(degrees[0, card.classes.index(event.motion)]))
            event = replace(event, extra=_ESTIMATED)
        marked.append(event)
    return marked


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
