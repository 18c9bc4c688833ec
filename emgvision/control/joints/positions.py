"""The setpoints of the joints that get positions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emgvision.arrays import Array, within
from emgvision.control.joints.table import JointTable
from emgvision.control.memory import StepMemory

NO_PEAK_DEG = 1000.0  # beyond any range, so that a motion with no angle goes to its joint's limit


class Commands(NamedTuple):
    """One decision, as arrays of one row.

    Attributes:
        is_ok: [1, 1]: false at a stop.
        is_unknown: [1, 1].
        is_gap: [1, 1]: whether a short dropout is being bridged.
        active: [1, motions]: 1 for each that is commanded.
        scores: [1, motions].
        effort: [1, motions].
        peak_deg: [1, motions], or NO_PEAK_DEG.
        activation: [1, motions].
        angles_deg: [1, angle channels], where a joint follows one.
    """

    is_ok: Array
    is_unknown: Array
    is_gap: Array
    active: Array
    scores: Array
    effort: Array
    peak_deg: Array
    activation: Array
    angles_deg: Array | None


class Positions:
    """Moves the `table`'s joints by their modes. The commands' angles are those of these `angle_channels`."""

    def __init__(self, table: JointTable, angle_channels: Sequence[str]) -> None:
        self._table, self._follows, self._is_velocity = table, table.has_mode("follow"), table.has_mode("velocity")
        self._returns, self._acceleration = table.row("return_to_rest") > 0, table.row("acceleration_deg_s2")
        self._angle_direction, self._angle_rest_deg = table.row("angle_direction"), table.row("angle_rest_deg")
        self._channels = np.array([[joint.angle == name for joint in table.joints] for name in angle_channels], float)

    def goals(self, position_deg: Array, commands: Commands, is_muted: Array) -> tuple[Array, Array | float]:
        """Where each joint is to go, and at what share of its speed. A motion that `is_muted` takes none further."""
        table = self._table
        target, share = self._of_motions(position_deg, commands) if table.motions else (position_deg, 1.0)
        if not self._follows.any():
            return target, share
        assert commands.angles_deg is not None
        angle = table.rest_deg + self._angle_direction * (commands.angles_deg @ self._channels - self._angle_rest_deg)
        for sign, furthest in ((1, np.maximum), (-1, np.minimum)) if table.motions else ():
            own, edge = (table.directions == sign).astype(float), furthest(position_deg, table.rest_deg)
            is_barred = is_muted.astype(np.float32) @ own >= own.sum(axis=0).clip(1)
            angle = np.where(is_barred & (sign * (angle - edge) > 0), edge, angle)
        return np.where(self._follows, angle, target), np.where(self._follows, 1.0, share)

    def moved(
        self,
        position_deg: Array,
        goals: tuple[Array, Array | float],
        bounds_deg: tuple[Array, Array],
        may_move: Array,
        memory: StepMemory,
    ) -> Array:
        """[1, joints]: a step towards the `goals`, within the bounds. A joint that may not move halts at once."""
        target, share = goals
        target, reach_deg = within(target, *bounds_deg), share * (self._table.speed_deg_s * memory.step_s)
        moved_deg = within(target, position_deg - reach_deg, position_deg + reach_deg)
        if not self._acceleration.any():
            return np.where(may_move, moved_deg, position_deg)
        eased_deg = position_deg + self._eased(target - position_deg, reach_deg, memory)
        moved_deg = np.where(self._acceleration > 0, within(eased_deg, *bounds_deg), moved_deg)
        moved_deg = np.where(may_move, moved_deg, position_deg)
        memory.keep("speed", (moved_deg - position_deg) * (1 / memory.step_s))
        return moved_deg

    def _eased(self, way_deg: Array, reach_deg: Array, memory: StepMemory) -> Array:
        """The longest step along `way_deg` that the acceleration allows, and from which the joint can still brake."""
        change_deg, most_deg_s = self._acceleration * memory.step_s**2, self._table.speed_deg_s
        left_deg = np.maximum(np.abs(way_deg), change_deg / 2)
        longest_deg = np.minimum(reach_deg, np.sqrt(left_deg * (2 * change_deg)) - change_deg / 2)
        last_deg = within(memory.recall("speed", most_deg_s.size), -most_deg_s, most_deg_s) * memory.step_s
        return within(within(way_deg, -longest_deg, longest_deg), last_deg - change_deg, last_deg + change_deg)

    def _of_motions(self, position_deg: Array, commands: Commands) -> tuple[Array, Array]:
        """Where each joint's strongest motion takes it, and at what share of its speed. Opposite ones hold it."""
        own, rest_deg = commands.active.reshape(-1, 1) * self._table.directions, self._table.rest_deg
        up, down = own.max(axis=0, keepdims=True) > 0, own.min(axis=0, keepdims=True) < 0
        direction = up.astype(np.float32) - down.astype(np.float32)
        ranks = np.abs(own) * (commands.scores.reshape(-1, 1) + 1)
        is_strongest = (ranks > 0) & (ranks >= ranks.max(axis=0, keepdims=True))
        effort, peak_deg = (
            np.where(is_strongest, values.reshape(-1, 1), 0).max(axis=0, keepdims=True)
            for values in (commands.effort, commands.peak_deg)
        )
        goal = rest_deg + direction * np.where(self._is_velocity, NO_PEAK_DEG, peak_deg)
        goal = np.where(direction * (goal - position_deg) > 0, goal, position_deg)  # never against its motion
        target = np.where(up | down, goal, np.where(self._returns, rest_deg, position_deg))
        share = np.where(self._is_velocity & (up | down), np.minimum(effort, 1), 1)
        return target, np.where(up & down, 0, share)
