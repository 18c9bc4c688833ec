"""What the joints do in one step. `stream`, `Controller`, the exported graph and the C all run this code."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emgvision.arrays import Array, within
from emgvision.control.joints.positions import Commands, Positions
from emgvision.control.joints.robot import MAX_LEAD_DEG, RobotState
from emgvision.control.joints.table import JointTable
from emgvision.control.joints.torques import Assistance
from emgvision.control.memory import StepMemory
from emgvision.joints import ASSIST, Joint
from emgvision.model.decider.evidence import MAX_EFFORT

LET_GO_S = 0.3  # a shorter pause is a flicker of the same motion
LET_GO_ACTIVATION = 0.1  # under which an assisted motion has been let go. A relaxed muscle's is never quite 0.


class JointStep(NamedTuple):
    """Each has one row.

    Attributes:
        joints_deg: The setpoints. For a joint that assists, it is where that was last known to stand.
        torques_nm: None where no joint assists.
        active: 1 for each motion that a joint obeys.
        halts: For each joint, whether a robot that is still on its way must now stay where it is.
    """

    joints_deg: Array
    torques_nm: Array | None
    active: Array
    halts: Array


class JointLaw:
    """The law of these `joints`. `Commands` are in the order of `motions` and `angle_channels`."""

    def __init__(self, joints: Sequence[Joint], motions: Sequence[str], angle_channels: Sequence[str]) -> None:
        self.table = table = JointTable(joints, motions)
        self._positions, self._assists = Positions(table, angle_channels), table.has_mode(ASSIST)
        self._assistance = Assistance(table) if self._assists.any() else None
        self._thresholds = table.by_motion("threshold").sum(axis=1)[None]
        self._longest_s, self._is_assisted = (table.for_motions(row) for row in (table.row("longest_s"), self._assists))
        self._is_mapped = table.for_motions(np.ones_like(table.rest_deg))
        # A joint that follows an angle goes on after its motion, and one with an acceleration brakes by that.
        is_abrupt = ~table.has_mode("follow") & (table.row("acceleration_deg_s2") == 0)
        self._halted_by = np.abs(table.directions) * is_abrupt

    def __call__(self, position_deg: Array, commands: Commands, robot: RobotState, memory: StepMemory) -> JointStep:
        """Take a step from the setpoints `position_deg` [1, joints]."""
        table, is_ok = self.table, commands.is_ok & (robot.stop == 0)
        activation = np.where(is_ok & (commands.activation > 0), np.minimum(commands.activation, MAX_EFFORT), 0)
        is_muted = activation < self._thresholds
        active = np.where(is_muted | ~is_ok, 0, commands.active * self._is_mapped)
        if self._longest_s.any():
            is_muted = is_muted | self._has_lasted(active, activation, memory)
            active = np.where(is_muted, 0, active)

        halts = self._halts(active, commands.is_unknown, memory)
        restarts = robot.is_known & (halts | ~is_ok | ~robot.was_known | self._assists)
        position_deg = np.where(restarts, within(robot.at_deg, table.low_deg, table.high_deg), position_deg)
        lowest = np.maximum(np.minimum(position_deg, robot.at_deg - MAX_LEAD_DEG), table.low_deg)
        highest = np.minimum(np.maximum(position_deg, robot.at_deg + MAX_LEAD_DEG), table.high_deg)
        bounds = np.where(robot.is_known, lowest, table.low_deg), np.where(robot.is_known, highest, table.high_deg)
        may_move = is_ok & ~commands.is_unknown & ~commands.is_gap & ~self._assists
        goals = self._positions.goals(position_deg, commands._replace(active=active), is_muted)
        joints_deg = self._positions.moved(position_deg, goals, bounds, may_move, memory)

        over = np.where(is_muted, 0, activation - self._thresholds)
        return JointStep(joints_deg, self._assistance(over, robot, memory) if self._assistance else None, active, halts)

    def _has_lasted(self, active: Array, activation: Array, memory: StepMemory) -> Array:
        """[1, motions]: whether each has lasted too long, and has not been let go since."""
        count, step_s, longest_s = active.shape[1], memory.step_s, self._longest_s
        is_assisting = (activation * self._is_assisted > np.maximum(self._thresholds, LET_GO_ACTIVATION)) | (active > 0)
        paused_s = np.where(is_assisting, 0, np.minimum(memory.recall("paused", count) + step_s, 1))
        lasted_s = np.minimum(memory.recall("lasted", count) + np.where(is_assisting, step_s, 0), longest_s + 1)
        margin_s = step_s / 4  # whole steps may add up to the very limits
        lasted_s = memory.keep("lasted", np.where(memory.keep("paused", paused_s) > LET_GO_S - margin_s, 0, lasted_s))
        return (lasted_s > longest_s + margin_s) & (longest_s > 0)

    def _halts(self, active: Array, is_unknown: Array, memory: StepMemory) -> Array:
        """[1, joints]: at the end of a joint's motion, and at the start of an unknown movement."""
        ended = np.maximum(memory.recall("obeyed", active.shape[1]) - memory.keep("obeyed", active), 0)
        begins = memory.recall("was unknown") < memory.keep("was unknown", is_unknown.astype(np.float32))
        return (ended @ self._halted_by > 0) | begins
