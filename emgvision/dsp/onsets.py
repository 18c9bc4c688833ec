"""Finds bursts of muscle activity, with no model. It looks both ways in time, so it is for stored recordings."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy  # which loads the slow `ndimage` only when it is used

from emgvision.arrays import Array, runs
from emgvision.dsp.filters import emg_band_hz, notches_hz
from emgvision.dsp.levels import clean_power
from emgvision.dsp.spectrum import find_mains_hz, power_spectrum
from emgvision.recording import PIECE_SAMPLES, Emg

TICK_S = 0.02
MIN_BURST_S = 0.25
MIN_PAUSE_S = 0.3
MIN_RISE_DB = 1.5
SHORTEST_S, _LONGEST_SHORT_S = 0.14, 0.8
SHORT_RISE_DB, _SHORT_EDGE_DB = 12.0, 6.0  # four times the amplitude of rest, and half its own
MAX_CONTRACTION_SHARE = 0.1
_REST_REACH_S = 30.0  # the longest burst that can be told from a change in the resting level
_SMOOTH_S = 0.1
_MEAN_POWER = 0.5
EDGE_SHARE = 0.45


class Burst(NamedTuple):
    """`rise_db` is how far it stands out of the rest, or over a fixed threshold."""

    onset_s: float
    end_s: float
    rise_db: float

    @property
    def duration_s(self) -> float:
        return self.end_s - self.onset_s

    @property
    def certainty(self) -> float:
        return float(1 - np.exp(-max(0.0, self.rise_db) / 6))


@dataclass(frozen=True, eq=False)
class Envelope:
    """The filtered power [ticks, channels] over 100 ms, NaN where data are missing."""

    power: Array

    @classmethod
    def of(cls, emg: Emg) -> "Envelope":
        band = emg_band_hz(emg.rate_hz)
        mains_hz = find_mains_hz(power_spectrum(row, emg.rate_hz) for row in emg.read(0, PIECE_SAMPLES))
        power = clean_power(emg, band, notches_hz(mains_hz, band[1]), TICK_S)
        present = np.isfinite(power)
        sums, counts = (
            scipy.ndimage.uniform_filter1d(part, _ticks(_SMOOTH_S), axis=0)
            for part in (np.where(present, power, 0), 1.0 * present)
        )
        return cls(np.where(present & (sums > 0), sums / np.maximum(counts, 1e-9), np.nan))

    @property
    def alive(self) -> Array:
        return np.isfinite(self.power).sum(axis=0) > 0.2 * len(self.power)


def adaptive_bursts(envelope: Envelope) -> list[Burst]:
    """Find the bursts of `envelope` that stand out of the rest on both sides. Edges lie at a share of their height.

    So a weak motion beside a strong one is found, and a resting level that shifts is not taken for a motion.
    """
    if not envelope.alive.any():
        return []
    level_db = 10 * np.log10(envelope.power[:, envelope.alive])
    missing = np.isnan(level_db).mean(axis=1) > 0.5
    index = np.arange(len(level_db))
    level_db = np.stack([np.interp(index, index[~np.isnan(row)], row[~np.isnan(row)]) for row in level_db.T])
    # The mean of the amplitudes lets a few active muscles show among many, but not one muscle that holds a posture.
    over_rest = 10 ** (_MEAN_POWER * (level_db - np.percentile(level_db, 10, axis=1, keepdims=True)) / 10)
    quick_db = 10 * np.log10(over_rest.mean(axis=0)) / _MEAN_POWER
    effort_db = scipy.ndimage.median_filter(quick_db, _ticks(0.5), mode="reflect")
    reach = _ticks(_REST_REACH_S)
    rise_db = scipy.ndimage.white_tophat(effort_db, reach)
    spans = [span for run in runs(rise_db > MIN_RISE_DB / 2) for span in _peaks(effort_db, rise_db, *run)]
    active = np.zeros(len(effort_db), bool)
    for start, stop in spans:
        active[start:stop] = True
    bursts, taken = _bursts(active, missing, rise_db), missing.copy()
    for burst in bursts:
        if burst.duration_s > 2 * _LONGEST_SHORT_S:
            taken[max(0, _ticks(burst.onset_s - MIN_PAUSE_S)) : _ticks(burst.end_s + MIN_PAUSE_S)] = True
    short = _short_bursts(quick_db, taken)
    # Where both kinds find a burst, the short one has the truer edges.
    return sorted(short + [b for b in bursts if not any(s.onset_s < b.end_s and b.onset_s < s.end_s for s in short)])


def _short_bursts(effort_db: Array, taken: Array) -> list[Burst]:
    """Those that smoothing would lose. They must stand far out of the rest, since a twitch is short too."""
    reach = _ticks(2 * _LONGEST_SHORT_S)
    smooth_db = scipy.ndimage.median_filter(effort_db, _ticks(_SMOOTH_S))
    rise_db, bursts = scipy.ndimage.white_tophat(smooth_db, reach), []
    for start, stop in runs(rise_db > SHORT_RISE_DB / 2):
        top_db = float(np.percentile(rise_db[start:stop], 75))
        # The envelope spreads a burst by half its window each way. A quarter of the power is near the true edge.
        above = start + np.flatnonzero(rise_db[start:stop] > top_db - _SHORT_EDGE_DB)
        is_short = (above[-1] + 1 - above[0]) * TICK_S >= SHORTEST_S and (stop - start) * TICK_S <= _LONGEST_SHORT_S
        if top_db >= SHORT_RISE_DB and is_short and not taken[start:stop].any():
            bursts.append(Burst(float(above[0] * TICK_S), float((above[-1] + 1) * TICK_S), top_db))
    return bursts


def _peaks(effort_db: Array, rise_db: Array, start: int, stop: int) -> list[tuple[int, int]]:
    """The bursts within one raised stretch, strongest first."""
    spans: list[tuple[int, int]] = []
    pending = [(start, stop)]
    while pending:
        start, stop = pending.pop()
        if stop - start < _ticks(MIN_BURST_S):
            continue
        part = effort_db[start:stop]
        held = scipy.ndimage.minimum_filter1d(part, _ticks(0.6), mode="nearest")
        peak = int(held.argmax())
        around = _ticks(6.0)
        sides = [
            effort_db[max(0, start + peak - around) : start + peak + 1],
            effort_db[start + peak : start + peak + around],
        ]
        floors = [float(np.percentile(side, 10)) for side in sides]
        base_db = effort_db[start + peak] - rise_db[start + peak]
        # A side that is cut by the recording's end, or filled by a long burst, says nothing about rest.
        at_end = (start == 0 and (part[: peak + 1] > (held[peak] + base_db) / 2).all()) or (
            stop == len(effort_db) and (part[peak:] > (held[peak] + base_db) / 2).all()
        )
        floor_db = min(floors) if at_end else max(floors)
        if held[peak] - floor_db < MIN_RISE_DB and held[peak] - base_db > 4 * MIN_RISE_DB:
            floor_db = base_db
        if held[peak] - floor_db < MIN_RISE_DB:
            continue
        above = part > floor_db + EDGE_SHARE * (held[peak] - floor_db)
        first, last = next((a, b) for a, b in runs(above) if a <= peak < b)
        spans.append((start + first, start + last))
        # The flanks belong to this burst, down to where the level turns up again.
        while first > 0 and part[first - 1] <= part[first] + 1e-9:
            first -= 1
        while last < len(part) and part[last] <= part[last - 1] + 1e-9:
            last += 1
        pending += [(start, start + first), (start + last, stop)]
    return spans


def threshold_bursts(envelope: Envelope, maximum: Envelope) -> list[Burst]:
    """Find where any muscle of `envelope` passes 10 % of its RMS in a `maximum` contraction."""
    both = envelope.alive & maximum.alive
    peak = scipy.ndimage.uniform_filter1d(np.nan_to_num(maximum.power[:, both]), _ticks(0.5), axis=0).max(axis=0)
    share = np.nan_to_num(envelope.power[:, both] / peak).max(axis=1, initial=1e-12)
    rise_db = 10 * np.log10(share / MAX_CONTRACTION_SHARE**2)
    return _bursts(rise_db > 0, np.all(np.isnan(envelope.power[:, both]), axis=1), rise_db)


def _bursts(active: Array, missing: Array, rise_db: Array) -> list[Burst]:
    for start, stop in runs(~active):
        active[start:stop] = start > 0 and stop < len(active) and stop - start < _ticks(MIN_PAUSE_S)
    for start, stop in runs(missing):
        active[start:stop] &= stop - start < _ticks(MIN_PAUSE_S)
    spans = [(start, stop) for start, stop in runs(active) if stop - start >= _ticks(MIN_BURST_S)]
    return [Burst(start * TICK_S, stop * TICK_S, float(np.median(rise_db[start:stop]))) for start, stop in spans]


def _ticks(seconds: float) -> int:
    return round(seconds / TICK_S) | 1
