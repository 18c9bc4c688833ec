"""The `stack` encoding: the fused envelope as one coloured layer per muscle, over a lane of band powers for each."""

import colorsys
from functools import cache
from typing import NamedTuple

import cv2
import numpy as np

from emgvision.arrays import Array
from emgvision.boxes import IMAGE_PX
from emgvision.dsp.kernels import kernel
from emgvision.imaging.settings import Encoding

COLUMN_TICKS = 4
WIDTH = IMAGE_PX // COLUMN_TICKS  # of an image, in columns
SMOOTH_COLUMNS = 3
LANE_RANGE_DB = (-36.0, 20.0)
TINY_POWER = 1e-12
_PALETTE = (
    *("e6463c", "3caaf0", "fad232", "46c864", "b45af0", "ff8c28", "32e6d2", "f082be"),
    *("a0dc3c", "5064e6", "c8a078", "f0f0f0", "148c82", "a02864", "8c8c28", "9696b4"),
)


class Strip(NamedTuple):
    """Pooled images that share their columns.

    Attributes:
        columns: [n, rows, 3]: those that are new.
        places: [images * WIDTH]: which columns each image has. Where the strip `goes_on`, the WIDTH columns of the
            window before it come first.
        goes_on: Whether it needs that window.
    """

    columns: Array
    places: Array
    goes_on: bool


def muscle_colours(count: int) -> Array:
    """uint8 RGB [`count`, 3]."""
    named = [list(bytes.fromhex(colour)) for colour in _PALETTE[:count]]
    more = [[255 * part for part in colorsys.hsv_to_rgb(0.382 * i % 1, 0.6, 0.9)] for i in range(count - len(named))]
    return np.array(named + more).astype(np.uint8)


def fused_layers(columns: Array, weights: Array) -> Array:
    """Turn `columns` [..., columns, channels, bands] into the running sum of the envelopes, by their `weights`."""
    power = np.fmax(columns @ np.full(columns.shape[-1], 1 / columns.shape[-1], np.float32), 0)
    smooth = power.copy()
    for lag in range(1, SMOOTH_COLUMNS):
        smooth[..., lag:, :] += power[..., :-lag, :]
        smooth[..., :lag, :] += power[..., :1, :]
    smooth *= power > 0
    return np.sqrt(smooth / SMOOTH_COLUMNS) @ (_running_sum(len(weights)) * weights[:, None])


@cache
def _running_sum(count: int) -> Array:
    return np.triu(np.ones((count, count), np.float32))


class Stack:
    """A column is four ticks wide. Its values are [channels, bands] of power relative to the person's gains.

    An image drawn with a `shrink` of 2 or 4 equals the full one, pooled, so training never has to draw the pixels that
    it would pool away.
    """

    column_ticks = COLUMN_TICKS

    def __init__(self, encoding: Encoding) -> None:
        self.encoding = encoding
        channels = len(encoding.channels)
        self.lane_px = 4 * min(6, max(1, 32 // channels))
        self.baseline_px = IMAGE_PX - channels * self.lane_px - 4
        self.lane_rows_px = IMAGE_PX - self.lane_px * np.arange(channels, 0, -1)
        self.weights = np.array(encoding.weights, np.float32)
        self.colours = muscle_colours(channels)
        self.colour_steps = -np.diff(self.colours.astype(int), axis=0, append=0)
        self._step_tables: dict[int, Array] = {}

    def heights_px(self, columns: Array) -> Array:
        return self._heights_px(fused_layers(columns, self.weights)[..., -1])

    def draw(self, columns: Array, shrink: int = 1) -> Array:
        if columns.shape[2:] != self.colours.shape or shrink not in (1, 2, 4):  # the kernel checks no bounds
            raise ValueError(f"cannot draw columns of the shape {columns.shape}, {shrink} times smaller")
        # Built column by column, since each layer of a column is then one run of memory.
        image = np.zeros((*columns.shape[:2], IMAGE_PX // shrink, 3), np.uint8)
        if run := kernel("draw_stack"):
            layout = self.weights, self.colours, self.baseline_px, self.lane_px, SMOOTH_COLUMNS
            levels = *self.encoding.range_db, *LANE_RANGE_DB, TINY_POWER
            run(np.ascontiguousarray(columns, np.float32), image, shrink, *layout, *levels)
        else:
            self._draw_in_numpy(columns, image, shrink)
        return _upright(image, COLUMN_TICKS // shrink)

    def _draw_in_numpy(self, columns: Array, image: Array, shrink: int) -> None:
        count, width = columns.shape[:2]
        baseline, lane = self.baseline_px // shrink, self.lane_px // shrink
        layers = fused_layers(columns, self.weights)
        total = layers[..., -1:]
        heights_px = (layers * (self._heights_px(total) / np.maximum(total, TINY_POWER)) + 0.5).astype(np.intp)
        whole, part = np.divmod(heights_px.clip(0, self.baseline_px), shrink)
        steps = self._steps(shrink)
        colour = steps[0][part[..., 0], whole[..., 0]]
        for layer in range(1, len(steps)):
            colour += steps[layer][part[..., layer], whole[..., layer]]
        if shrink > 1:
            colour += shrink // 2
            colour >>= shrink.bit_length() - 1
        image[:, :, :baseline] = colour.reshape(count, width, baseline, 3)

        low, high = LANE_RANGE_DB
        level = (10 * np.log10(np.fmax(columns, TINY_POWER)) - low) * (255 / (high - low))
        image[:, :, -lane * len(self.weights) :] = np.repeat((level.clip(0, 255) + 0.5).astype(np.uint8), lane, axis=2)

    def _heights_px(self, level: Array) -> Array:
        low, high = self.encoding.range_db
        return ((20 * np.log10(np.maximum(level, TINY_POWER)) - low) / (high - low)).clip(0, 1) * self.baseline_px

    def _steps(self, shrink: int) -> Array:
        """[layers, shrink, rows + 1, rows * 3]: what a layer of each height adds to a column, times `shrink`.

        Each layer adds the difference between its colour and the next one's, from the baseline to its top. All the
        heights are views of one strip, slid along. At full size, sums of bytes wrap around to the right colour.
        """
        if shrink not in self._step_tables:
            rows = self.baseline_px // shrink
            cover = np.zeros((shrink, 2 * rows), int)
            cover[:, rows:], cover[:, rows - 1] = shrink, np.arange(shrink)
            strips = (self.colour_steps[:, None, None] * cover[..., None]).astype(
                np.uint8 if shrink == 1 else np.uint16
            )
            strips = strips.reshape(len(strips), shrink, -1)
            self._step_tables[shrink] = np.lib.stride_tricks.sliding_window_view(strips, 3 * rows, axis=2)[:, :, ::3]
        return self._step_tables[shrink]


def _upright(columns: Array, width_px: int) -> Array:
    """[images, columns, rows, 3] to [images, rows, columns * width_px, 3]."""
    if width_px == 1:
        return columns.transpose(0, 2, 1, 3)
    images = np.empty((len(columns), columns.shape[2], columns.shape[1] * width_px, 3), np.uint8)
    for source, image in zip(columns, images, strict=True):  # OpenCV moves pixels of three bytes faster than numpy
        cv2.transpose(np.repeat(source, width_px, axis=0), image)
    return images
