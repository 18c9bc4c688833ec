"""The true angles that a calibration offers: those of its tables, and those of its angle channels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emgvision.arrays import Array
from emgvision.data.excursion import LOOK_BACK_S, NEUTRAL_DEG, channel_excursion_deg
from emgvision.data.joint_angles import angle_table, joint_angles
from emgvision.dsp.moments import COLUMN_S
from emgvision.events import Event
from emgvision.model.angles import event_columns
from emgvision.model.card import Card
from emgvision.recording import Recording, channel_key

LEAST_SHARE, MOST_SHARE = 0.2, 1.5  # of a motion's mean and of its largest training angle, between which one is used


@dataclass(frozen=True)
class KnownAngle:
    """What is known of one movement.

    Attributes:
        peak_deg: Its peak angle, or NaN.
        problem: Why an angle that it has is not used.
    """

    peak_deg: float = math.nan
    problem: str | None = None


def known_angles(recording: Recording, events: Sequence[Event], card: Card) -> list[KnownAngle]:
    """The true angle of each of the `events` of `recording`, if it is plausible for the model with this `card`."""
    times_s = (np.arange(int(recording.duration_s / COLUMN_S)) + 1) * COLUMN_S
    curves = angle_table(joint_angles(recording, times_s), card.angle_channels, len(times_s))
    channels = {channel_key(channel.name): channel for channel in recording.of_kind("angle")}
    found = []
    for event in events:
        peak_deg, (name, sign) = event.angle_deg, card.angles.motion_channels.get(event.motion, ("", 0))
        change_deg = sign * _change_deg(curves[:, card.angle_channels.index(name)], event) if name else math.nan
        if peak_deg is None and math.isfinite(change_deg):
            peak_deg = channel_excursion_deg(channels[channel_key(name)], event.onset_s, event.end_s)
        if change_deg < -NEUTRAL_DEG and event.angle_deg is None:
            problem = f'"{name}" moves the other way than in training. Turn the sensor round, or change its sign.'
        elif peak_deg is None or not card.angles.are_measured(event.motion):
            found.append(KnownAngle())
            continue
        else:
            problem = _implausible(peak_deg, *usual_and_largest_deg(card, event.motion))
        where = f"The angle of {event.motion} at {event.onset_s:.1f} s of {recording.path.name} is not used: {problem}"
        found.append(KnownAngle(problem=where) if problem or peak_deg is None else KnownAngle(peak_deg))
    return found


def usual_and_largest_deg(card: Card, motion: str) -> tuple[float, float]:
    """The mean and the largest training angle of `motion`. Where `card` has only its curve, that range serves."""
    if motion in card.angles.mean_deg:
        return card.angles.mean_deg[motion], card.angles.max_deg[motion]
    return room_deg(card, motion) / 2, float(np.ptp(card.angles.spans_deg[card.angles.motion_channels[motion][0]]))


def room_deg(card: Card, motion: str) -> float:
    """How far from rest the curve of the model with this `card` can go, in the direction of `motion`."""
    name, sign = card.angles.motion_channels[motion]
    return sign * (card.angles.spans_deg[name][sign > 0] - card.angles.rest_deg.get(name, 0))


def _change_deg(curve: Array, event: Event) -> float:
    """From where the joint was before `event` to the furthest that it gets in it, with its sign."""
    columns = event_columns(event)
    before, moving = curve[max(0, columns.start - round(LOOK_BACK_S / COLUMN_S)) : columns.start + 1], curve[columns]
    if np.isnan(before).all() or np.isnan(moving).all():
        return math.nan
    changes = moving - np.nanmedian(before)
    return float(changes[np.nanargmax(np.abs(changes))])


def _implausible(peak_deg: float, usual_deg: float, largest_deg: float) -> str:
    low, high = LEAST_SHARE * usual_deg, MOST_SHARE * largest_deg
    if peak_deg < 0:
        return f"{peak_deg:g} has the wrong sign. Give the excursion, above zero."
    if peak_deg < low <= math.degrees(peak_deg) <= high:
        return f"{peak_deg:g} seems to be in radians. Give degrees."
    if not low <= peak_deg <= high:
        return f"{peak_deg:g}° is far from training's {usual_deg:.0f}°. Give {low:.0f}° to {high:.0f}°, or train on it."
    return ""
