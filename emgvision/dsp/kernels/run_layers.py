"""Runs a network that slides along time alone, as `model.boxes.compiled` lists it. The reference is ONNX Runtime.

All maps are [columns, channels], in one flat array, with room for whole panels of channels. A layer's weights are
[panels, 1 + terms, PANEL], with the bias first.
"""

import numpy as np
from numba import float32, int64, uint8, uint64

from emgvision.arrays import Array
from emgvision.dsp.kernels import ADD, DEPTHWISE, PANEL, PRODUCT
from emgvision.dsp.kernels.compiler import compiled, given, part
from emgvision.dsp.kernels.lanes import load, store, where

Map = tuple[int, int, int, int]  # its first place, its columns, its channels, and how far apart the columns lie
Limits = tuple[float, float]


@part
def _map(maps: Array, at: int) -> Map:
    return maps[at, 0], maps[at, 1], maps[at, 2], maps[at, 3]


@part
def _put(values: Array, place: int, sums: Array, limits: Limits) -> None:
    sums = where(sums > limits[0], sums, limits[0])
    store(values, (place,), where(sums < limits[1], sums, limits[1]))


@part
def _product(inputs: Array, source: Map, outputs: Array, target: Map, weights: Array, at: int, limits: Limits) -> None:
    """Four columns share each load of a panel's weights. Past the end, the last column is done again."""
    first, columns, terms, apart = source
    for panel in range(0, target[3], PANEL):
        for column in range(0, columns, 4):
            last = columns - 1
            second, third, fourth = min(column + 1, last), min(column + 2, last), min(column + 3, last)
            w, x, y, z = first + column * apart, first + second * apart, first + third * apart, first + fourth * apart
            a = b = c = d = load(weights, (at,))
            for term in range(terms):  # an index with no sign needs no test for being negative
                own = load(weights, (at + PANEL * (term + 1),))
                a, b = a + own * inputs[uint64(w + term)], b + own * inputs[uint64(x + term)]
                c, d = c + own * inputs[uint64(y + term)], d + own * inputs[uint64(z + term)]
            _put(outputs, target[0] + column * target[3] + panel, a, limits)
            _put(outputs, target[0] + second * target[3] + panel, b, limits)
            _put(outputs, target[0] + third * target[3] + panel, c, limits)
            _put(outputs, target[0] + fourth * target[3] + panel, d, limits)
        at += PANEL * (terms + 1)


@part
def _depthwise(values: Array, source: Map, target: Map, taps: int, weights: Array, at: int, limits: Limits) -> None:
    stride = source[1] // target[1]
    for column in range(target[1]):
        left = column * stride - taps // 2
        first, stop = max(0, -left), min(taps, source[1] - left)
        for panel in range(0, target[3], PANEL):
            own, place = at + panel * (taps + 1), source[0] + left * source[3] + panel
            sums = load(weights, (own,))
            for tap in range(first, stop):
                sums = sums + load(weights, (own + PANEL * (tap + 1),)) * load(values, (place + tap * source[3],))
            _put(values, target[0] + column * target[3] + panel, sums, limits)


@part
def _copy(values: Array, source: Map, target: Map, channel: int, limits: Limits) -> None:
    """Into the target's channels from `channel` on. The columns of a shorter source are repeated."""
    repeats = target[1] // source[1]
    for column in range(source[1]):
        for panel in range(0, source[2], PANEL):
            own = load(values, (source[0] + column * source[3] + panel,))
            for repeat in range(column * repeats, (column + 1) * repeats):
                _put(values, target[0] + repeat * target[3] + channel + panel, own, limits)


@compiled(
    *(given(uint8, 2), given(int64, 2), given(float32, 1), float32[::1], float32[:, ::1]),
    *(int64[:, ::1], int64[:, ::1], float32[:, ::1], float32[::1], int64[::1]),
)
def run_layers(
    pixels: Array,
    places: Array,
    kept: Array,
    last_sums: Array,
    results: Array,
    maps: Array,
    layers: Array,
    limits: Array,
    weights: Array,
    result_places: Array,
) -> bool:
    """Run the images of a strip. Give whether all their `places` lie within it.

    Args:
        pixels: [columns, rows * 3]: the strip's new columns.
        places: [images, columns]: which ones each image has, with those that were `kept` first.
        kept: The stem's sums for columns of the strip before.
        last_sums: Gets those of the last image.
        results: Gets [images, n].
        maps: [maps, 4], each a `Map`. The first is the stem's.
        layers: [maps, 4]: what makes each: its kind, its source, its second source or its taps, and its first weight.
        limits: [maps, 2]: what each is clipped to.
        weights: Of all layers.
        result_places: [n]: where the results lie among the maps.
    """
    stem, (new, terms) = _map(maps, 0), pixels.shape
    sums = np.empty(len(kept) + new * stem[3], np.float32)
    values = np.empty(maps[-1, 0] + maps[-1, 1] * maps[-1, 3], np.float32)
    if places.min() < 0 or places.max() >= len(sums) // stem[3]:
        return False
    inputs, flat = np.empty(new * terms, np.float32), pixels.reshape(-1)
    for place in range(len(inputs)):
        inputs[place] = flat[place]
    for place in range(len(kept)):
        sums[place] = kept[place]
    unlimited = np.float32(-np.inf), np.float32(np.inf)
    _product(inputs, (0, new, terms, terms), sums, (len(kept), new, stem[2], stem[3]), weights, 0, unlimited)
    for image in range(len(places)):
        for column in range(stem[1]):
            for panel in range(0, stem[3], PANEL):
                own = load(sums, (places[image, column] * stem[3] + panel,))
                store(last_sums, (column * stem[3] + panel,), own)
                _put(values, column * stem[3] + panel, own, (limits[0, 0], limits[0, 1]))
        for layer in range(1, len(layers)):
            kind, other, at = layers[layer, 0], layers[layer, 2], layers[layer, 3]
            source, target, clip = _map(maps, layers[layer, 1]), _map(maps, layer), (limits[layer, 0], limits[layer, 1])
            if kind == PRODUCT:
                _product(values, source, values, target, weights, at, clip)
            elif kind == DEPTHWISE:
                _depthwise(values, source, target, other, weights, at, clip)
            elif kind == ADD:
                for place in range(0, target[1] * target[3], PANEL):
                    both = load(values, (source[0] + place,)) + load(values, (maps[other, 0] + place,))
                    _put(values, target[0] + place, both, clip)
            else:
                _copy(values, source, target, 0, clip)
                if other >= 0:
                    _copy(values, _map(maps, other), target, source[2], clip)
        for place in range(len(result_places)):
            results[image, place] = values[uint64(result_places[place])]
    return True
