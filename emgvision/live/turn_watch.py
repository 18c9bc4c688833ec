"""Notices that a band of sensors has turned. Most movements are then unknown, and the others cannot be trusted."""

from collections import deque

import numpy as np

from emgvision.arrays import Array
from emgvision.control.evidence import axis_distances, turned
from emgvision.control.fit import Fit

BLOCK_S = 0.5
BLOCKS = 12  # of movement: about two motions
BLOCKS_WITHOUT_PROFILE = 20  # about three, where only their being unknown is known
TURNED_SHARE = 0.75  # of the blocks: more than one odd movement can fill
NEARER = 0.8  # of the distance from the nearest motion: a block fits a turn if it lies this near to a turned one
_TURNS = (-2, -1, 1, 2)  # in sensors


class TurnWatch:
    """Watches the movements of the person with this `fit`, in steps of `step_s`."""

    def __init__(self, fit: Fit, step_s: float) -> None:
        self._profile = fit.profile
        self._steps = max(1, round(BLOCK_S / step_s))
        self._block: list[tuple[Array, bool]] = []
        self._fits: deque[Array] = deque(maxlen=BLOCKS if self._profile else BLOCKS_WITHOUT_PROFILE)
        self._has_turned = False

    def watch(self, features: Array, is_unknown: bool) -> bool:
        """Take the `features` of a step of movement, and whether it `is_unknown`. Say whether the band has turned."""
        self._block.append((features, is_unknown))
        if len(self._block) == self._steps:
            mean, unknown_share = (np.mean(part, axis=0) for part in zip(*self._block, strict=True))
            self._fits.append(unknown_share * self._fitting_turns(mean))
            self._has_turned = bool(np.sum(self._fits, axis=0).max() > TURNED_SHARE * (self._fits.maxlen or 0))
            self._block = []
        return self._has_turned

    def _fitting_turns(self, mean: Array) -> Array:
        if not (profile := self._profile):
            return np.ones(1)
        known = np.vstack([profile.centroids[0], profile.others])  # a movement to ignore is no sign of a turn
        own, *turns = (axis_distances(mean, turned(known, steps), profile).min() for steps in (0, *_TURNS))
        return np.array(turns) < NEARER * own
