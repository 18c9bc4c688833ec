"""Card 2, and the first form of card 3: fills in what they don't store, when they are opened."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from emgvision.cards.card import Card
from emgvision.control.column_head import delayed, run_layers
from emgvision.data.excursion import NEUTRAL_DEG
from emgvision.errors import ModelError
from emgvision.legacy.models.profile import Card2Profile, angle_limits_deg, profiles_of


def has_card_2_parts(card: Card) -> bool:
    """Say whether `card` has the profiles of card 2, or its angles in the column head."""
    return bool(card.columns and (card.columns.angles or card.older))


def upgraded(card: Card, source: object) -> Card:
    """Give `card`, of the file `source`, with its motions' centroids and its angles at rest."""
    try:
        profiles, columns = profiles_of(card), card.columns
        if columns:
            shape = (len(columns.combinations), len(columns.motions.weights[0]))
            if any(one.centres.shape != shape for one in profiles.values()):
                raise ValueError("a profile of other motions or sensors")
            if columns.centroids is None:
                columns = replace(columns, centroids=profiles[None].centres[: len(card.classes)])
        for line in card.older.get("angle_lines", {}).values():
            np.array(line, float)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise ModelError(f"{source} has damaged settings ({error!r}). Train or export it again.") from error
    return replace(card, columns=columns, rest_angles_deg=card.rest_angles_deg or _rest_angles_deg(card, profiles))


def _rest_angles_deg(card: Card, profiles: Mapping[str | None, Card2Profile]) -> dict[str, float]:
    if not (card.columns and card.columns.angles and None in profiles):
        # A baseline. A channel that swings to both sides of zero was zeroed at rest.
        spans = card.angle_ranges_deg.items()
        return {name: 0.0 for name, (low, high) in spans if low < -NEUTRAL_DEG and high > NEUTRAL_DEG}
    layers = card.columns.angles
    resting = np.tile(profiles[None].rest, (1 + sum(layers.lags), 1))
    degrees = run_layers(layers, resting, delayed)[-1].clip(*angle_limits_deg(card))
    return dict(zip(card.angle_channels, degrees.tolist(), strict=False))
