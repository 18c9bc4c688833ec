"""The compiled filter bank, with all that it keeps from chunk to chunk."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from emgvision.arrays import Array, aligned
from emgvision.dsp.envelopes import Ticker
from emgvision.dsp.filters import Cleaner, cleaning_sections
from emgvision.dsp.kernels import LANES, kernel
from emgvision.dsp.moments import BANDS, COLUMN_S, MomentMeter
from emgvision.missing import EIGHT_BIT_COUNTS, dropout_samples, stuck_samples
from emgvision.recording import Emg

_PASS_ALL = (1, 0, 1, 1, 0, 1)  # a section, to make up a pair


class FilterBank:
    """Does the work of `Cleaner`, `BandPower` and `MomentMeter` in one pass.

    Args:
        run: The kernel.
        sections: Those of the cleaning filter, and of each band's.
        rate_hz: The sampling rate.
        coarse: Whether the samples are whole counts.
        tick_s: The time of a tick.
        span: The ticks that the power is the mean of.
        gains: [channels, bands].
        moments: Says which moments to measure, if any.
        correlates: Whether to measure the correlation of each channel with the next.
    """

    def __init__(
        self,
        run: Callable[..., tuple[int, int]],
        sections: Sequence[Array],
        rate_hz: float,
        coarse: bool,
        tick_s: float,
        span: int,
        gains: Array,
        moments: MomentMeter | None,
        correlates: bool = False,
    ) -> None:
        self._run, self._moments, self._channels, self._correlates = run, moments, len(gains), correlates
        self._tick_samples, self._column_samples = rate_hz * tick_s, rate_hz * COLUMN_S
        cleaning, *bands = sections
        rows = _paired(np.vstack([cleaning, *[_PASS_ALL] * (len(cleaning) % 2), *bands]))
        longest = math.ceil(self._tick_samples) + 1
        lanes = math.ceil(self._channels / LANES) * LANES
        limits = dropout_samples(rate_hz) - 1, stuck_samples(rate_hz) - 1, EIGHT_BIT_COUNTS**2 if coarse else -1
        order, pairs = (moments.order, moments.pairs) if moments else (np.empty(0), np.empty((0, 2)))
        self._moment_count = BANDS * len(order) + len(pairs)
        scale = np.square(gains).reshape(self._channels, BANDS).astype(np.float32, order="C")
        memory = _aligned_zeros(4, lanes)
        memory[:] = np.nan
        self._kept = (
            *(self._tick_samples, self._column_samples, np.array(limits, np.float64), rows),
            *(scale, order.astype(np.int64), pairs.astype(np.int64, "C")),
            *(np.zeros(3, np.int64), memory, _aligned_zeros(len(rows), 4, lanes)),
            _aligned_zeros(BANDS + 2, longest, lanes + LANES),
            _aligned_zeros(span + 1, BANDS + 1, lanes),
            _aligned_zeros(BANDS, lanes),
            _aligned_zeros(lanes, lanes),
        )

    def push(self, samples: Array) -> tuple[Array, Array, Array | None, Array | None]:
        """The power, the gaps, the correlations and the moments that raw `samples` [channels, n] make whole."""
        channels, count = samples.shape
        if channels != self._channels:  # the kernel checks no bounds
            raise ValueError(f"the filters are for {self._channels} channels, not {channels}")
        most_ticks = int((count + 1) / self._tick_samples) + 2
        most_columns = int((count + self._tick_samples + 2) / self._column_samples) + 2
        power, gaps = np.empty((most_ticks, channels, BANDS), np.float32), np.empty((most_ticks, channels), bool)
        correlations = np.empty((most_ticks * self._correlates, channels), np.float32)
        rows = np.empty((most_columns, self._moment_count), np.float32)
        ticks, columns = self._run(np.asarray(samples, np.float32), power, correlations, gaps, rows, *self._kept)
        moments = self._moments.from_means(rows[:columns]) if self._moments else None
        return power[:ticks], gaps[:ticks], correlations[:ticks] if self._correlates else None, moments


def clean_power(emg: Emg, band_hz: Sequence[float], notches: Sequence[float], tick_s: float) -> Array:
    """The power [ticks, channels] of `emg` in `band_hz`, less the `notches`, each `tick_s`. Gaps are NaN."""
    channels = len(emg.channels)
    if run := kernel("filter_bank"):
        whole_band = np.array([_PASS_ALL, _PASS_ALL], np.float64)
        sections = [cleaning_sections(band_hz, notches, emg.rate_hz), *[whole_band] * BANDS]
        bank = FilterBank(run, sections, emg.rate_hz, emg.coarse, tick_s, 1, np.ones((channels, BANDS)), None)
        return np.concatenate([bank.push(piece)[0][..., 0].astype(np.float64) for piece in emg.pieces()])
    cleaner, ticker = Cleaner(channels, emg.rate_hz, band_hz, notches, emg.coarse), Ticker(emg.rate_hz, tick_s)
    cleaned = map(cleaner.push, emg.pieces())
    return np.concatenate([ticker.means(np.where(missing, np.nan, clean * clean)).T for clean, missing in cleaned])


def _paired(sections: Array) -> Array:
    """The kernel's rows. All our zeros lie on the unit circle, so b2 is b0, which saves two of five products."""
    b0, b1, b2, _, a1, a2 = sections.T
    assert np.allclose(b2, b0, rtol=1e-12, atol=0)
    return np.column_stack([np.column_stack([b1 / b0, a1, a2]).reshape(-1, 6), b0[::2] * b0[1::2]])


def _aligned_zeros(*shape: int) -> Array:
    return aligned(np.zeros(shape))
