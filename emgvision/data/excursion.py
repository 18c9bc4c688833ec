"""Reads a motion's peak angle from a recording's angle channels."""

import numpy as np

from emgvision.arrays import Array
from emgvision.events import DEGREES_OF_FREEDOM, degree_of_freedom
from emgvision.recording import Channel, Recording

LOOK_BACK_S = 1.0  # a muscle can take most of this to stand out of the rest, while its joint is already moving
NEUTRAL_DEG = 5.0  # a relaxed joint settles within about this much of its neutral position
_SMOOTH_S = 0.1


def excursion_deg(recording: Recording, onset_s: float, end_s: float, motion: str) -> float | None:
    """Measure how far a joint gets from where it set out. None where there is no angle channel.

    Args:
        recording: A recording with its angle channels.
        onset_s: The start of the muscles' burst.
        end_s: Its end.
        motion: Its name, which picks the channel. It may be a guess, so where that joint moves under half as far as
            another, the other is taken. But where each channel is called `JOINT angle`, its joint must have one.
    """
    joint, excursions = degree_of_freedom(motion).split()[0].casefold(), []
    names = {channel.name.casefold() for channel in recording.of_kind("angle")}
    if joint in DEGREES_OF_FREEDOM and names <= {f"{other} angle" for other in DEGREES_OF_FREEDOM if other != joint}:
        return None
    for channel in recording.of_kind("angle"):
        if (
            channel.unit in ("deg", "rad", None)
            and (degrees := channel_excursion_deg(channel, onset_s, end_s)) is not None
        ):
            preference = 2 if joint in channel.name.casefold() else 1
            excursions.append((preference * degrees, degrees))
    return round(max(excursions)[1], 1) if excursions else None


def channel_excursion_deg(channel: Channel, onset_s: float, end_s: float) -> float | None:
    """Measure the excursion in one angle `channel`, from `onset_s` to `end_s`. None where it has no values there.

    A joint that sets out from the sensor's zero is measured from there, as a range of motion is.
    """
    before, moving = _degrees(channel, onset_s - LOOK_BACK_S, onset_s), _degrees(channel, onset_s, end_s)
    if not len(moving):
        return None
    before = np.append(before, moving[0])
    # The muscle may be late, so the joint's start is its furthest point from the peak in the time before the onset.
    size = min(len(before), max(1, round(_SMOOTH_S * channel.rate_hz)))
    before = np.convolve(before, np.full(size, 1 / size), "valid")
    # Of the two directions, the motion's is that in which the joint ends up further from where it was.
    usual = np.median(before)
    is_rising = moving.max() - usual > usual - moving.min()
    start, peak = (before.min(), moving.max()) if is_rising else (before.max(), moving.min())
    is_from_neutral = abs(start) <= NEUTRAL_DEG < abs(peak) / 2
    return float(abs(peak) if is_from_neutral else abs(peak - start))


def _degrees(channel: Channel, start_s: float, stop_s: float) -> Array:
    values = np.asarray(
        channel.samples[max(0, round(start_s * channel.rate_hz)) : max(0, round(stop_s * channel.rate_hz))]
    )
    values = values[np.isfinite(values)].astype(np.float64)
    return np.degrees(values) if channel.unit == "rad" else values
