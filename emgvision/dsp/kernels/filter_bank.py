"""Raw samples to a trace in one pass, for all channels side by side. `FilterBank` holds its arrays.

The reference is `Cleaner`, `BandPower` and `MomentMeter`. Each sample takes the same steps in any chunk, so the result
does not depend on the chunks' sizes.
"""

import math

from numba import boolean, float32, float64, int64, uint64

from emgvision.arrays import Array
from emgvision.dsp.kernels import LANES
from emgvision.dsp.kernels.compiler import compiled, given, part
from emgvision.dsp.kernels.lanes import load, store, where, zeros

_BANDS = 3
_INPUT, _GAP = 3, 4  # the planes of `signals` after the bands'. The second is NaN where a sample is missing, else zero.
_DIED_AWAY = 1e-200  # of a state's square. A silent channel would reach subnormal numbers, which are slow.


@part
def _edge(count: int, samples_each: float) -> int:
    return math.floor(count * samples_each + 0.5)


@part
def _mend(signals: Array, size: int, lane: int, limits: Array, memory: Array) -> None:
    """Hold the last good value over gaps, take the offset away, and mark the missing samples."""
    dropout_repeats, stuck_repeats, offset_square = limits[0], limits[1], limits[2]
    previous, repeats = load(memory, (0, lane)), load(memory, (1, lane))
    good, offset = load(memory, (2, lane)), load(memory, (3, lane))
    for at in range(size):
        x = load(signals, (_INPUT, at, lane))
        repeats, previous = where(x == previous, repeats + 1.0, 0.0), x
        gap, is_zero = x * 0.0, x == 0.0  # infinity times zero is NaN
        good = where(is_zero, good, where(gap == 0.0, x, good))
        is_suspect = is_zero & (where(good == good, good * good, 0.0) > offset_square)
        mended = where(is_suspect, good, where(is_zero, 0.0, good))
        offset = where(offset == offset, offset, mended)
        store(signals, (_INPUT, at, lane), where(mended == mended, mended - offset, 0.0))
        is_stuck = (repeats >= stuck_repeats) | (is_suspect & (repeats >= dropout_repeats))
        store(signals, (_GAP, at, lane), where(is_stuck, math.nan, gap))
    store(memory, (0, lane), previous)
    store(memory, (1, lane), repeats)
    store(memory, (2, lane), good)
    store(memory, (3, lane), offset)


@part
def _filter(signals: Array, size: int, lane: int, sections: Array, states: Array) -> None:
    """Run the sections two at a time, so that their states and coefficients stay in the processor's registers."""
    for pair in range(len(sections)):
        band = pair - (len(sections) - _BANDS)  # negative for those of the cleaning filter, which works in place
        own = sections[pair]
        b1, a1, a2, d1, c1, c2, gain = own[0], own[1], own[2], own[3], own[4], own[5], own[6]
        s0, s1 = load(states, (pair, 0, lane)), load(states, (pair, 1, lane))
        t0, t1 = load(states, (pair, 2, lane)), load(states, (pair, 3, lane))
        for at in range(size):
            x = load(signals, (_INPUT, at, lane))
            y = x + s0
            s0, s1 = x * b1 + s1 - y * a1, x - y * a2
            z = y + t0
            t0, t1 = y * d1 + t1 - z * c1, y - z * c2
            if band < 0:
                store(signals, (_INPUT, at, lane), z * gain)
            else:
                store(signals, (band, at, lane), z * gain + load(signals, (_GAP, at, lane)))
        is_silent = s0 * s0 + s1 * s1 + t0 * t0 + t1 * t1 < _DIED_AWAY
        store(states, (pair, 0, lane), where(is_silent, 0.0, s0))
        store(states, (pair, 1, lane), where(is_silent, 0.0, s1))
        store(states, (pair, 2, lane), where(is_silent, 0.0, t0))
        store(states, (pair, 3, lane), where(is_silent, 0.0, t1))


@part
def _sum_tick(signals: Array, size: int, lane: int, tick: int, correlates: bool, recent: Array) -> None:
    """Put each band's power, and perhaps the product with the next channel, into `recent`. Its last row is the mean."""
    span, low, middle, high, shared = len(recent) - 1, zeros(), zeros(), zeros(), zeros()
    for at in range(size):
        x, y, z = load(signals, (0, at, lane)), load(signals, (1, at, lane)), load(signals, (2, at, lane))
        low, middle, high = low + x * x, middle + y * y, high + z * z
    for at in range(size if correlates else 0):
        for band in range(_BANDS):
            shared = shared + load(signals, (band, at, lane)) * load(signals, (band, at, lane + 1))
    for kind, total in enumerate((low, middle, high, shared)):
        store(recent, (tick % span, kind, lane), total * (1 / size))
        total = zeros()
        for row in range(span):  # before the start, the first tick stands in
            total = total + load(recent, (row if row <= tick else 0, kind, lane))
        store(recent, (span, kind, lane), total * (1 / span))


