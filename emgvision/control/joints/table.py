"""A joint map as arrays, which a traced step can compute with."""

from collections.abc import Sequence

import numpy as np

from emgvision.arrays import Array
from emgvision.joints import Joint


class JointTable:
    """The `joints` in columns, and these `motions` in rows."""

    def __init__(self, joints: Sequence[Joint], motions: Sequence[str]) -> None:
        self.joints, self.motions = joints, motions
        self.rest_deg, self.low_deg, self.high_deg, self.speed_deg_s = (
            self.row(name) for name in ("rest_deg", "low_deg", "high_deg", "speed_deg_s")
        )
        self.directions = self.by_motion("motions")

    def row(self, name: str) -> Array:
        """[1, joints]: the number of that name, or 0 where a joint has none."""
        return np.array([[getattr(joint, name) or 0 for joint in self.joints]], float)

    def by_motion(self, name: str) -> Array:
        """[motions, joints]: the mapping of that name, or 0 where a joint has nothing for a motion."""
        values = [[getattr(joint, name).get(motion, 0) for joint in self.joints] for motion in self.motions]
        return np.array(values, float).reshape(-1, len(self.joints))

    def has_mode(self, mode: str) -> Array:
        return np.array([[joint.mode == mode for joint in self.joints]])

    def for_motions(self, row: Array) -> Array:
        """[1, motions]: each one's joint's value in `row` [1, joints]."""
        return row @ np.abs(self.directions).T
