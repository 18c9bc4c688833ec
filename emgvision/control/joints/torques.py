"""The torque of the joints that assist."""

import numpy as np

from emgvision.arrays import Array, within
from emgvision.control.joints.robot import RobotState
from emgvision.control.joints.table import JointTable
from emgvision.control.memory import StepMemory

FADE_DEG = 10.0  # before each end of the range, or a quarter of a range that is short
TOO_FAST = 1.5  # times `speed_deg_s`, where the fade ends. A steeper one would chatter, since speeds are measured late.
_LATE_S = 0.06  # a measurement's way to us, and a torque's way back: about three steps


class Assistance:
    """Each motion's gain times its activation over its threshold, within the limits of the `table`'s joints."""

    def __init__(self, table: JointTable) -> None:
        self._table, self._gains_nm = table, table.directions * table.by_motion("gain_nm")
        self._limit_nm, self._rate_nm_s = table.row("torque_limit_nm"), table.row("torque_rate_nm_s")
        self._per_rate = 1 / np.where(self._rate_nm_s > 0, self._rate_nm_s, 1)
        self._per_fade = 1 / np.minimum(FADE_DEG, (table.high_deg - table.low_deg) / 4)

    def __call__(self, over: Array, robot: RobotState, memory: StepMemory) -> Array:
        """[1, joints], from how far each motion's activation is `over` its threshold. That is 0 at a stop."""
        limit_nm, change_nm = self._limit_nm, self._rate_nm_s * memory.step_s
        wanted_nm = within(over @ self._gains_nm, -limit_nm, limit_nm)
        wanted_nm = np.where(robot.is_known, wanted_nm * self._fade(wanted_nm, robot), wanted_nm)
        before_nm = within(memory.recall("torque", limit_nm.size), -limit_nm, limit_nm)
        return memory.keep("torque", within(wanted_nm, before_nm - change_nm, before_nm + change_nm))

    def _fade(self, wanted_nm: Array, robot: RobotState) -> Array:
        """The share that is left of a torque. It takes time to fall, so the joint's way in that time counts too."""
        table, is_up = self._table, wanted_nm > 0
        room_deg = np.where(is_up, table.high_deg - robot.at_deg, robot.at_deg - table.low_deg)
        speed_deg_s = np.maximum(np.where(is_up, robot.speed_deg_s, -robot.speed_deg_s), 0)
        room_deg = room_deg - speed_deg_s * (np.abs(wanted_nm) * self._per_rate + _LATE_S)
        by_speed = (TOO_FAST - speed_deg_s * (1 / table.speed_deg_s)) * (1 / (TOO_FAST - 1))
        return np.minimum(room_deg * self._per_fade, by_speed).clip(0, 1)
