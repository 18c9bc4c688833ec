"""Card 2, and the first form of card 3: a peak angle blends the box's, the column head's and a regression's."""

from dataclasses import replace

import numpy as np

from emgvision.arrays import Array
from emgvision.dsp.moments import BANDS
from emgvision.events import Event
from emgvision.imaging.stack import COLUMN_TICKS
from emgvision.legacy.models.head_network import PER_CHANNEL
from emgvision.model.card import Card

_REGRESSION_SHARE = 0.6
_PEAK_PERCENT = 90


def with_blended_angle(event: Event, steady: slice, angles_deg: Array, features: Array, card: Card) -> Event:
    """Give an `event` its angle, from its `steady` part of the `angles_deg` and `features` of the head of `card`."""
    if event.motion not in card.angles.mean_deg:
        return event
    output = len(card.angle_channels) + card.classes.index(event.motion)
    estimates = [event.angle_deg, float(np.median(angles_deg[steady, output]))]
    angle_deg = float(np.mean([estimate for estimate in estimates if estimate is not None]))
    first = round(event.onset_s / card.signal_encoding("The model").tick_s / COLUMN_TICKS)
    features = features[first : steady.stop + 1]
    if (line := card.older.get("angle_lines", {}).get(event.motion)) and len(features) and not np.isnan(features).any():
        low, high, intercept, *slopes = line
        bands = features[:, : features.shape[1] // PER_CHANNEL * BANDS]
        peaks = np.percentile(bands, _PEAK_PERCENT, axis=0).reshape(-1, BANDS)
        levels_and_tilts = np.append(peaks.mean(axis=1), peaks[:, -1] - peaks[:, 0])
        angle_deg += _REGRESSION_SHARE * (float(np.clip(intercept + levels_and_tilts @ slopes, low, high)) - angle_deg)
    return replace(event, angle_deg=angle_deg)
