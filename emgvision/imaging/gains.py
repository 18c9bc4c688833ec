"""A person's gains, from recordings with no labels; and the fusion weights and the scale, from labelled ones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emgvision.arrays import Array, otsu_threshold
from emgvision.errors import DataError
from emgvision.imaging.settings import Encoding
from emgvision.imaging.stack import COLUMN_TICKS, Stack
from emgvision.imaging.trace import Gains, model_input, trace_of
from emgvision.recording import Recording
from emgvision.units import unit_factor

BLOCK_S = 0.25
MIN_CONTRAST_DB = 3.5
MIN_ACTIVE_S = 1.5


def raw_power(recording: Recording, encoding: Encoding) -> Array:
    """Give [ticks, channels, bands]: the power of `recording`, in the square of the unit of `encoding`."""
    return trace_of(recording, Stack(encoding), Gains.neutral(encoding)).values


def block_ticks(tick_s: float) -> int:
    """Give the number of ticks of `tick_s` in a block."""
    return COLUMN_TICKS * max(1, round(BLOCK_S / tick_s / COLUMN_TICKS))


def block_power(power: Array, tick_s: float) -> Array:
    """Give the means of `power`, with ticks of `tick_s`, over about a quarter second. NaN where any is missing."""
    size = block_ticks(tick_s)
    whole = power[: len(power) // size * size]
    return whole.reshape(-1, size, *power.shape[1:]).mean(axis=1, dtype=np.float64)


def measure_gains(blocks: Array, encoding: Encoding, source: object, *, usual: Gains | None = None) -> Gains:
    """Give the inverse of each band's geometric mean RMS, over the `blocks` in which the arm is active.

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


def calibration_gains(recordings: Sequence[Recording], encoding: Encoding, usual: Gains | None = None) -> Gains:
    """Measure a person's gains. They are in the recordings' own unit where that does not convert to the model's.

    Args:
        recordings: Recordings of every motion.
        encoding: The model's.
        usual: The model's usual gains. With them, what looks like rest alone is refused.
    """
    unit = model_input(recordings[0], encoding).unit
    own = encoding if unit_factor(unit, encoding.unit) else replace(encoding, unit=unit)
    blocks = np.concatenate([block_power(raw_power(recording, own), own.tick_s) for recording in recordings])
    more = f" (with {len(recordings) - 1} more)" if len(recordings) > 1 else ""
    return measure_gains(blocks, own, f"{recordings[0].path}{more}", usual=usual)


def only_rest(source: object) -> DataError:
    """Give the error for a calibration, `source`, that holds no contractions."""
    return DataError(
        f"{source} holds no clear contractions beside its rest, and gains from it would turn noise into motions. "
        "Calibrate on a recording of every motion, with rest between; or label it, and tune with train.py --weights."
    )


def is_faint(gains: Gains, usual: Gains) -> bool:
    """Say whether `gains` show motions weaker than the `usual` ones. A level weaker still is another amplifier's."""
    return gains.unit == usual.unit and bool(7 < 20 * np.log10(gains.values / usual.values).mean() < 20)


def _looks_like_rest(rise_db: Array, active: Array, gains: Gains, usual: Gains) -> bool:
    """No contrast; or a twitch or two; or a shift of posture, which has little contrast and is faint."""
    contrast_db = np.median(rise_db[active]) - np.median(rise_db[~active]) if not active.all() else 0.0
    active_s = active.sum() * BLOCK_S
    is_twitch = active_s < MIN_ACTIVE_S or (active.mean() < 0.05 and active_s < 10)
    return bool(contrast_db < MIN_CONTRAST_DB or is_twitch or (contrast_db < 10.5 and is_faint(gains, usual)))


def importance(levels_db: Array, labels: Array) -> Array:
    """Give fusion weights that sum to 1: how far `levels_db` [blocks, channels] move between their `labels`."""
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
