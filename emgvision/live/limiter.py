"""Turns decisions into joint positions, within each joint's range and speed."""

import math
from collections.abc import Sequence
from dataclasses import replace

from emgvision.decision import OK, Decision, Motion
from emgvision.devices.joints import Joint, Pose

MAX_LEAD_DEG = 15.0  # ahead of a robot's measured pose. It is also the most that the robot moves after we are killed.
_MAX_STEP_S = 0.05  # time that was skipped earns no extra travel


class Limiter:
    """Moves each of the `joints` as its mode says. At a stop, and in an unknown movement, all hold still."""

    def __init__(self, joints: Sequence[Joint]) -> None:
        self._joints = joints
        self._joint_of = {motion: joint for joint in joints for motion in joint.motions}
        self._positions = {joint.name: joint.rest_deg for joint in joints}
        self._t, self._halts = 0.0, 0

    def apply(self, decision: Decision, pose: Pose | None = None) -> Decision:
        """Give the decision with every joint's position. A motion that no joint has is not commanded.

        Args:
            decision: The controller's decision.
            pose: Where the robot has measured its joints, if there is one.
        """
        elapsed_s, self._t = min(max(0.0, decision.t - self._t), _MAX_STEP_S), decision.t
        if pose and pose.halts != self._halts:
            self._positions, self._halts = dict(pose.positions_deg), pose.halts
        for joint in self._joints if decision.state == OK and not decision.unknown else ():
            position = self._positions[joint.name]
            target, speed_deg_s = _goal(joint, position, decision)
            target = _within(target, joint.low_deg, joint.high_deg)
            if pose:
                measured = pose.positions_deg[joint.name]
                target = _within(target, min(position, measured - MAX_LEAD_DEG), max(position, measured + MAX_LEAD_DEG))
            reach_deg = speed_deg_s * elapsed_s
            self._positions[joint.name] = _within(target, position - reach_deg, position + reach_deg)
        commanded = tuple(self._limited(one) for one in decision.motions if one.motion in self._joint_of)
        return replace(
            decision,
            motion=commanded[0].motion if commanded else None,
            score=commanded[0].score if commanded else decision.score,
            angle_deg=commanded[0].angle_deg if commanded else None,
            motions=commanded,
            unmapped=tuple(one.motion for one in decision.motions if one.motion not in self._joint_of),
            joints=dict(self._positions),
            halts=self._halts,
        )

    def _limited(self, motion: Motion) -> Motion:
        joint = self._joint_of[motion.motion]
        excursion_deg = max(0.0, joint.motions[motion.motion] * (self._positions[joint.name] - joint.rest_deg))
        return motion if motion.angle_deg is None else replace(motion, angle_deg=excursion_deg)


def _goal(joint: Joint, position: float, decision: Decision) -> tuple[float, float]:
    """Where a joint should go, and at what speed."""
    if joint.mode == "follow":
        assert decision.angles_deg is not None and joint.angle is not None
        excursion_deg = decision.angles_deg[joint.angle] - joint.angle_rest_deg
        return joint.rest_deg + joint.angle_direction * excursion_deg, joint.speed_deg_s
    own = [one for one in decision.motions if one.motion in joint.motions]
    if not own:
        return joint.rest_deg if joint.return_to_rest else position, joint.speed_deg_s
    motion, direction = own[0], joint.motions[own[0].motion]
    if any(joint.motions[other.motion] != direction for other in own):
        return position, 0.0
    if joint.mode == "velocity":
        return direction * math.inf, joint.speed_deg_s * min(1.0, motion.effort)
    peak = joint.rest_deg + direction * (math.inf if motion.angle_deg is None else motion.angle_deg)
    return peak if direction * (peak - position) > 0 else position, joint.speed_deg_s  # never against its motion


def _within(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
