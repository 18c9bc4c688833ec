"""The time of each image, from its samples to its boxes."""

import math
import os
import platform
import time
from collections.abc import Iterator
from itertools import cycle, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime

from emgvision.arrays import Array
from emgvision.boxes import IMAGE_PX
from emgvision.dsp.levels import usual_rms
from emgvision.imaging.trace import Gains, TraceBuilder, model_input
from emgvision.model.boxes.network import to_boxes
from emgvision.model.boxes.scanning import HOP_PX, Slide
from emgvision.model.model import Model
from emgvision.recording import Recording

STAGES = ("render", "network", "postprocess")
WARM_UP = 10


def hardware() -> str:
    """Describe this machine, to print beside its times."""
    cpuinfo, name = Path("/proc/cpuinfo"), platform.processor() or platform.machine()
    if cpuinfo.exists():
        name = next(
            (
                line.partition(":")[2].strip()
                for line in cpuinfo.read_text().splitlines()
                if line.startswith("model name")
            ),
            name,
        )
    return f"{name}, {os.cpu_count()} cores, {platform.system()}, ONNX Runtime {onnxruntime.__version__}"


def filters_of(model: Model) -> str:
    """Say what runs the filters of `model` here: "Numba" or "SciPy"."""
    encoding = model.painter.encoding
    tracer = TraceBuilder(encoding, encoding.rate_hz, Gains.neutral(encoding).values, coarse=False)
    return "Numba" if tracer.is_compiled else "SciPy"


def noise_bursts(gains: Array, length: int, count: int) -> list[Array]:
    """`count` windows of `length` samples of noise at a person's `gains`, each with a burst on every channel."""
    rng, usual = np.random.default_rng(0), usual_rms(gains)[:, None]
    windows = []
    for centre in np.linspace(0.3, 0.9, count):
        burst = rng.lognormal(0.5, 0.8, usual.shape) * (np.abs(np.linspace(0, 1, length) - centre) < 0.2)
        windows.append((usual * (0.25 + burst) * rng.normal(size=burst.shape)).astype(np.float32))
    return windows


def timed_images(
    model: Model, recording: Recording | None, hop_px: int = HOP_PX, batch: int = 1
) -> Iterator[list[float]]:
    """Detect in image after image of `recording`, or of noise, for ever. Yield the times in ms of `model`'s stages.

    Rendering is the filtering and the drawing of the `hop_px` ticks that are new to an image. With a `batch` of
    several images, the times are each one's share.
    """
    painter, encoding = model.painter, model.painter.encoding
    if recording:
        emg = model_input(recording, encoding)
        gains = model.fit_for(recording.person).gains.for_unit(emg.unit, recording.path)
        samples, rate_hz, coarse = emg.read(0, round(120 * emg.rate_hz)), emg.rate_hz, emg.coarse
    else:
        gains, rate_hz, coarse = model.card.usual_fit.gains.values, encoding.rate_hz, False
        samples = np.hstack(noise_bursts(gains, round(encoding.window_s * rate_hz), 6))
    network = model.needed_boxes("timing an image")
    tracer, size = TraceBuilder(encoding, rate_hz, gains, coarse), math.ceil(batch * hop_px * encoding.tick_s * rate_hz)
    samples = np.tile(samples, 1 + size // samples.shape[1])
    chunks = cycle([samples[:, first : first + size] for first in range(0, samples.shape[1] - size + 1, size)])
    slide, starts = Slide(painter, network), hop_px * np.arange(1, batch + 1)
    recent = tracer.push(samples).values[-IMAGE_PX:]  # from the start of the window before
    while True:
        marks = [time.perf_counter()]
        while len(recent) < batch * hop_px + IMAGE_PX:
            recent = np.concatenate([recent, tracer.push(next(chunks)).values])
        drawn, recent = slide.draw(recent, starts, before=0), recent[batch * hop_px :]
        marks.append(time.perf_counter())
        outputs = slide.run(drawn)
        marks.append(time.perf_counter())
        to_boxes(outputs, groups=model.card.groups)
        marks.append(time.perf_counter())
        yield [1000 * (stop - first) / batch for first, stop in pairwise(marks)]


def summarise_times(times_ms: list[list[float]]) -> dict[str, Any]:
    """The median and the 99th percentile of each stage, from each image's `times_ms`."""
    table = np.array(times_ms)
    table = np.column_stack([table, table.sum(axis=1)])
    return {
        key: dict(zip((*STAGES, "total"), np.percentile(table, percent, axis=0).tolist(), strict=True))
        for key, percent in (("median_ms", 50), ("p99_ms", 99))
    }
