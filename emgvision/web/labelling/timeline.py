"""A recording as tiles of the fused image and the raw channels.

Each tile is traced when asked for, so length costs nothing.
"""

import base64
import contextlib
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import cv2
import numpy as np

from emgvision.arrays import Array
from emgvision.boxes import IMAGE_PX
from emgvision.data.excursion import excursion_deg
from emgvision.dsp.filters import emg_band_hz
from emgvision.dsp.quality import is_flat, rms
from emgvision.dsp.spectrum import band_median_hz, find_mains_hz, power_spectrum
from emgvision.errors import DataError
from emgvision.imaging.gains import block_power, fit_scale, measure_gains
from emgvision.imaging.pictures import png_bytes
from emgvision.imaging.settings import MAX_MODEL_CHANNELS, MIN_RATE_HZ, Encoding
from emgvision.imaging.stack import Stack, muscle_colours
from emgvision.imaging.trace import Gains, Painter, TraceBuilder, columns_at, model_input
from emgvision.recording import Emg, Recording

LEVELS = range(-4, 5)  # a tile's pixel is 2 ** level ticks
_WARM_UP_TICKS = 80  # about a second, after which the filters have forgotten where they began
_EXCERPTS, _EXCERPT_S = 10, 8.0
_MAX_SELECTION_S = 60.0


def excerpts(emg: Emg) -> list[Array]:
    """All of a short `emg`, or parts spread through a long one."""
    size = round(_EXCERPT_S * emg.rate_hz)
    if len(emg) <= _EXCERPTS * size:
        return [emg.read()]
    return [emg.read(start, start + size) for start in np.linspace(0, len(emg) - size, _EXCERPTS).astype(int).tolist()]


def own_drawing(
    recording: Recording, others: Sequence[Recording], painter: Painter | None = None
) -> tuple[Painter, Gains]:
    """The painter and the gains of `recording`. With its person's `others`, rest still looks like rest.

    `painter` is a model's. With none, the channels, filters and scale are fitted here too.
    """
    emg = painter.encoding.emg_of(recording) if painter else recording.emg()
    parts = excerpts(emg)
    if painter:
        encoding = replace(painter.encoding, unit=emg.unit)
    else:
        alive = [row for row in range(len(emg.names)) if not all(is_flat(part[row]) for part in parts)][
            :MAX_MODEL_CHANNELS
        ]
        if not alive or emg.rate_hz < MIN_RATE_HZ:
            raise DataError(
                f"{recording.path} has only flat EMG, or under {MIN_RATE_HZ:g} Hz. Check it with `emgvision info`."
            )
        parts = [part[alive] for part in parts]
        mains_hz = find_mains_hz(power_spectrum(row, emg.rate_hz) for row in parts[0])
        encoding = Encoding.plan("stack", [emg.names[row] for row in alive], emg.unit, emg.rate_hz, mains_hz)
    blocks = [_blocks(recording, encoding, parts)]
    for other in others:
        with contextlib.suppress(DataError):  # it has other channels
            blocks.append(_blocks(other, encoding))
    power = np.concatenate(blocks)
    gains = measure_gains(power, encoding, recording.path)
    return painter or Stack(fit_scale(encoding, power * gains.values**2, encoding.weights)), gains


def _blocks(recording: Recording, encoding: Encoding, parts: Sequence[Array] = ()) -> Array:
    emg = model_input(recording, encoding)
    neutral = Gains.neutral(encoding).for_unit(emg.unit, recording.path)
    traces = [
        TraceBuilder(encoding.as_stack(), emg.rate_hz, neutral, emg.coarse).push(part)
        for part in parts or excerpts(emg)
    ]
    return np.concatenate([block_power(trace.values, encoding.tick_s) for trace in traces])


