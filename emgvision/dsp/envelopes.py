"""Cuts samples into ticks of equal time, and measures each tick's power."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from emgvision.arrays import Array
from emgvision.dsp.filters import Filter, band_pass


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
    """The power in adjoining frequency bands at each tick, as the mean of the last `span` ticks.

    A `listener` gets the bands' signals [bands, channels, n] on the way, so that they need not be filtered twice.
    """

    def __init__(self, channels: int, rate_hz: float, edges_hz: Sequence[float], tick_s: float, span: int) -> None:
        self._bands = [Filter(band_pass(band, rate_hz), channels) for band in pairwise(edges_hz)]
        self._ticker, self._span, self._count = Ticker(rate_hz, tick_s), span, len(edges_hz) - 1
        self._next = np.roll(np.arange(channels), -1)
        self._recent: Array | None = None
        self.listener: Callable[[Array], None] | None = None

    def push(self, clean: Array, gaps: Array) -> tuple[Array, Array]:
        """The power [ticks, channels, bands], and the correlation [ticks, channels] of each channel with the next.

        Args:
            clean: [channels, n].
            gaps: [ticks, channels]: where the ticks that are now whole lack samples. All in their reach is NaN.
        """
        whole, edges = self._ticker.push(clean)
        ticks = np.empty((len(gaps), len(clean), self._count + 1), np.float32)
        if len(ticks):
            bands = np.array([band.push(whole) for band in self._bands], np.float32)
            if self.listener:
                self.listener(bands)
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
        return ticks[..., :-1], ticks[..., -1] / np.maximum(rms * rms[:, self._next], np.float32(1e-30))


def _mean_products(a: Array, b: Array, edges: Array) -> Array:
    """The mean of `a` times `b` in each tick between `edges`."""
    sizes = edges[1:] - edges[:-1]
    if edges[-1] != sizes[0] * len(sizes) or sizes.max() != sizes[0]:
        return np.add.reduceat(a * b, edges[:-1], axis=-1) / sizes
    shape = (*a.shape[:-1], len(sizes), sizes[0])
    return np.einsum("...k,...k->...", a.reshape(shape), b.reshape(shape)) * np.float32(1 / sizes[0])


def usual_rms(gains: Array) -> Array:
    """Each channel's RMS when active, over all its bands, from the `gains` [channels, bands] that bring each to 1."""
    return np.sqrt((gains**-2.0).sum(axis=1))
