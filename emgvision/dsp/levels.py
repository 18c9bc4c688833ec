"""Measures the levels of filtered samples: the power at each tick, and the moments of each column.

`FilterBank` does it in compiled code. `BandPower` and `MomentMeter` are its reference, and run where it cannot.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from emgvision.arrays import Array, aligned
from emgvision.dsp.filters import Cleaner, Filter, band_pass, cleaning_sections
from emgvision.dsp.kernels import LANES, kernel
from emgvision.dsp.moments import BANDS, COLUMN_S, amplified, channel_pairs
from emgvision.missing import EIGHT_BIT_COUNTS, dropout_samples, stuck_samples
from emgvision.recording import Emg

_PASS_ALL = (1, 0, 1, 1, 0, 1)  # a section, to make up a pair


def usual_rms(gains: Array) -> Array:
    """Each channel's RMS when active, over all its bands, from the `gains` [channels, bands] that bring each to 1."""
    return np.sqrt((gains**-2.0).sum(axis=1))


def tick_edges(ticks: Array, samples_per_tick: float) -> Array:
    """The sample at which each of these `ticks` begins, with so many `samples_per_tick`."""
    return np.floor(ticks * samples_per_tick + 0.5).astype(np.int64)


class Ticker:
    """Gathers samples into whole ticks. Ticks follow the clock, so any sampling rate gives the same ones."""

    def __init__(self, rate_hz: float, tick_s: float) -> None:
        self._samples_per_tick = rate_hz * tick_s
        self._ticks = 0
        self._waiting: Array | None = None

    def push(self, values: Array) -> tuple[Array, Array]:
        """Take `values` [..., n]. Give those of the ticks that are now whole, and the edges between them."""
        if self._waiting is not None and self._waiting.shape[-1]:
            values = np.concatenate([self._waiting, values], axis=-1)
        candidates = self._ticks + np.arange(int(values.shape[-1] / self._samples_per_tick) + 2)
        edges = tick_edges(candidates, self._samples_per_tick)
        edges -= edges[0]
        edges = edges[edges <= values.shape[-1]]
        self._ticks += len(edges) - 1
        self._waiting = values[..., edges[-1] :].copy()
        return values[..., : edges[-1]], edges

    def means(self, values: Array) -> Array:
        """Take `values` [..., n], and give the means [..., ticks] of the ticks that are now whole."""
        whole, edges = self.push(values)
        return np.add.reduceat(whole, edges[:-1], axis=-1) / np.diff(edges) if len(edges) > 1 else whole


class BandPower:
    """The power in adjoining frequency bands at each tick, as the mean of the last `span` ticks."""

    def __init__(self, channels: int, rate_hz: float, edges_hz: Sequence[float], tick_s: float, span: int) -> None:
        self._bands = [Filter(band_pass(band, rate_hz), channels) for band in pairwise(edges_hz)]
        self._ticker, self._span, self._count = Ticker(rate_hz, tick_s), span, len(edges_hz) - 1
        self._next = np.roll(np.arange(channels), -1)
        self._recent: Array | None = None

    def push(self, clean: Array, gaps: Array) -> tuple[Array, Array, Array]:
        """Measure the ticks that are now whole.

        Args:
            clean: [channels, n].
            gaps: [ticks, channels]: where those ticks lack samples. All in their reach is NaN.

        Returns:
            The power [ticks, channels, bands]; the correlation [ticks, channels] of each channel with the next; and
            the bands' signals [bands, channels, samples], so that they need not be filtered twice.
        """
        whole, edges = self._ticker.push(clean)
        ticks = np.empty((len(gaps), len(clean), self._count + 1), np.float32)
        bands = np.empty((self._count, len(clean), 0), np.float32)
        if len(ticks):
            bands = np.array([band.push(whole) for band in self._bands], np.float32)
            ticks[..., :-1] = _mean_products(bands, bands, edges).T
            ticks[:, :-1, -1] = _mean_products(bands[:, :-1], bands[:, 1:], edges).sum(axis=0).T
            ticks[:, -1, -1] = _mean_products(bands[:, -1], bands[:, 0], edges).sum(axis=0)
            ticks[gaps] = np.nan
            if self._recent is None:
                self._recent = np.repeat(ticks[:1], self._span - 1, axis=0)
            joined = np.concatenate([self._recent, ticks])
            self._recent = joined[len(ticks) :]
            for lag in range(self._span - 1):
                ticks += joined[lag : lag + len(ticks)]
            ticks *= 1 / self._span
        rms = np.sqrt(ticks[..., :-1] @ np.ones(self._count, np.float32))
        return ticks[..., :-1], ticks[..., -1] / np.maximum(rms * rms[:, self._next], np.float32(1e-30)), bands


def _mean_products(a: Array, b: Array, edges: Array) -> Array:
    """The mean of `a` times `b` in each tick between `edges`."""
    sizes = edges[1:] - edges[:-1]
    if edges[-1] != sizes[0] * len(sizes) or sizes.max() != sizes[0]:
        return np.add.reduceat(a * b, edges[:-1], axis=-1) / sizes
    shape = (*a.shape[:-1], len(sizes), sizes[0])
    return np.einsum("...k,...k->...", a.reshape(shape), b.reshape(shape)) * np.float32(1 / sizes[0])


class MomentMeter:
    """Measures the moments of a signal that comes in chunks of any size.

    Args:
        rate_hz: Its sampling rate.
        scale: [channels]: what each channel's signal is multiplied by.
        order: [channels]: the order in which to give them.
    """

    def __init__(self, rate_hz: float, scale: Array, order: Array) -> None:
        self._ticker, self._scale = Ticker(rate_hz, COLUMN_S), scale[order]
        self.order, self.pairs = order, order[channel_pairs(len(scale))]
        self._last: Array | None = None

    def push(self, bands: Array, missing: Array) -> Array:
        """The rows that are now whole. Those that lack samples of a channel are NaN in all that involves it.

        Args:
            bands: float32 [bands, channels, n]: the filtered signal.
            missing: [channels, n].
        """
        whole, edges = self._ticker.push(np.where(missing, np.float32(np.nan), bands) if missing.any() else bands)
        if len(edges) == 1:
            return np.empty((0, BANDS * len(self._scale) + len(self.pairs)), np.float32)
        sizes = np.diff(edges)
        if np.ptp(sizes):  # the shorter columns are filled up with zeros
            places = edges[:-1, None] + np.arange(sizes.max())
            whole = np.where(places < edges[1:, None], whole[..., places.clip(max=edges[-1] - 1)], np.float32(0))
        columns = whole.reshape(BANDS, len(self._scale), len(sizes), -1).transpose(2, 0, 1, 3)
        products = columns @ columns.swapaxes(2, 3)
        power = products[..., self.order, self.order].swapaxes(1, 2).reshape(len(sizes), -1)
        shared = products.sum(axis=1)[:, self.pairs[:, 0], self.pairs[:, 1]]
        return self.from_means(np.hstack([power, shared]) / sizes[:, None].astype(np.float32))

    def from_means(self, means: Array) -> Array:
        """The next rows, from the `means` of the products in each of their columns."""
        if not len(means):
            return means
        rows = amplified(means, self._scale)
        before, self._last = np.vstack([rows[:1] if self._last is None else self._last, rows[:-1]]), rows[-1:]
        return (before + rows) / 2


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
