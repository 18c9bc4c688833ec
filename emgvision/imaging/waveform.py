"""The `waveform` encoding, as published: the weighted sum of the channels, drawn as one trace."""

import numpy as np

from emgvision.arrays import Array
from emgvision.boxes import IMAGE_PX
from emgvision.dsp.levels import Ticker, usual_rms
from emgvision.imaging.settings import Encoding

FULL_SCALE = 8.0  # at the top edge, in units of the person's usual RMS when active


class Waveform:
    """A column is one tick wide. Its values are the lowest and the highest fused sample."""

    column_ticks = 1
    baseline_px = IMAGE_PX // 2

    def __init__(self, encoding: Encoding) -> None:
        self.encoding = encoding

    def mix(self, gains: Array) -> Array:
        """What each channel is multiplied by before the sum, for a person's `gains`."""
        return np.array(self.encoding.weights) / usual_rms(gains)

    def heights_px(self, columns: Array) -> Array:
        return np.fmax(columns[..., 1] / FULL_SCALE, 0).clip(0, 1) * self.baseline_px

    def draw(self, columns: Array, shrink: int = 1) -> Array:
        rows = (1 - (columns / FULL_SCALE).clip(-1, 1)) * self.baseline_px
        bottom, top = (np.nan_to_num(edge / shrink)[:, None] for edge in (rows[..., 0] + 0.5, rows[..., 1] - 0.5))
        row = np.arange(IMAGE_PX // shrink, dtype=np.float32)[:, None]
        covered = (np.minimum(bottom, row + 1) - np.maximum(top, row)).clip(0, 1)
        pooled = covered.reshape(*covered.shape[:2], -1, shrink) @ np.full(shrink, 255 / shrink, np.float32)
        return np.repeat((pooled + 0.5).astype(np.uint8)[..., None], 3, axis=-1)


class WaveformMeter:
    def __init__(self, encoding: Encoding, rate_hz: float, gains: Array) -> None:
        self._ticker = Ticker(rate_hz, encoding.tick_s)
        self._mix = Waveform(encoding).mix(gains)

    def push(self, clean: Array, missing: Array) -> Array:
        fused = self._mix @ np.where(missing, 0, clean)
        fused[missing.all(axis=0)] = np.nan
        whole, edges = self._ticker.push(fused)
        if len(edges) == 1:
            return np.empty((0, 2), np.float32)
        extremes = [extreme.reduceat(whole, edges[:-1]) for extreme in (np.minimum, np.maximum)]
        return np.stack(extremes, axis=1).astype(np.float32)
