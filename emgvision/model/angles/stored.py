"""The angles of a stored recording."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emgvision.arrays import Array
from emgvision.boxes import Boxes
from emgvision.dsp.moments import COLUMN_S
from emgvision.events import Event
from emgvision.imaging.geometry import heights_px, spans_px
from emgvision.imaging.stack import COLUMN_TICKS
from emgvision.imaging.trace import Painter, Trace, columns_at
from emgvision.model.angles.curve import corrected, estimated_curve, event_reach_deg, steadied_curve, within_training
from emgvision.model.angles.peak import are_compound, event_levels_db, peak_angles_deg, range_angles_deg
from emgvision.model.card import Card
from emgvision.model.fit import Fit

log = logging.getLogger(__name__)

_ESTIMATED = {"angle_source": "estimated from effort"}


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


def settle_angles(boxes: Boxes, card: Card, full_height_px: float) -> Boxes:
    """Give those `boxes` that have no angle one from `card`'s ranges, by their height over `full_height_px`."""
    if not card.angles.ranges_deg:
        return boxes
    estimates = range_angles_deg(card, heights_px(boxes)[:, None] / full_height_px)[np.arange(len(boxes)), boxes.labels]
    is_estimated = np.array([card.angles.is_from_range(motion) for motion in card.classes])[boxes.labels]
    return replace(boxes, angles_deg=np.where(is_estimated, estimates, boxes.angles_deg))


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
