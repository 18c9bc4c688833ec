"""Power spectra, and what they tell: the median frequency and the mains."""

from collections.abc import Iterable

import numpy as np

from emgvision.arrays import Array
from emgvision.dsp.filters import MAINS_HZ, emg_band_hz

_MAINS_PROMINENCE = 3.0  # a line this many times over its neighbours is hum, not muscle
_MAX_SEGMENTS = 600


def power_spectrum(samples: Array, rate_hz: float, segment_s: float = 1.0) -> tuple[Array, Array]:
    """Welch's density of `samples` at `rate_hz`, over at most 600 segments of `segment_s` with no NaN."""
    size = max(2, min(len(samples), round(segment_s * rate_hz)))
    frequencies = np.fft.rfftfreq(size, 1 / rate_hz)
    if len(samples) < size:
        return frequencies, np.zeros(len(frequencies))
    segments = np.lib.stride_tricks.sliding_window_view(samples, size)
    segments = segments[:: max(size - size // 2, len(segments) // _MAX_SEGMENTS)].astype(np.float64)
    segments = segments[np.isfinite(segments).all(axis=1)]
    window = np.hanning(size + 1)[:-1]
    power = np.abs(np.fft.rfft((segments - segments.mean(axis=1, keepdims=True)) * window)) ** 2
    density = power.sum(axis=0) / (max(1, len(segments)) * rate_hz * (window**2).sum())
    density[1 : (size + 1) // 2] *= 2
    return frequencies, density


def median_frequency(frequencies: Array, density: Array) -> Array:
    """That of the `frequencies` which halves the power `density`, along the last axis."""
    running = np.cumsum(density, axis=-1)
    return frequencies[np.argmax(running >= running[..., -1:] / 2, axis=-1)]


def band_median_hz(frequencies: Array, density: Array) -> float:
    """The median of the `frequencies` by `density` within the EMG band, where drift cannot pull it down."""
    low, high = emg_band_hz(2 * frequencies[-1])
    return float(median_frequency(frequencies, density * ((frequencies >= low) & (frequencies <= high))))


def hum(frequencies: Array, density: Array, mains_hz: float) -> tuple[float, float]:
    """How many times the line at `mains_hz` stands over its neighbours, and its share of the EMG band's power.

    `frequencies` and `density` are a `power_spectrum`.
    """
    distance = np.abs(frequencies - mains_hz)
    line, around = density[distance <= 1.1], density[(distance > 2.5) & (distance < 7)]
    low, high = emg_band_hz(2 * frequencies[-1])
    total = density[(frequencies >= low) & (frequencies <= high)].sum()
    if not len(line) or not len(around) or total <= 0:
        return 0.0, 0.0
    floor = max(float(np.median(around)), 1e-12 * total)
    return float(line.max() / floor), float(np.maximum(line - floor, 0).sum() / total)


def find_mains_hz(spectra: Iterable[tuple[Array, Array]]) -> float | None:
    """50 or 60, whichever stands out more over all the `spectra`, or None where neither does."""
    strength = dict.fromkeys(MAINS_HZ, 0.0)
    for frequencies, density in spectra:
        for mains_hz in MAINS_HZ:
            prominence, _ = hum(frequencies, density, mains_hz)
            strength[mains_hz] += np.log(prominence) if prominence >= _MAINS_PROMINENCE else 0
    best = max(strength, key=strength.__getitem__)
    return best if strength[best] else None
