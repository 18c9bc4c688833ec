"""Card 2 does not say where each angle channel stands at rest. Its network for the angles does."""

from collections.abc import Mapping

import numpy as np

from emgvision.data.excursion import NEUTRAL_DEG
from emgvision.data.model_card import Card
from emgvision.runtime.columns.features import delayed
from emgvision.runtime.columns.layers import run_layers


def rest_angles_deg(card: Card) -> Mapping[str, float]:
    """Give the resting value of each angle channel of the model with this `card`, where that can be known."""
    if card.rest_angles_deg:
        return card.rest_angles_deg
    if not (card.columns and card.columns.angles and card.legacy_profiles):
        # A baseline. A channel that swings to both sides of zero was zeroed at rest.
        spans = card.angle_ranges_deg.items()
        return {name: 0.0 for name, (low, high) in spans if low < -NEUTRAL_DEG and high > NEUTRAL_DEG}
    layers = card.columns.angles
    resting = np.tile(card.legacy_profiles[None].rest, (1 + sum(layers.lags), 1))
    degrees = run_layers(layers, resting, delayed)[-1].clip(*card.angle_limits_deg())
    return dict(zip(card.angle_channels, degrees.tolist(), strict=False))