class Timeline:
    def __init__(self, recording: Recording, painter: Painter, gains: Gains) -> None:
        self.recording, self._painter, self._tick_s = recording, painter, painter.encoding.tick_s
        self._emg = model_input(recording, painter.encoding)
        self._gains, self._coarse = gains.for_unit(self._emg.unit, recording.path), self._emg.coarse
        self._angles = recording.of_kind("angle")
        self.tile = lru_cache(maxsize=64)(self._tile)

    def describe(self) -> dict[str, Any]:
        """Each row of raw signal comes with the range that its lane should span."""
        names = self._emg.names
        samples = np.hstack([part[:, ::7] for part in excerpts(self._emg)])
        rows = []
        for name, colour, values in zip(names, muscle_colours(len(names)).tolist(), samples, strict=True):
            present = values[np.isfinite(values)]
            low, high = np.percentile(present, [0.05, 99.95]).tolist() if len(present) else (-1, 1)
            rows.append({"name": name, "colour": f"#{bytes(colour).hex()}", "low": low, "high": high + 1e-12})
        for channel in self._angles:
            values = np.nan_to_num(channel.samples[:])
            margin, mark = (0.02, " rad") if channel.unit == "rad" else (1.0, "°")
            low, high = float(values.min()) - margin, float(values.max()) + margin
            scale = [f"{end:.{1 if channel.unit == 'rad' else 0}f}{mark}" for end in (low, high)]
            rows.append({"name": channel.name, "colour": "#ffffff", "low": low, "high": high, "scale": scale})
        return {
            "duration_s": self.recording.duration_s,
            "tick_s": self._tick_s,
            "baseline_px": self._painter.baseline_px,
            "levels": [LEVELS[0], LEVELS[-1]],
            "rows": rows,
            "unit": self._emg.unit,
            "simulated": self.recording.simulated,
        }

    def _tile(self, level: int, index: int) -> dict[str, Any]:
        """448 pixels of image, each pixel's height, and each row's lowest and highest sample under each pixel."""
        painter, rate_hz = self._painter, self._emg.rate_hz
        ticks = round(IMAGE_PX * 2.0**level)
        first, warm_up = index * ticks, min(index * ticks, _WARM_UP_TICKS)
        start, middle, stop = (round(tick * self._tick_s * rate_hz) for tick in (first - warm_up, first, first + ticks))
        samples = self._emg.read(start, stop + 1)
        if samples.shape[1] <= middle - start:
            raise DataError("That lies past the end of the recording.")
        values = TraceBuilder(painter.encoding, rate_hz, self._gains, self._coarse).push(samples).values
        columns = columns_at(
            np.concatenate([values, np.full((1, *values.shape[1:]), np.nan, np.float32)]),
            np.array([0]),
            painter,
            warm_up + ticks,
        )
        smooth = cv2.INTER_AREA if level > 0 else cv2.INTER_NEAREST
        image = cv2.resize(painter.draw(columns)[0][:, warm_up:], (IMAGE_PX, IMAGE_PX), interpolation=smooth)
        heights = np.repeat(painter.heights_px(columns[0]), painter.column_ticks)[warm_up:]
        spans = [_extremes(row[middle - start :], stop - middle) for row in samples]
        for channel in self._angles:
            begin, end = (round(tick * self._tick_s * channel.rate_hz) for tick in (first, first + ticks))
            spans.append(_extremes(channel.samples[begin : end + 1], end - begin))
        return {
            "image": base64.b64encode(png_bytes(image)).decode(),
            "heights": _extremes(heights, ticks)[1].round(1).tolist(),
            "extremes": base64.b64encode(np.array(spans, "<f4").tobytes()).decode(),
        }

    def selection(self, onset_s: float, end_s: float, motion: str) -> dict[str, Any]:
        """Measure the filtered signal of a `motion` from `onset_s` to `end_s`, over at most its first minute."""
        rate_hz = self._emg.rate_hz
        onset_s, end_s = max(0.0, onset_s), min(end_s, self.recording.duration_s)
        start, first, stop = (
            max(0, round(time_s * rate_hz)) for time_s in (onset_s - 1, onset_s, min(end_s, onset_s + _MAX_SELECTION_S))
        )
        if stop - first < 8:
            raise DataError("The selection is too short to measure.")
        clean, missing = self._painter.encoding.cleaner(rate_hz, self._coarse).push(self._emg.read(start, stop))
        rows = []
        for values in np.where(missing, np.nan, clean)[:, first - start :]:
            frequencies, density = power_spectrum(values, rate_hz, 0.128)
            shown = frequencies <= 1.1 * emg_band_hz(rate_hz)[1]
            median_hz = band_median_hz(frequencies, density) if density.any() else None
            rows.append({"rms": rms(values), "median_hz": median_hz, "density": density[shown].tolist()})
        return {
            "rows": rows,
            "top_hz": float(frequencies[shown][-1]),
            "angle": excursion_deg(self.recording, onset_s, end_s, motion),
        }


def _extremes(values: Array, length: int) -> Array:
    """[2, 448] over `length` values, of which the last may be absent.

    Each pixel reaches the next, so a trace is unbroken.
    """
    padded = np.full(max(length, 1) + 1, np.nan, np.float32)
    padded[: len(values)] = values[: len(padded)]
    edges = np.arange(IMAGE_PX + 1) * max(length, 1) // IMAGE_PX
    return np.array(
        [extreme(extreme.reduceat(padded[:-1], edges[:-1]), padded[edges[1:]]) for extreme in (np.fmin, np.fmax)]
    )
