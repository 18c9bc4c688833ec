"""What is wrong with a recording's EMG, in words."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emgvision.arrays import Array, runs
from emgvision.dsp.spectrum import find_mains_hz, hum, power_spectrum
from emgvision.io.channels.shapes import Shape
from emgvision.missing import FLOOR_SHARE, GapFinder
from emgvision.recording import Channel, Emg, Recording

CLIPPED_SHARE = 0.001
STRONG_HUM_SHARE = 0.2
_FEWEST_LEVELS = 32  # a quiet signal in coarse counts often meets its own extremes, far from the converter's


@dataclass(frozen=True)
class Quality:
    warnings: list[str]
    mains_hz: float | None


def rms(values: Array) -> float | None:
    """The RMS of the finite `values`, or None where there are none."""
    present = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(np.square(present, dtype=np.float64)))) if len(present) else None


def rms_without_offset(values: Array) -> float | None:
    """The RMS of `values` around their mean, or None where there are none."""
    present = values[np.isfinite(values)]
    return float(present.std(dtype=np.float64)) if len(present) else None


def is_flat(values: Array) -> bool:
    """Whether `values` never change."""
    return not np.fmax.reduce(values) > np.fmin.reduce(values)


def envelope_note(channels: Sequence[Channel]) -> str:
    """Say which of the EMG `channels` look like envelopes, and what that means for a model; or nothing."""
    names = ", ".join(f'"{one.name}"' for one in channels if Shape.of(one.samples, one.rate_hz).is_envelope)
    return names and (
        f"{names}: the signal looks rectified or smoothed, as an envelope is. A model reads the band above 20 Hz, of "
        "which an envelope has little, and one made from envelopes cannot read a raw sensor. Export the raw EMG."
    )


def with_gaps(channel: Channel) -> Array:
    """The stored values of `channel`, with NaN over the whole of each dropout."""
    values = np.array(channel.samples[:], np.float32)
    emg = Emg((channel,), channel.rate_hz, channel.unit)
    finder = GapFinder(1, channel.rate_hz, emg.coarse)
    missing = np.concatenate([finder.push(piece)[1][0] for piece in emg.pieces()])
    for start, stop in runs(np.diff(values) == 0) if missing.any() else ():
        if missing[stop]:  # the finder, being causal, marked only the end of this run
            missing[start:stop] = True
    values[missing] = np.nan
    return values


def inspect(recording: Recording) -> Quality:
    """Find the faults of the EMG of `recording`, and its mains frequency."""
    warnings, flat, spectra = [], [], {}
    for channel in recording.of_kind("emg"):
        stored = np.asarray(channel.samples[:], np.float32)
        if is_flat(stored):
            flat.append(channel.name)
            continue
        alive = with_gaps(channel)
        spectra[channel.name] = power_spectrum(alive, channel.rate_hz)
        warnings += [f'"{channel.name}" {fault}' for fault in _faults(stored, alive, channel.rate_hz)]
    mains_hz = find_mains_hz(spectra.values())
    for name, spectrum in spectra.items() if mains_hz else ():
        assert mains_hz is not None
        if (share := hum(*spectrum, mains_hz)[1]) >= STRONG_HUM_SHARE:
            warnings.append(
                f'"{name}" has strong mains hum: {share:.0%} of its power is at {mains_hz:g} Hz. Check its contact.'
            )
    if flat:
        warnings.append(f"These channels are flat, with no signal: {', '.join(flat)}.")
    if any(channel.unit is None for channel in recording.of_kind("emg")):
        warnings.append("The file states no unit for its EMG. Give --unit to use it with a model trained in one.")
    return Quality(warnings, mains_hz)


def _faults(stored: Array, alive: Array, rate_hz: float) -> list[str]:
    faults = []
    if absent := int((~np.isfinite(stored)).sum()):
        faults.append(f"has {absent} NaN or blank samples, which are treated as missing.")
    if lost := runs(np.isnan(alive) & np.isfinite(stored)):
        total_s = sum(stop - start for start, stop in lost) / rate_hz
        faults.append(f"has {len(lost)} dropout(s), {total_s:.2f} s in all, the first at {lost[0][0] / rate_hz:.2f} s.")
    if (share := clipped_share(stored)) and not Shape.of(stored, rate_hz).is_smooth:  # which lingers at its extremes
        faults.append(f"is clipped: {share:.1%} of its samples lie at its limits. Lower the gain.")
    return faults


def clipped_share(stored: Array) -> float:
    """The share of the values `stored` that lie at the converter's limits, or 0 where chance explains them."""
    low, high = np.nanmin(stored), np.nanmax(stored)
    is_envelope = low >= 0 and np.nanmean(stored) - low < FLOOR_SHARE * (high - low)
    extremes = [extreme for extreme in ([high] if is_envelope else [low, high]) if extreme != 0]
    clipped = sum(int((stored == extreme).sum()) for extreme in extremes)
    repeats = np.median(np.diff(np.flatnonzero(np.diff(stored, prepend=np.nan, append=np.nan))))  # of each sample
    is_clipped = clipped >= max(6 * repeats, CLIPPED_SHARE * len(stored)) and len(np.unique(stored)) >= _FEWEST_LEVELS
    return clipped / len(stored) if is_clipped else 0.0