@part
def _add_products(signals: Array, first: int, stop: int, channels: int, powers: Array, products: Array) -> None:
    """Add the samples from `first` to `stop` to the `powers`, and to the `products` of channels with later ones."""
    samples = range(uint64(first), uint64(stop))  # an index with no sign needs no test for being negative
    for lane in range(0, channels, LANES):
        for band in range(_BANDS):
            power = load(powers, (band, lane))
            for at in samples:
                power = power + load(signals, (band, at, lane)) * load(signals, (band, at, lane))
            store(powers, (band, lane), power)
        for one in range(0, min(lane + LANES, channels), 4):  # four sums at once keep the processor busy
            a, b = load(products, (one, lane)), load(products, (one + 1, lane))
            c, d = load(products, (one + 2, lane)), load(products, (one + 3, lane))
            for at in samples:
                for band in range(_BANDS):
                    others = load(signals, (band, at, lane))
                    a, b = a + others * signals[band, at, one], b + others * signals[band, at, one + 1]
                    c, d = c + others * signals[band, at, one + 2], d + others * signals[band, at, one + 3]
            store(products, (one, lane), a)
            store(products, (one + 1, lane), b)
            store(products, (one + 2, lane), c)
            store(products, (one + 3, lane), d)


@part
def _end_column(powers: Array, products: Array, size: int, order: Array, pairs: Array, row: Array) -> None:
    for place in range(len(order)):
        for band in range(_BANDS):
            row[place * _BANDS + band] = powers[band, order[place]] / size
    for place in range(len(pairs)):
        one, other = pairs[place, 0], pairs[place, 1]
        row[len(order) * _BANDS + place] = products[min(one, other), max(one, other)] / size
    powers.fill(0.0)
    products.fill(0.0)


@compiled(
    *(given(float32, 2, "A"), float32[:, :, ::1], float32[:, ::1], boolean[:, ::1], float32[:, ::1]),
    *(float64, float64, float64[::1], float64[:, ::1], float32[:, ::1], int64[::1], int64[:, ::1]),
    *(int64[::1], float64[:, ::1], *[float64[:, :, ::1]] * 3, float64[:, ::1], float64[:, ::1]),
)
def filter_bank(
    samples: Array,
    power: Array,
    correlations: Array,
    gaps: Array,
    moments: Array,
    tick_samples: float,
    column_samples: float,
    limits: Array,
    sections: Array,
    scale: Array,
    order: Array,
    pairs: Array,
    clock: Array,
    memory: Array,
    states: Array,
    signals: Array,
    recent: Array,
    powers: Array,
    products: Array,
) -> tuple[int, int]:
    """Take the next `samples` [channels, n]. Give how many ticks and columns are now whole, and have been written.

    Args:
        samples: Raw.
        power: Gets [ticks, channels, bands].
        correlations: Gets [ticks, channels], unless it is empty.
        gaps: Gets [ticks, channels].
        moments: Gets [columns, moments].
        tick_samples: The samples of a tick, on average.
        column_samples: Those of a column of moments.
        limits: The repeats that are a dropout, and a stuck sensor; and the squared level over which a zero is suspect.
        sections: [pairs, 7]: those of the cleaning filter, and then a pair for each band. A row has b1, a1 and a2 of
            each section, with b0 and b2 scaled to 1, and then the gain of both.
        scale: [channels, bands]: multiplies the power.
        order: The channels whose moments to give. It is empty for no moments.
        pairs: The pairs of channels whose covariance to give.
        clock: The ticks and the columns so far, and the samples that wait in `signals`.
        memory: [4, lanes]: the last sample, how often it has repeated, the last good one, and the first.
        states: [pairs, 4, lanes].
        signals: [bands + 2, samples of a tick, more than lanes]: room for one tick.
        recent: [ticks to average + 1, bands + 1, lanes].
        powers: [bands, lanes]: the sums of the column under way.
        products: [lanes, lanes]: its sums for each pair.
    """
    channels, count = samples.shape
    tick, column, waiting = clock[0], clock[1], clock[2]
    taken, span, correlates = 0, len(recent) - 1, len(correlations) > 0
    while True:
        start = _edge(tick, tick_samples)
        size = _edge(tick + 1, tick_samples) - start
        new = min(size - waiting, count - taken)
        for channel in range(channels):
            for at in range(new):
                signals[_INPUT, uint64(waiting + at), channel] = samples[channel, uint64(taken + at)]
        taken, waiting = taken + new, waiting + new
        if waiting < size:
            break
        for lane in range(0, channels, LANES):
            _mend(signals, size, lane, limits, memory)
            _filter(signals, size, lane, sections, states)
        for band in range(_BANDS if correlates else 0):  # the channels form a ring
            for at in range(size):
                signals[band, at, channels] = signals[band, at, 0]
        for lane in range(0, channels, LANES):
            _sum_tick(signals, size, lane, tick, correlates, recent)
        row = tick - clock[0]
        for channel in range(channels):
            for band in range(_BANDS):
                power[row, channel, band] = recent[span, band, channel] * scale[channel, band]
            gaps[row, channel] = math.isnan(recent[tick % span, 0, channel])
        for channel in range(channels if correlates else 0):
            own, next_one = 0.0, 0.0
            for band in range(_BANDS):
                own += recent[span, band, channel]
                next_one += recent[span, band, channel + 1 if channel + 1 < channels else 0]
            both = math.sqrt(own * next_one)
            correlations[row, channel] = recent[span, _BANDS, channel] / (1e-30 if both < 1e-30 else both)
        first = 0
        while len(order) and first < size:
            end = _edge(column + 1, column_samples)
            stop = min(size, end - start)
            _add_products(signals, first, stop, channels, powers, products)
            if start + stop == end:
                length = end - _edge(column, column_samples)
                _end_column(powers, products, length, order, pairs, moments[column - clock[1]])
                column += 1
            first = stop
        tick, waiting = tick + 1, 0
    written = tick - clock[0], column - clock[1]
    clock[0], clock[1], clock[2] = tick, column, waiting
    return written
