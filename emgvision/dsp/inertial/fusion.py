"""One sensor's orientation, from its accelerometer and gyroscope or from its quaternions, with their faults named."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d
from scipy.spatial.transform import Rotation
from vqf import offlineVQF

from emgvision.arrays import Array, runs
from emgvision.dsp.inertial.axes import RATE_HZ
from emgvision.errors import DataError
from emgvision.io.channels.inertial import ORIENTATION, InertialSensor
from emgvision.recording import Channel, channel_key

GRAVITY = 9.81
LEAST_RATE_HZ = 20.0  # an arm's movements reach about 5 Hz
BRIDGED_S = 0.06  # a few lost packets. An arm's speed hardly changes within them.
LEAST_STRETCH_S = 2.0  # the fusion takes about this long to find the vertical
_IN_G = {
    "g": 1.0,
    "mg": 1e-3,
    **dict.fromkeys(("m/s^2", "m/s2", "m/s²", "m/s/s"), 1 / GRAVITY),
    "mm/s^2": 1e-3 / GRAVITY,
}
_IN_DEG_S = {**dict.fromkeys(("deg/s", "°/s", "dps", "deg/sec", "degrees/s"), 1.0), "rad/s": float(np.degrees(1))}
_GRAVITY_RANGE = (0.7, 1.4)  # of the median size of the acceleration, in g. Units differ by ten times or more.
# How far gravity turns in the accelerometer, for how far the gyroscope says. The arm's own acceleration adds to that.
_TURN_RANGE = (0.25, 4.0)
_LEAST_CORRELATION, _LEAST_TURN_DEG_S = 0.6, 2.0  # from which the two can be compared, and a bias is not all that shows
_SMOOTH_S = 0.15
_FASTEST_DEG_S = 2500.0  # over the range of any gyroscope that is worn
_CLIPPED_S, _LEAST_RANGE_DEG_S = 0.03, 30.0  # for how long a gyroscope stays at its very end; and the least such end
_UNIT_SLACK = 0.05  # of a quaternion's length


class Fused(NamedTuple):
    """`rotations` [samples, 3, 3] from the sensor to a world whose z is up, or NaN; and `notes` on faults."""

    rotations: Array
    notes: list[str]


def fused(sensor: InertialSensor, count: int, where: object) -> Fused:
    """The first `count` orientations at RATE_HZ. It raises where a sensor cannot be trusted at all."""
    name, channels, notes = f'"{sensor.name}" in {where}', sensor.channels, []
    if (rate_hz := min(channel.rate_hz for channel in channels)) < LEAST_RATE_HZ:
        raise DataError(f"{name} is sampled at {rate_hz:g} Hz, and an angle needs {LEAST_RATE_HZ:g}. Record it faster.")
    if ORIENTATION in sensor.parts:
        stored = _measured(channels, name)
        signs = np.cumprod(np.where(np.append(1, (_held(stored)[1:] * _held(stored)[:-1]).sum(axis=1)) < 0, -1, 1))
        values = _at_rate(stored * signs[:, None], rate_hz, count)
        _check_quaternions(stored, name)
        is_lost = np.isnan(values[:, 0])
    else:
        # A dropout shows in the accelerometer, which always has gravity. A gyroscope at rest may well give zeros.
        forces, speeds = _measured(channels[:3], name), _measured(channels[3:], name, zeros_are_missing=False)
        is_clipped = _at_rate(_clipped(speeds, channels[3]), channels[3].rate_hz, count)[:, 0] > 0
        forces = _at_rate(forces, channels[0].rate_hz, count)
        speeds = _at_rate(speeds, channels[3].rate_hz, count, lag_s=0.5 / RATE_HZ)  # each leads up to its sample
        values = np.hstack([forces * _to_g(forces, channels[0], name), speeds])
        is_lost = np.isnan(values.sum(axis=1))
        values[:, 3:] *= _to_deg_s(values, channels[3], name)
        if is_clipped.any():
            notes.append(f"The gyroscope of {name} is saturated {when(is_clipped)}. Choose a mode with a wider range.")
    is_missing = _unbridged(is_lost)
    if (is_inner := _unbridged(is_lost, ends=False)).any():
        notes.append(f"{name} has a gap {when(is_inner)}, with no angle. If that is no pause, move closer to the base.")
    if ORIENTATION not in sensor.parts:
        is_missing |= maximum_filter1d(is_clipped, 3)
    rotations = np.full((count, 3, 3), np.nan)
    for start, stop in runs(~is_missing):
        if stop - start >= LEAST_STRETCH_S * RATE_HZ:
            rotations[start:stop] = _rotations(values[start:stop], ~is_lost[start:stop])
    return Fused(rotations, notes)


def _rotations(values: Array, is_measured: Array) -> Array:
    places = np.arange(len(values))
    values = np.stack([np.interp(places, places[is_measured], column[is_measured]) for column in values.T], axis=1)
    if values.shape[1] > 4:
        found = offlineVQF(np.radians(values[:, 3:]).copy(), values[:, :3] * GRAVITY, None, 1 / RATE_HZ)
        values = np.roll(found["quat6D"], -1, axis=1)
    return Rotation.from_quat(values).as_matrix()


def _measured(channels: Sequence[Channel], name: str, zeros_are_missing: bool = True) -> Array:
    """[samples, axes], with NaN in every axis where one is missing."""
    count = min(len(channel.samples) for channel in channels)
    values = np.stack([np.asarray(channel.samples[:count], np.float64) for channel in channels], axis=1)
    is_missing = ~np.isfinite(values).all(axis=1) | (zeros_are_missing & ~values.any(axis=1))
    if is_missing.all():
        raise DataError(f"{name} has sent nothing, so it gives no angle. Check that it is on, and its mode.")
    values[is_missing] = np.nan
    return values


def _held(values: Array) -> Array:
    """With the last good row in place of each missing one."""
    return values[np.maximum.accumulate(np.where(np.isnan(values[:, 0]), 0, np.arange(len(values))))]


def _at_rate(values: Array, rate_hz: float, count: int, lag_s: float = 0.0) -> Array:
    """The mean around each of `count` times, so that a speed's integral is kept. NaN where any of it is missing."""
    is_missing = np.isnan(values[:, :1])
    sums = np.cumsum(np.pad(np.hstack([np.where(is_missing, 0, values), is_missing]), ((1, 0), (0, 0))), axis=0)
    edges = ((np.arange(count + 1) - 0.5) / RATE_HZ - lag_s) * rate_hz + 0.5
    edges = edges.clip(0, len(values))
    parts = np.diff([np.interp(edges, np.arange(len(sums)), column) for column in sums.T]).T
    lengths = np.diff(edges)[:, None]
    return np.where((parts[:, -1:] > 1e-6) | (lengths < 1e-6), np.nan, parts[:, :-1] / np.maximum(lengths, 1e-6))


