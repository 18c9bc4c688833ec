"""Reads angle channels as targets and as the truth for scoring. No model ever gets them as an input."""

import logging
import math

import numpy as np

from emgvision.arrays import Array
from emgvision.recording import Channel, Recording, channel_key

log = logging.getLogger(__name__)

MIN_RANGE_DEG = 1e-3


def joint_angles(recording: Recording, times_s: Array) -> dict[str, Array]:
    """Each usable angle channel in degrees, by its name. A value is NaN where the channel is missing.

    Args:
        recording: Its flat angle channels, and those in an unknown unit, are left out with a warning.
        times_s: The times at which to read them.
    """
    found = {}
    for channel in recording.of_kind("angle"):
        if (degrees := _degrees(channel, recording)) is not None:
            stored_s = np.arange(len(degrees)) / channel.rate_hz
            last_s = stored_s[-1] + 2 / channel.rate_hz
            found[channel.name] = np.where(times_s <= last_s, np.interp(times_s, stored_s, degrees), np.nan).astype("f")
    return found


def angle_table(angles: dict[str, Array], names: tuple[str, ...], length: int) -> Array:
    """[`length`, names] of the `angles` that are called `names`, with NaN for those that are lacking."""
    by_key = {channel_key(name): values for name, values in angles.items()}
    table = np.full((length, len(names)), np.nan, np.float32)
    for column, name in enumerate(names):
        table[:, column] = by_key.get(channel_key(name), np.nan)
    return table


def _degrees(channel: Channel, recording: Recording) -> Array | None:
    values, where = np.array(channel.samples[:], np.float64), f'"{channel.name}" in {recording.path}'
    present = np.isfinite(values)
    if channel.unit not in ("deg", "rad", None):
        log.warning("%s is in %s, and not in degrees or radians, so it is left out.", where, channel.unit)
        return None
    if not present.any() or np.ptp(values[present]) < MIN_RANGE_DEG:
        log.warning("%s is flat, so it is left out. Check the angle sensor.", where)
        return None
    if channel.unit == "rad":
        values = np.degrees(values)
    elif np.abs(values[present]).max() <= 2 * math.pi and channel.unit is None:
        log.warning('%s states no unit and stays under 6.3. If it is in radians, put "(rad)" after its name.', where)
    unwrapped = np.unwrap(values[present], period=360)
    if np.ptp(unwrapped - values[present]) > 180:
        log.warning("%s wraps around, as from 180° to -180°. It is made continuous.", where)
        # The turn is chosen so that the middle lies from -90° to 270°, and all recordings near 180° so agree.
        values[present] = unwrapped - 360 * math.floor((np.median(unwrapped) + 90) / 360)
    return np.where(present, values, np.nan)
