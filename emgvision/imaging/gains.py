"""A person's gains, from recordings with no labels; and the fusion weights and the scale, from labelled ones."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from emgvision.arrays import Array, otsu_threshold
from emgvision.errors import DataError
from emgvision.events import Event, class_index
from emgvision.imaging.settings import Encoding
from emgvision.imaging.stack import COLUMN_TICKS
from emgvision.imaging.trace import Gains, Trace, at_gains, model_input, trace_of
from emgvision.recording import Recording, unit_factor

BLOCK_S = 0.25
MIN_CONTRAST_DB = 3.5
MIN_ACTIVE_S = 1.5
_REST_SHARE = 0.1  # of a recording, at least, in which a muscle rests
LabelledPower = tuple[Array, Sequence[Event]]
"""The values of a `stack` trace, and its events."""


def block_ticks(tick_s: float) -> int:
    return COLUMN_TICKS * max(1, round(BLOCK_S / tick_s / COLUMN_TICKS))


def block_power(power: Array, tick_s: float) -> Array:
    """The means of `power`, with ticks of `tick_s`, over about a quarter second. NaN where any is missing."""
    size = block_ticks(tick_s)
    whole = power[: len(power) // size * size]
    return whole.reshape(-1, size, *power.shape[1:]).mean(axis=1, dtype=np.float64)


def measure_gains(blocks: Array, encoding: Encoding, source: object, *, usual: Gains | None = None) -> Gains:
    """The inverse of each band's geometric mean RMS, over the `blocks` in which the arm is active.

    They are in the unit of `encoding`, and messages name them as `source`.

    A mean over all motions carries over between people far better than a peak, which one motion sets.
    Given a model's `usual` gains, as when nobody has labelled a motion here, it refuses what looks like rest.
    """
    alive = np.all(blocks > 0, axis=2)
    for name, share in zip(encoding.channels, alive.sum(axis=0) / max(1, len(blocks)), strict=True):
        if share < 0.2:
            raise DataError(
                f'"{name}" is flat or missing in {source}, and a gain for it would turn noise into motions. '
                "Check the sensor and record again, or train without it using --channels."
            )
    level_db = 10 * np.log10(np.where(alive[..., None], blocks, np.nan))
    channel_db = 10 * np.log10(np.where(alive, blocks.sum(axis=2), np.nan))[alive.any(axis=1)]
    level_db = level_db[alive.any(axis=1)]
    over_rest_db = channel_db - np.nanpercentile(channel_db, 10, axis=0)
    effort_db = np.nanmean(over_rest_db, axis=1)
    active = effort_db >= otsu_threshold(effort_db) if len(effort_db) > 1 else np.ones(len(effort_db), bool)
    usable = np.where(np.isfinite(level_db[active]).any(axis=0), active[:, None, None], True)
    gains = Gains(10 ** (-np.nanmean(np.where(usable, level_db, np.nan), axis=0) / 20), encoding.unit)
    if usual and _looks_like_rest(np.nanmax(over_rest_db, axis=1), active, gains, usual):
        raise only_rest(source)
    return gains


def measured(
    recordings: Sequence[Recording], encoding: Encoding, usual: Gains | None = None, counted: Sequence[bool] = ()
) -> tuple[Gains, list[Trace]]:
    """Measure a person's gains, and trace their recordings as `stack` with them, with the moments.

    The gains are in the recordings' own unit where that does not convert to the model's.

    Args:
        recordings: Recordings of every motion.
        encoding: The model's.
        usual: The model's usual gains. With them, what looks like rest alone is refused.
        counted: Which of the recordings the gains come from. By default they all do.
    """
    counted = counted or [True] * len(recordings)
    first, *others = compress(recordings, counted)
    unit = model_input(first, encoding).unit
    own = encoding if unit_factor(unit, encoding.unit) else replace(encoding, unit=unit)
    neutral = Gains.neutral(own)
    traces = [trace_of(recording, own.as_stack(), neutral, moments=True) for recording in recordings]
    blocks = np.concatenate([block_power(trace.values, own.tick_s) for trace in compress(traces, counted)])
    gains = measure_gains(blocks, own, f"{first.path}" + f" (with {len(others)} more)" * bool(others), usual=usual)
    return gains, [at_gains(trace, neutral, gains) for trace in traces]


def only_rest(source: object) -> DataError:
    """The error for a calibration, `source`, that holds no contractions."""
    return DataError(
        f"{source} holds no clear contractions beside its rest, and gains from it would turn noise into motions. "
        "Calibrate on a recording of every motion, with rest between; or label it, and tune with train.py --weights."
    )


def is_faint(gains: Gains, usual: Gains) -> bool:
    """Whether `gains` show motions weaker than the `usual` ones. A level weaker still is another amplifier's."""
    return gains.unit == usual.unit and bool(7 < 20 * np.log10(gains.values / usual.values).mean() < 20)


