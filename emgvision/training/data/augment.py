"""Changes to the signal that keep its meaning, made before it is drawn.

Independent signals add in power, so gain, crosstalk, noise and hum can all act on a trace's band powers.
That spares filtering each window again.
"""

import numpy as np

from emgvision.arrays import Array


def augment_power(
    power: Array,
    rest: Array,
    rng: np.random.Generator,
    strength: float,
    keep_effort: bool,
    share_db: float,
) -> Array:
    """Vary `power` [windows, columns, channels, bands] with `rng`, by `strength`. `rest` is each window's at rest.

    `keep_effort` holds the overall level close, where it is what tells the angle. Otherwise each muscle's share in
    a motion varies by `share_db`.
    """
    count, columns, channels, bands = power.shape
    rest = rest[:, None]

    def picked(share: float, shape: tuple[int, ...] = (count, 1, 1, 1)) -> Array:
        return rng.random(shape) < share * min(1, strength)

    def factor(decibels: Array) -> Array:
        return (10 ** (strength * decibels / 10)).astype(np.float32)

    gaps = np.isnan(power)
    power = np.fmax(power, 0)
    effort_db = rng.normal(0, 0.7 if keep_effort else 2.5, (count, 1, 1, 1)) - picked(0.1) * rng.uniform(0, 6)
    effort_db = effort_db + rng.normal(0, 0.7 if keep_effort else share_db, (count, 1, channels, 1))
    power += (factor(effort_db) - 1) * np.maximum(power - rest, 0)

    # A shifted electrode hears more of one neighbour.
    shift = (picked(0.4, (count, 1, 1)) * rng.uniform(0, 0.5 * strength, (count, channels, 1)) ** 2).astype(np.float32)
    same = np.eye(channels, dtype=np.float32)
    neighbour = np.stack([np.roll(same, 1, axis=1), np.roll(same, -1, axis=1)])[rng.integers(2, size=count)]
    mixing = np.kron((1 - shift) * same + shift * neighbour, np.eye(bands, dtype=np.float32))
    power = (power.reshape(count, columns, -1) @ mixing.transpose(0, 2, 1)).reshape(power.shape)

    noisy = np.flatnonzero(picked(0.25, (count,)))
    level = rest[noisy] * factor(rng.uniform(-10, 4, (len(noisy), 1, channels, 1)))
    power[noisy] += level * rng.standard_gamma(5, power[noisy].shape, dtype=np.float32) / 5
    hum = (
        picked(0.1) * picked(0.4, (count, 1, channels, bands)) * factor(rng.uniform(-6, 8, (count, 1, channels, bands)))
    )
    power += hum * rest

    wide = 1 + 1.5 * picked(0.2)
    gain_db = wide * (
        rng.normal(0, 0.6 if keep_effort else 1.5, (count, 1, 1, 1))
        + rng.normal(0, 1.3, (count, 1, channels, 1))
        + rng.normal(0, 0.5, (count, 1, channels, bands))
    )
    power *= factor(gain_db)

    for window in np.flatnonzero(picked(0.08, (count,))):  # a short dropout, of one sensor or all
        first, sensor = rng.integers(columns), rng.integers(channels) if rng.random() < 0.5 else slice(None)
        gaps[window, first : first + rng.integers(1, 7), sensor] = True
    if channels > 2:
        dead = np.flatnonzero(picked(0.05, (count,)))
        gaps[dead, :, rng.integers(channels, size=len(dead))] = True
    power[gaps] = np.nan
    return power


def augment_waveform(extremes: Array, rng: np.random.Generator, strength: float) -> Array:
    """Vary `extremes` [windows, columns, 2] with `rng`, by `strength`: gain, and noise or hum, which widen them."""
    count = len(extremes)
    gain = 10 ** (strength * rng.normal(0, 1.5, (count, 1, 1)) / 20)
    noise = strength * (rng.random((count, 1, 1)) < 0.3) * rng.uniform(0, 0.3, (count, 1, 1))
    return (gain * np.copysign(np.hypot(extremes, noise * rng.rayleigh(size=extremes.shape)), extremes)).astype(
        np.float32
    )