def _unbridged(is_lost: Array, ends: bool = True) -> Array:
    """The gaps that are too long to bridge; and with `ends`, those before the first sample and after the last."""
    is_gap = np.zeros(len(is_lost), bool)
    for start, stop in runs(is_lost):
        is_end = start == 0 or stop == len(is_lost)
        is_gap[start:stop] = (is_end and ends) or stop - start > (LEAST_STRETCH_S if is_end else BRIDGED_S) * RATE_HZ
    return is_gap


def _clipped(speeds: Array, channel: Channel) -> Array:
    """[samples, 1]: 1 where an axis lies at the end of its range. That shows in its staying there."""
    is_clipped, least = np.zeros(len(speeds), bool), _LEAST_RANGE_DEG_S / _IN_DEG_S.get(_unit(channel), 1)
    for signed in np.nan_to_num(np.hstack([speeds, -speeds])).T:
        is_at_end = signed == signed.max()
        if signed.max() > least and max(b - a for a, b in runs(is_at_end)) >= max(3, _CLIPPED_S * channel.rate_hz):
            is_clipped |= is_at_end
    return is_clipped[:, None].astype(float)


def _to_g(forces: Array, channel: Channel, name: str) -> float:
    size, stated = float(np.nanmedian(np.linalg.norm(forces, axis=1))), _IN_G.get(_unit(channel))
    for factor in [stated] if stated else _IN_G.values():
        if _GRAVITY_RANGE[0] < size * factor < _GRAVITY_RANGE[1]:
            return factor
    raise DataError(
        f"The accelerometer of {name} measures gravity as {size:.3g} {channel.unit or 'in no stated unit'}, so its "
        "unit is wrong. Export it in g or m/s^2, and correct the unit in the file's header."
    )


def _to_deg_s(values: Array, channel: Channel, name: str) -> float:
    """Gravity must turn in the accelerometer as the gyroscope says. That checks the unit, or tells it."""
    smooth = gaussian_filter1d(values, _SMOOTH_S * RATE_HZ, axis=0)
    up = smooth[:, :3] / np.maximum(np.linalg.norm(smooth[:, :3], axis=1, keepdims=True), 1e-9)
    seen, said = np.degrees(np.gradient(up, axis=0)) * RATE_HZ, np.cross(up, smooth[:, 3:])
    seen, said = (one[np.isfinite(seen + said).all(axis=1)].ravel() for one in (seen, said))
    is_shown = abs(seen @ said) > _LEAST_CORRELATION * np.linalg.norm(seen) * np.linalg.norm(said)
    is_shown = is_shown and seen.std() > _LEAST_TURN_DEG_S
    stated, fastest = _IN_DEG_S.get(_unit(channel)), np.nanmax(np.abs(values[:, 3:]), initial=0)
    for factor in [stated] if stated else (1.0, _IN_DEG_S["rad/s"]):
        agrees = not is_shown or _TURN_RANGE[0] < (seen @ said) / (said @ said) / factor < _TURN_RANGE[1]
        if agrees and fastest * factor < _FASTEST_DEG_S:
            return factor
    raise DataError(
        f"The gyroscope of {name} does not agree with its accelerometer, if its unit is {channel.unit or 'deg/s'}. "
        "Export it in deg/s or rad/s with the accelerometer's axes, and correct the unit in the file's header."
    )


def _check_quaternions(values: Array, name: str) -> None:
    lengths = np.linalg.norm(values[~np.isnan(values[:, 0])], axis=1)
    if np.percentile(np.abs(lengths - 1), 95) > _UNIT_SLACK:
        raise DataError(
            f"The orientation of {name} is no unit quaternion: its length is about {np.median(lengths):.3g}. Export "
            "it as a quaternion, with no scaling or filter."
        )


def _unit(channel: Channel) -> str:
    return channel_key(channel.unit or "")


def when(is_faulty: Array) -> str:
    """In words, for a message."""
    spans = runs(is_faulty)
    return f"at {spans[0][0] / RATE_HZ:.1f} s" + f" and {len(spans) - 1} more time(s)" * (len(spans) > 1)