def _looks_like_rest(rise_db: Array, active: Array, gains: Gains, usual: Gains) -> bool:
    """No contrast; or a twitch or two; or a shift of posture, which has little contrast and is faint."""
    contrast_db = np.median(rise_db[active]) - np.median(rise_db[~active]) if not active.all() else 0.0
    active_s = active.sum() * BLOCK_S
    is_twitch = active_s < MIN_ACTIVE_S or (active.mean() < 0.05 and active_s < 10)
    return bool(contrast_db < MIN_CONTRAST_DB or is_twitch or (contrast_db < 10.5 and is_faint(gains, usual)))


def importance(levels_db: Array, labels: Array) -> Array:
    """Fusion weights that sum to 1: how far `levels_db` [blocks, channels] move between their `labels`."""
    groups = [levels_db[labels == label] for label in np.unique(labels)]
    means = [np.nansum(group, axis=0) / np.maximum(np.isfinite(group).sum(axis=0), 1) for group in groups]
    spread = np.std(means, axis=0) + 1e-3
    return spread / spread.sum()


def fit_scale(encoding: Encoding, relative: Array, weights: Sequence[float]) -> Encoding:
    """Give `encoding` these `weights`, and a range that just holds the `relative` power, with its rest low."""
    whole = relative[np.isfinite(relative).all(axis=(1, 2))]
    if not len(whole):
        return replace(encoding, weights=tuple(weights))
    level_db = 20 * np.log10(np.sqrt(whole.mean(axis=2)) @ np.array(weights) + 1e-9)
    low, high = np.percentile(level_db, [5, 99.8]).tolist()
    margin = max(2.0, 0.1 * (high - low))
    return replace(encoding, weights=tuple(weights), range_db=(round(low - margin, 1), round(high + 1.5 * margin, 1)))


def with_fitted_scale(encoding: Encoding, recordings: Sequence[LabelledPower], classes: Sequence[str]) -> Encoding:
    """The encoding with the fusion weights and the scale that fit these recordings."""
    rises, labels = labelled_rises(recordings, classes, encoding.tick_s)
    weights = importance(10 * np.log10(rises.mean(axis=2, dtype=np.float64) + 1e-12), labels)
    blocks = np.concatenate([block_power(values, encoding.tick_s) for values, _ in recordings])
    return fit_scale(encoding, blocks, weights.tolist())


def labelled_rises(recordings: Sequence[LabelledPower], classes: Sequence[str], tick_s: float) -> tuple[Array, Array]:
    """Each quarter second's power over its recording's own rest, and its place in `classes`, -1 at rest.

    Where each recording holds one motion, a level that differs between recordings tells the motions apart, though it
    may be nothing but noise. Over the recording's own rest it does not.
    """
    index, blocks, labels = class_index(classes), [], []
    for values, events in recordings:
        power = block_power(values, tick_s).astype(np.float32)
        is_alive = power > 0
        places = (is_alive.sum(axis=0, keepdims=True) * _REST_SHARE).astype(int)
        ordered = np.sort(np.where(is_alive, power, np.inf), axis=0)
        blocks.append(power / np.take_along_axis(ordered, places, axis=0) if len(power) else power)
        times_s = (np.arange(len(blocks[-1])) + 0.5) * block_ticks(tick_s) * tick_s
        labels.append(np.full(len(times_s), -1))
        for event in events:
            labels[-1][slice(*np.searchsorted(times_s, [event.onset_s, event.end_s]))] = index[event.motion.casefold()]
    return np.concatenate(blocks), np.concatenate(labels)
