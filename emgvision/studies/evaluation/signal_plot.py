"""The picture of `emgvision info --plot`."""

from pathlib import Path

import numpy as np

from emgvision.dsp.filters import emg_band_hz
from emgvision.dsp.levels import Ticker
from emgvision.dsp.onsets import TICK_S, Envelope
from emgvision.dsp.quality import is_flat, with_gaps
from emgvision.dsp.spectrum import band_median_hz, power_spectrum
from emgvision.files import write_file
from emgvision.recording import Recording
from emgvision.studies.evaluation.charts import figure_png, panels, plain

MAX_PLOTTED = 32
_COLUMNS = 1500


def plot_recording(recording: Recording, path: Path) -> None:
    """Draw to `path` each live EMG channel of `recording`: the stored signal, its filtered RMS, and its spectrum."""
    emg = recording.of_kind("emg")
    channels = ([channel for channel in emg if not is_flat(channel.samples[:])] or list(emg))[:MAX_PLOTTED]
    figure, axes = panels(3 * len(channels), width=4.6, height=1.7 if len(channels) > 1 else 2.8)
    figure.suptitle(plain(recording.path.name) + " (simulated)" * recording.simulated)
    for row, channel in enumerate(channels):
        signal, level, spectrum = axes[3 * row : 3 * row + 3]
        values, unit = with_gaps(channel), plain(channel.unit or "unit not stated")
        whole, edges = Ticker(1, max(1, len(values) / _COLUMNS)).push(values)
        low, high = (extreme.reduceat(whole, edges[:-1]) for extreme in (np.minimum, np.maximum))
        times_s = edges[:-1] / channel.rate_hz
        signal.fill_between(times_s, low, high, linewidth=0.5, color="C0")
        signal.fill_between(
            times_s, 0, 1, np.isnan(low), color="C3", alpha=0.25, transform=signal.get_xaxis_transform()
        )
        signal.set(title=plain(channel.name), ylabel=unit)
        power = Envelope.of(recording.emg([channel.name])).power[:, 0]
        level.plot(np.arange(len(power)) * TICK_S, np.sqrt(power), linewidth=0.8, color="C1")
        level.set(title="RMS over 100 ms, filtered", ylim=(0, None), xlim=signal.get_xlim())
        frequencies, density = power_spectrum(values, channel.rate_hz, min(1.0, channel.duration_s / 4))
        shown = (frequencies > 0) & (frequencies <= 1.2 * emg_band_hz(channel.rate_hz)[1])
        if density.any():
            median_hz = band_median_hz(frequencies, density)
            spectrum.semilogy(frequencies[shown], density[shown], linewidth=0.8, color="C2")
            spectrum.axvline(median_hz, color="black", linewidth=0.8, linestyle="--")
            spectrum.set(title=f"Power spectrum, median {median_hz:.0f} Hz")
    for panel, label in zip(axes[-3:], ("s; red is missing data", "s", "Hz"), strict=True):
        panel.set_xlabel(label)
    write_file(path, figure_png(figure))
