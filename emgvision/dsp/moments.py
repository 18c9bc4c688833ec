"""Second moments of the filtered signal: each channel's power in each band, and the covariance of pairs of channels.

A row of moments holds the powers, channel by channel, and then the covariances. Independent signals add in them.
"""

from functools import cache

import numpy as np

from emgvision.arrays import Array
from emgvision.dsp.envelopes import Ticker

BANDS = 3
COLUMN_S = 0.05  # between two rows of a stored recording
WINDOW_S = 2 * COLUMN_S  # a row is the mean over this time
NEPERS_PER_DB = np.log(10) / 10  # the decider's features are natural logs of power
_MOST_PAIRS = 128  # all the pairs of 16 channels. Of more channels, only neighbours are paired.


@cache
def channel_pairs(channels: int) -> Array:
    """[pairs, 2]: the pairs of `channels` that have a covariance, nearest neighbours in a ring first."""
    reach = min(channels // 2, _MOST_PAIRS // channels)
    pairs = {
        frozenset((one, (one + apart) % channels)): None for apart in range(1, reach + 1) for one in range(channels)
    }
    return np.array([sorted(pair) for pair in pairs], np.int64).reshape(-1, 2)


@cache
def channels_in(size: int) -> int:
    """The number of channels whose row of moments has this `size`."""
    return next(count for count in range(1, size + 1) if BANDS * count + len(channel_pairs(count)) == size)


def powers(moments: Array) -> Array:
    """[..., channels, bands], the powers among `moments`."""
    channels = channels_in(moments.shape[-1])
    return moments[..., : channels * BANDS].reshape(*moments.shape[:-1], channels, BANDS)


def amplified(moments: Array, gains: Array) -> Array:
    """`moments` as they would be with each channel's signal multiplied by its one of `gains` [..., channels]."""
    first, second = channel_pairs(gains.shape[-1]).T
    factors = np.concatenate(
        [np.repeat(gains * gains, BANDS, axis=-1), gains[..., first] * gains[..., second]], axis=-1
    )
    return moments * factors.astype(np.float32)


def of_channels(moments: Array, chosen: Array) -> Array:
    """The `moments` of the `chosen` channels, in that order. A pair that was not measured has no covariance."""
    columns = places_of_channels(channels_in(moments.shape[-1]), chosen)
    return moments[..., columns] * (columns >= 0)


def places_of_channels(channels: int, order: Array) -> Array:
    """Where the moments of the channels in `order` lie among those of all the `channels`, and -1 for none."""
    places, (first, second) = np.full((channels, channels), -1), channel_pairs(channels).T
    places[first, second] = places[second, first] = channels * BANDS + np.arange(len(first))
    return np.append(order[:, None] * BANDS + np.arange(BANDS), places[tuple(order[channel_pairs(len(order))].T)])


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
