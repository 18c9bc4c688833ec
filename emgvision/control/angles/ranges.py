"""The peak angle for users with no angles: the motion's range, times the image's height over its full height."""

import numpy as np

from emgvision.arrays import Array
from emgvision.cards.card import Card


def has_estimated_angle(card: Card, motion: str) -> bool:
    """Say whether the angle of `motion` comes from a range that the user has given for `card`."""
    return motion in card.ranges_deg and motion not in card.mean_angles_deg


def range_angles_deg(card: Card, height: Array) -> Array:
    """Give [n, classes]: the angles at a `height` [n, 1] of 0 to 1. With no range in `card`, one is 0."""
    ranges = [card.ranges_deg[motion] if has_estimated_angle(card, motion) else 0 for motion in card.classes]
    return height.clip(0, 1) * np.array(ranges, np.float32)
