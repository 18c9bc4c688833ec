"""Causal band-pass and notch filters."""

from collections.abc import Sequence

import numpy as np
from scipy.signal import butter, iirnotch, lfilter, sos2tf, sosfilt

from emgvision.arrays import Array
from emgvision.dsp.missing import GapFinder

EMG_BAND_HZ = (20.0, 450.0)
MAINS_HZ = (50.0, 60.0)
_NYQUIST_MARGIN = 0.47
_NOTCH_WIDTH_HZ = 3.0


def emg_band_hz(rate_hz: float) -> tuple[float, float]:
    """Give 20 to 450 Hz, capped below the Nyquist frequency of a slower `rate_hz`."""
    return EMG_BAND_HZ[0], min(EMG_BAND_HZ[1], round(_NYQUIST_MARGIN * rate_hz, 1))


def notches_hz(mains_hz: float | None, top_hz: float) -> tuple[float, ...]:
    """Give both mains frequencies, so that a model can travel, and two harmonics of `mains_hz`, under `top_hz`."""
    harmonics = (2 * mains_hz, 3 * mains_hz) if mains_hz else ()
    return tuple(frequency for frequency in (*MAINS_HZ, *harmonics) if frequency < top_hz)


def band_pass(band_hz: Sequence[float], rate_hz: float) -> Array:
    """Give the sections of a Butterworth filter at `rate_hz`, with two poles at each edge of `band_hz`."""
    return np.asarray(butter(2, band_hz, "bandpass", fs=rate_hz, output="sos"))


def cleaning_sections(band_hz: Sequence[float], notches: Sequence[float], rate_hz: float) -> Array:
    """Give the sections of a filter at `rate_hz` that passes `band_hz` and takes out the `notches`."""
    rows = [np.concatenate(iirnotch(frequency, frequency / _NOTCH_WIDTH_HZ, rate_hz)) for frequency in notches]
    return np.vstack([band_pass(band_hz, rate_hz), *rows])


def run_sections(sections: Array, samples: Array, states: Array) -> tuple[Array, Array]:
    """Filter `samples` [rows, n] by `sections`, from `states` [rows, 2 * sections]. Give the output and the states.

    Filters are linear. So a graph gets them as matrices, from their responses to a unit of each sample and state.
    """
    output, final = sosfilt(sections, samples, zi=states.reshape(len(states), -1, 2).transpose(1, 0, 2))
    return output, final.transpose(1, 0, 2).reshape(len(states), -1)


class Filter:
    """Second-order sections that keep their state from chunk to chunk."""

    def __init__(self, sections: Array, channels: int) -> None:
        self._sections, self._ratio = sections, sos2tf(sections)
        # One ratio of polynomials is quicker to call, and as exact while it is short and no pole lies very near 1.
        self._is_short = len(sections) <= 2 and self._ratio[1].sum() > 1e-7
        self._state = np.zeros((channels, len(self._ratio[1]) - 1) if self._is_short else (len(sections), channels, 2))

    def push(self, samples: Array) -> Array:
        """Filter the next `samples` [channels, n]."""
        if self._is_short:
            filtered, self._state = lfilter(*self._ratio, samples, zi=self._state)
        else:
            filtered, self._state = sosfilt(self._sections, samples, zi=self._state)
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
        if not np.isnan(self._offset).any():
            return self._filter.push(mended - self._offset[:, None]), missing
        # Starting from the first good value keeps an amplifier's offset from ringing like a burst.
        first = mended[np.arange(len(mended)), np.isfinite(mended).argmax(axis=1)]
        self._offset = np.where(np.isnan(self._offset), first, self._offset)
        return self._filter.push(np.nan_to_num(mended - self._offset[:, None])), missing
