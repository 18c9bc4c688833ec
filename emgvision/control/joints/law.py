"""How the joints move in one step. `stream`, the exported graph and the C all run this code."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emgvision.arrays import Array, within
from emgvision.joints import Joint

NO_PEAK_DEG = 1000.0  # beyond any range, so that a motion with no angle goes to its joint's limit


class Commands(NamedTuple):
    """One decision, as arrays of one row.

    Attributes:
        may_move: [1, 1]: false at a stop and in an unknown movement.
        active: [1, motions]: 1 for each that is commanded.
        scores: [1, motions].
        effort: [1, motions].
        peak_deg: [1, motions], or NO_PEAK_DEG.
        angles_deg: [1, angle channels], where a joint follows one.
    """

    may_move: Array
    active: Array
    scores: Array
    effort: Array
    peak_deg: Array
    angles_deg: Array | None


class JointLaw:
    """Moves `joints` by their modes, within their limits. `Commands` are in order of `motions` and `angle_channels`."""

    def __init__(self, joints: Sequence[Joint], motions: Sequence[str], angle_channels: Sequence[str]) -> None:
        def row(name: str) -> Array:
            return np.array([[getattr(joint, name) for joint in joints]])

        self.rest_deg, self.low_deg, self.high_deg, self._speed_deg_s, self._angle_rest_deg = (
            row(name).astype(float) for name in ("rest_deg", "low_deg", "high_deg", "speed_deg_s", "angle_rest_deg")
        )
        self._follows, self._is_velocity = row("mode") == "follow", row("mode") == "velocity"
        self._returns, self._angle_direction = row("return_to_rest"), row("angle_direction").astype(float)
        self.directions = np.array([[joint.motions.get(one, 0) for joint in joints] for one in motions], float)
        self._channels = np.array([[joint.angle == name for joint in joints] for name in angle_channels], float)

    def moved(
        self, position_deg: Array, commands: Commands, elapsed_s: float, bounds_deg: tuple[Array, Array] | None = None
    ) -> Array:
        """[1, joints]: where the joints are to be next.

        Args:
            position_deg: [1, joints]: where they were.
            commands: The decision.
            elapsed_s: The time since then.
            bounds_deg: The least and the greatest targets that a robot allows just now.
        """
        target, share = self._goals(position_deg, commands) if len(self.directions) else (position_deg, 1.0)
        if self._follows.any():
            assert commands.angles_deg is not None
            excursion_deg = commands.angles_deg @ self._channels - self._angle_rest_deg
            target = np.where(self._follows, self.rest_deg + self._angle_direction * excursion_deg, target)
            share = np.where(self._follows, 1.0, share)
        target = within(target, self.low_deg, self.high_deg)
        target = within(target, *bounds_deg) if bounds_deg else target
        reach_deg = np.where(commands.may_move, share * (self._speed_deg_s * elapsed_s), 0)
        return within(target, position_deg - reach_deg, position_deg + reach_deg)

    def _goals(self, position_deg: Array, commands: Commands) -> tuple[Array, Array]:
        """Where each joint's strongest motion takes it, and at what share of its speed. Opposite ones hold it."""
        own = commands.active.reshape(-1, 1) * self.directions
        up, down = own.max(axis=0, keepdims=True) > 0, own.min(axis=0, keepdims=True) < 0
        direction = up.astype(np.float32) - down.astype(np.float32)
        ranks = np.abs(own) * (commands.scores.reshape(-1, 1) + 1)
        is_strongest = (ranks > 0) & (ranks >= ranks.max(axis=0, keepdims=True))
        effort, peak_deg = (
            np.where(is_strongest, values.reshape(-1, 1), 0).max(axis=0, keepdims=True)
            for values in (commands.effort, commands.peak_deg)
        )
        goal = self.rest_deg + direction * np.where(self._is_velocity, NO_PEAK_DEG, peak_deg)
        goal = np.where(direction * (goal - position_deg) > 0, goal, position_deg)  # never against its motion
        target = np.where(up | down, goal, np.where(self._returns, self.rest_deg, position_deg))
        share = np.where(self._is_velocity & (up | down), np.minimum(effort, 1), 1)
        return target, np.where(up & down, 0, share)
