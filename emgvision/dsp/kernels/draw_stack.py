"""Draws the `stack` encoding column by column. The reference is `Stack._draw_in_numpy`."""

import math

import numpy as np
from numba import float32, float64, int64, uint8

from emgvision.arrays import Array
from emgvision.dsp.kernels.compiler import compiled, given, part

_DB_PER_NEPER = 10 / math.log(10)


@part
def _at_least(value: float, least: float) -> float:
    return value if value > least else least  # which NaN is not


@part
def _paint_layers(heights: Array, colours: Array, shrink: int, baseline: int, pixels: Array) -> None:
    """Paint from the row `baseline` upwards. A row that several layers share gets their mean, by their parts of it."""
    row, reached, filled, red, green, blue = baseline - 1, 0, 0, 0, 0, 0
    shift, half = shrink // 2, shrink // 2  # a shrink is 1, 2 or 4
    for layer in range(len(heights)):
        left = heights[layer] - reached
        if left <= 0:
            continue
        reached = heights[layer]
        r, g, b = colours[layer, 0], colours[layer, 1], colours[layer, 2]
        taken = min(left, shrink - filled)
        red, green, blue, filled = red + taken * r, green + taken * g, blue + taken * b, filled + taken
        if filled < shrink:
            continue
        _put(pixels, row, (red + half) >> shift, (green + half) >> shift, (blue + half) >> shift)
        whole, filled = (left - taken) >> shift, (left - taken) & (shrink - 1)
        for inner in range(row - whole, row):
            _put(pixels, inner, r, g, b)
        row, red, green, blue = row - whole - 1, filled * r, filled * g, filled * b
    if filled:
        _put(pixels, row, (red + half) >> shift, (green + half) >> shift, (blue + half) >> shift)


@part
def _put(pixels: Array, row: int, red: int, green: int, blue: int) -> None:
    at = np.uint64(row)  # an index with no sign needs no test for being negative
    pixels[at, 0], pixels[at, 1], pixels[at, 2] = red, green, blue


@compiled(
    *(given(float32, 4), uint8[:, :, :, ::1], int64, float32[::1], uint8[:, ::1]),
    *(int64, int64, int64, float64, float64, float64, float64, float64),
)
def draw_stack(
    columns: Array,
    images: Array,
    shrink: int,
    weights: Array,
    colours: Array,
    baseline_px: int,
    lane_px: int,
    smooth_columns: int,
    low_db: float,
    high_db: float,
    lane_low_db: float,
    lane_high_db: float,
    tiny_power: float,
) -> None:
    """Draw `columns` [images, columns, channels, 3] into the black `images` [images, columns, rows, 3].

    Args:
        columns: The power.
        images: Gets the pixels.
        shrink: How many times smaller than 448 px they are.
        weights: Fuse the channels.
        colours: [channels, 3].
        baseline_px: The row on which the layers stand.
        lane_px: The height of each channel's lane.
        smooth_columns: The columns that a layer's power is the mean of.
        low_db: The fused level at the baseline.
        high_db: That at the top.
        lane_low_db: The level that is black in a lane.
        lane_high_db: That which is brightest.
        tiny_power: Less than this counts as this.
    """
    count, width, channels, _ = columns.shape
    power, layers = np.empty((width, channels), np.float32), np.empty(channels, np.float32)
    heights, levels = np.empty(channels, np.int64), np.empty(3, np.int64)
    lane, lane_step = lane_px // shrink, 255 / (lane_high_db - lane_low_db)
    for image in range(count):
        for column in range(width):
            pixels, total = images[image, column], 0.0
            for channel in range(channels):
                mean = 0.0
                for band in range(3):
                    value = columns[image, column, channel, band]
                    mean += value / 3
                    level_db = _DB_PER_NEPER * math.log(np.float32(_at_least(value, tiny_power)))
                    levels[band] = int(min(_at_least((level_db - lane_low_db) * lane_step, 0), 255) + 0.5)
                first = len(pixels) - lane * (channels - channel)
                for row in range(first, first + lane):
                    _put(pixels, row, levels[0], levels[1], levels[2])
                power[column, channel], smooth = _at_least(mean, 0), 0.0
                for lag in range(smooth_columns if mean > 0 else 0):
                    smooth += power[max(column - lag, 0), channel]
                total += math.sqrt(smooth / smooth_columns) * weights[channel]
                layers[channel] = total
            total = _at_least(total, tiny_power)
            share = min(_at_least((2 * _DB_PER_NEPER * math.log(total) - low_db) / (high_db - low_db), 0), 1)
            px_each = share * baseline_px / total
            for channel in range(channels):
                heights[channel] = int(min(_at_least(layers[channel] * px_each + 0.5, 0), baseline_px))
            _paint_layers(heights, colours, shrink, baseline_px // shrink, pixels)
