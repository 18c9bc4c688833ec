"""Cuts samples into ticks of equal time, and measures each tick's power."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from emgvision.arrays import Array
from emgvision.dsp.filters import Filter, band_pass


def tick_edges(ticks: Array, samples_per_tick: float) -> Array:
    """The sample at which each of these ticks begins."""
    return np.floor(ticks * samples_per_tick + 0.5).astype(np.int64)


class Ticker:
    """Gathers samples into whole ticks. Ticks follow the clock, so any sampling rate gives the same ones."""

    def __init__(self, rate_hz: float, tick_s: float) -> None:
        self._samples_per_tick = rate_hz * tick_s
        self._ticks = 0
        self._waiting: Array | None = None

    def push(self, values: Array) -> tuple[Array, Array]:
        """[..., n] to the values of the ticks that are now whole, and the [ticks + 1] edges between them."""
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
        """[..., n] to [..., ticks]."""
        whole, edges = self.push(values)
        return np.add.reduceat(whole, edges[:-1], axis=-1) / np.diff(edges) if len(edges) > 1 else whole


class BandPower:
    """The power in adjoining frequency bands at each tick, as the mean of the last `span` ticks."""

    def __init__(self, channels: int, rate_hz: float, edges_hz: Sequence[float], tick_s: float, span: int) -> None:
        self._bands = [Filter(band_pass(band, rate_hz), channels) for band in pairwise(edges_hz)]
        self._ticker = Ticker(rate_hz, tick_s)
        self._span = span
        self._recent: Array | None = None

    def push(self, clean: Array, missing: Array) -> Array:
        """[channels, n] to float32 [ticks, channels, bands], NaN where a sample in reach is missing."""
        return self.measure(clean, missing)[0]

    def measure(self, clean: Array, missing: Array) -> tuple[Array, Array]:
        """Give the power as `push` does; and the correlation [ticks, channels] of each channel with the next."""
        products = np.zeros((len(self._bands) + 1, *clean.shape), np.float32)
        shared = products[-1]
        for band, power in zip(self._bands, products, strict=False):
            filtered = band.push(clean).astype(np.float32)
            np.square(filtered, out=power)
            shared[:-1] += filtered[:-1] * filtered[1:]
            shared[-1] += filtered[-1] * filtered[0]
        if missing.any():
            products[:, missing] = np.nan
        ticks = np.ascontiguousarray(self._ticker.means(products).T, np.float32)
        if len(ticks):
            if self._recent is None:
                self._recent = np.repeat(ticks[:1], self._span - 1, axis=0)
            joined = np.concatenate([self._recent, ticks])
            self._recent = joined[len(ticks) :]
            ticks = np.sum([joined[lag : lag + len(ticks)] for lag in range(self._span)], axis=0) / self._span
        rms = np.sqrt(ticks[..., :-1].sum(axis=2))
        return ticks[..., :-1], ticks[..., -1] / np.maximum(rms * np.roll(rms, -1, axis=1), np.float32(1e-30))


def usual_rms(gains: Array) -> Array:
    """Each channel's RMS when active, over all its bands, from the `gains` [channels, bands] that bring each to 1."""
    return np.sqrt((gains**-2.0).sum(axis=1))
