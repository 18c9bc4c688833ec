"""Causal band-pass and notch filters.

`scipy.signal` takes longer to import than the compiled filter bank takes for an hour. So the two designs are written
out, as `butter` and `iirnotch` give them, and only SciPy's own filtering imports it.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from emgvision.arrays import Array
from emgvision.missing import GapFinder

EMG_BAND_HZ = (20.0, 450.0)
MAINS_HZ = (50.0, 60.0)
_NYQUIST_MARGIN = 0.47
_NOTCH_WIDTH_HZ = 3.0


def emg_band_hz(rate_hz: float) -> tuple[float, float]:
    """20 to 450 Hz, capped below the Nyquist frequency of a slower `rate_hz`."""
    return EMG_BAND_HZ[0], min(EMG_BAND_HZ[1], round(_NYQUIST_MARGIN * rate_hz, 1))


def notches_hz(mains_hz: float | None, top_hz: float) -> tuple[float, ...]:
    """Both mains frequencies, so that a model can travel, and two harmonics of `mains_hz`, under `top_hz`."""
    harmonics = (2 * mains_hz, 3 * mains_hz) if mains_hz else ()
    return tuple(frequency for frequency in (*MAINS_HZ, *harmonics) if frequency < top_hz)


def band_pass(band_hz: Sequence[float], rate_hz: float) -> Array:
    """The sections of a Butterworth filter at `rate_hz`, with two poles at each edge of `band_hz`."""
    low, high = np.tan(np.pi * np.divide(band_hz, rate_hz))  # warped for the bilinear transform
    centre = np.exp(0.75j * np.pi) * (high - low) / 2
    analog = centre + np.array([1, -1]) * np.sqrt(centre**2 - low * high)
    damped, ringing = sorted((1 + analog) / (1 - analog), key=abs)
    zero = 1 if ringing.real > 0 else -1  # the poles that ring longest get the nearer zeros, and come last
    gain = (high - low) ** 2 / np.prod(np.abs(1 - analog) ** 2)
    return np.array(
        [
            [gain, 2 * zero * gain, gain, 1, -2 * damped.real, abs(damped) ** 2],
            [1, -2 * zero, 1, 1, -2 * ringing.real, abs(ringing) ** 2],
        ]
    )


def notch(frequency_hz: float, rate_hz: float) -> Array:
    """The section of a filter at `rate_hz` that takes out `frequency_hz`, over a width of 3 Hz."""
    gain, cosine = 1 / (1 + np.tan(np.pi * _NOTCH_WIDTH_HZ / rate_hz)), np.cos(2 * np.pi * frequency_hz / rate_hz)
    return np.array([gain, -2 * gain * cosine, gain, 1, -2 * gain * cosine, 2 * gain - 1])


def cleaning_sections(band_hz: Sequence[float], notches: Sequence[float], rate_hz: float) -> Array:
    """The sections of a filter at `rate_hz` that passes `band_hz` and takes out the `notches`."""
    return np.vstack([band_pass(band_hz, rate_hz), *(notch(hz, rate_hz) for hz in notches if 0 < hz < rate_hz / 2)])


def run_sections(sections: Array, samples: Array, states: Array) -> tuple[Array, Array]:
    """Filter `samples` [rows, n] by `sections`, from `states` [rows, 2 * sections]. Give the output and the states.

    Filters are linear. So a graph gets them as matrices, from their responses to a unit of each sample and state.
    Those are short, and this loop takes a hundredth of the time of importing `sosfilt`, whose steps it follows.
    """
    output, final = samples.T.astype(np.float64), states.T.astype(np.float64).reshape(len(sections), 2, -1)
    for (b0, b1, b2, _, a1, a2), state in zip(sections, final, strict=True):
        for at, x in enumerate(output):
            y = b0 * x + state[0]
            state[:] = b1 * x - a1 * y + state[1], b2 * x - a2 * y
            output[at] = y
    return output.T, final.reshape(-1, len(states)).T


def frequency_response(sections: Array, count: int) -> Array:
    """The complex gain of `sections` at the frequencies of a real FFT of `count` samples."""
    delays = np.exp(-2j * np.pi * np.arange(3)[:, None] * np.fft.rfftfreq(count))
    return np.prod((sections[:, :3] @ delays) / (sections[:, 3:] @ delays), axis=0)


class Filter:
    """Second-order sections that keep their state from chunk to chunk."""

    def __init__(self, sections: Array, channels: int) -> None:
        from scipy.signal import lfilter, sos2tf, sosfilt

        above, below = sos2tf(sections)
        # One ratio of polynomials is quicker to call, and as exact while it is short and no pole lies very near 1.
        is_short = len(sections) <= 2 and below.sum() > 1e-7
        self._run = partial(lfilter, above, below) if is_short else partial(sosfilt, sections)
        self._state = np.zeros((channels, len(below) - 1) if is_short else (len(sections), channels, 2))

    def push(self, samples: Array) -> Array:
        """Filter the next `samples` [channels, n]."""
        filtered, self._state = self._run(samples, zi=self._state)
        return np.asarray(filtered)


class Cleaner:
    """Raw samples to band-passed, notched ones, with a mask of those that are missing."""

    def __init__(
        self, channels: int, rate_hz: float, band_hz: Sequence[float], notches: Sequence[float], coarse: bool
    ) -> None:
        self._gaps = GapFinder(channels, rate_hz, coarse)
        self._filter = Filter(cleaning_sections(band_hz, notches, rate_hz), channels)
        self._offset = np.full(channels, np.nan)

    def push(self, samples: Array) -> tuple[Array, Array]:
        """Clean the next `samples` [channels, n], with n at least 1, and mark the missing ones."""
        mended, missing = self._gaps.push(samples)
        if not np.isnan(self._offset).any() and not (missing.any() and np.isnan(mended).any()):
            return self._filter.push(mended - self._offset[:, None]), missing
        # Starting from the first good value keeps an amplifier's offset from ringing like a burst.
        first = mended[np.arange(len(mended)), np.isfinite(mended).argmax(axis=1)]
        self._offset = np.where(np.isnan(self._offset), first, self._offset)
        return self._filter.push(np.nan_to_num(mended - self._offset[:, None])), missing
