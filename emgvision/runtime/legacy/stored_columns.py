"""Card 2: the columns of a stored recording, by the column head and the distances from a person's own examples."""

import numpy as np

from emgvision.arrays import Array
from emgvision.data.model_card import Card
from emgvision.data.model_parts import LegacyProfile
from emgvision.dsp.moments import BANDS
from emgvision.imaging.trace import Trace
from emgvision.runtime.calibration.alignment import levels_of
from emgvision.runtime.columns.features import delayed, smoothed, trace_features
from emgvision.runtime.columns.layers import run_layers
from emgvision.runtime.control.rules import MOVING
from emgvision.runtime.detection.columns import LEAST_REST_COLUMNS, Columns
from emgvision.runtime.legacy.distances import strangeness
from emgvision.runtime.legacy.reading import read_motions

_CHANGED_BELS = 0.3  # within a sitting, a resting level stays within about 3 dB
_JUDGED_S = 2.5


def legacy_columns(trace: Trace, card: Card, profile: LegacyProfile, rest: Array | None = None) -> Columns:
    """Run `card`'s column head over `trace`, for the person with this `profile`.

    Given the `rest` that a first reading found, it takes other resting levels for other gains.
    """
    assert card.columns is not None
    features, whole = trace_features(trace)
    has_all = smoothed(whole[:, None].astype(np.float32), delayed) == 1
    if rest is not None:
        changes = (levels_of(rest) - levels_of(profile.rest)).mean(axis=1)
        features[:, : changes.size * BANDS] -= np.repeat(changes * (np.abs(changes) > _CHANGED_BELS), BANDS)
    reading = read_motions(features, card.columns, profile, delayed, has_all.astype(np.float32))
    moving, other = reading.combinations.sum(axis=1), reading.other[:, 0]
    if rest is None and (is_rest := has_all[:, 0] & (moving + other < MOVING)).sum() >= LEAST_REST_COLUMNS:
        rest = np.median(reading.features[is_rest], axis=0)
    layers = card.columns.angles
    angles = run_layers(layers, features, delayed).clip(*card.angle_limits_deg()) if layers else None
    smooth = np.where(has_all, reading.features, np.nan)
    return Columns(reading.combinations, card.columns.membership, other - moving, smooth, angles, rest, 1.0, profile)


def is_too_far(features: Array, profile: LegacyProfile, duration_s: float, is_simultaneous: bool) -> bool:
    """Say whether a movement lies too far from every motion.

    Args:
        features: Those of its steady columns.
        profile: The person.
        duration_s: Its length.
        is_simultaneous: Whether other joints may move while it is held. It is then judged part by part.
    """
    if not len(features := features[~np.isnan(features[:, 0])]):
        return False
    parts = max(1, round(duration_s / _JUDGED_S)) if is_simultaneous else 1
    means = np.array([part.mean(axis=0) for part in np.array_split(features, min(parts, len(features)))])
    return bool(np.median(strangeness(means, profile)) > 1)
