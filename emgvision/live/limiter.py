"""Turns decisions into joint positions, within each joint's range and speed."""

import math
from collections.abc import Sequence
from dataclasses import replace

from emgvision.decision import Decision
from emgvision.devices.joints import Joint, Pose

MAX_LEAD_DEG = 15.0  # ahead of a robot's measured pose. It is also the most that the robot moves after we are killed.
_MAX_STEP_S = 0.05  # time that was skipped earns no extra travel


class Limiter:
    """A joint moves only in the direction of its motion. At rest and at a stop, all hold still."""

    def __init__(self, joints: Sequence[Joint]) -> None:
        self._joints = joints
        self._positions = {joint.name: joint.rest_deg for joint in joints}
        self._t, self._halts = 0.0, 0

    def apply(self, decision: Decision, pose: Pose | None = None) -> Decision:
        """Give the decision with every joint's position. A motion that no joint has is not commanded.

        Args:
            decision: The controller's decision. A motion with no angle travels on towards the joint's limit.
            pose: Where the robot has measured its joints, if there is one.
        """
        elapsed_s, self._t = min(max(0.0, decision.t - self._t), _MAX_STEP_S), decision.t
        if pose and pose.halts != self._halts:
            self._positions, self._halts = dict(pose.positions_deg), pose.halts
        joint = next((joint for joint in self._joints if decision.motion in joint.motions), None)
        if joint is None or decision.motion is None:
            return replace(decision, motion=None, angle_deg=None, joints=dict(self._positions), halts=self._halts)
        direction, position = joint.motions[decision.motion], self._positions[joint.name]
        wanted = joint.rest_deg + direction * (math.inf if decision.angle_deg is None else decision.angle_deg)
        ahead_deg = direction * (min(max(wanted, joint.low_deg), joint.high_deg) - position)
        if pose:
            ahead_deg = min(ahead_deg, MAX_LEAD_DEG - direction * (position - pose.positions_deg[joint.name]))
        self._positions[joint.name] = position + direction * min(max(0.0, ahead_deg), joint.speed_deg_s * elapsed_s)
        excursion_deg = max(0.0, direction * (self._positions[joint.name] - joint.rest_deg))
        return replace(
            decision,
            angle_deg=None if decision.angle_deg is None else excursion_deg,
            joints=dict(self._positions),
            halts=self._halts,
        )
