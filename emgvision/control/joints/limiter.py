"""Turns decisions into joint positions, within each joint's range and speed."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from emgvision.arrays import Array
from emgvision.control.joints.law import NO_PEAK_DEG, Commands, JointLaw
from emgvision.decision import OK, Decision, Motion
from emgvision.joints import Joint, Pose

MAX_LEAD_DEG = 15.0  # ahead of a robot's measured pose. It is also the most that the robot moves after we are killed.
_MAX_STEP_S = 0.05  # time that was skipped earns no extra travel


class Limiter:
    """Moves each of the `joints` as its mode says. At a stop, and in an unknown movement, all hold still."""

    def __init__(self, joints: Sequence[Joint]) -> None:
        self._names = [joint.name for joint in joints]
        self._angles = list(dict.fromkeys(joint.angle for joint in joints if joint.mode == "follow" and joint.angle))
        self._joint_of = {motion: joint for joint in joints for motion in joint.motions}
        self._positions = {joint.name: joint.rest_deg for joint in joints}
        self._law, self._t, self._halts = JointLaw(joints, list(self._joint_of), self._angles), 0.0, 0

    def apply(self, decision: Decision, pose: Pose | None = None) -> Decision:
        """The decision with every joint's position. A motion that no joint has is not commanded.

        Args:
            decision: The controller's decision.
            pose: Where the robot has measured its joints, if there is one.
        """
        elapsed_s, self._t = min(max(0.0, decision.t - self._t), _MAX_STEP_S), decision.t
        if pose and pose.halts != self._halts:
            self._positions, self._halts = dict(pose.positions_deg), pose.halts
        position, bounds = self._row(self._positions), None
        if pose:
            measured = self._row(pose.positions_deg)
            bounds = np.minimum(position, measured - MAX_LEAD_DEG), np.maximum(position, measured + MAX_LEAD_DEG)
        moved = self._law.moved(position, self._commands(decision), elapsed_s, bounds)
        self._positions = dict(zip(self._names, moved[0].tolist(), strict=True))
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

    def _row(self, positions_deg: Mapping[str, float]) -> Array:
        return np.array([[positions_deg[name] for name in self._names]], float)

    def _commands(self, decision: Decision) -> Commands:
        under_way = {
            one.motion: (1, one.score, one.effort, NO_PEAK_DEG if one.angle_deg is None else one.angle_deg)
            for one in decision.motions
        }
        table = np.array([under_way.get(motion, (0, 0, 0, 0)) for motion in self._joint_of], float).reshape(-1, 4)
        active, scores, effort, peak_deg = table.T[:, None]
        may_move = decision.state == OK and not decision.unknown
        angles_deg = np.array([[(decision.angles_deg or {})[name] if may_move else 0 for name in self._angles]], float)
        return Commands(np.array([[may_move]]), active, scores, effort, peak_deg, angles_deg)

    def _limited(self, motion: Motion) -> Motion:
        joint = self._joint_of[motion.motion]
        excursion_deg = max(0.0, joint.motions[motion.motion] * (self._positions[joint.name] - joint.rest_deg))
        return motion if motion.angle_deg is None else replace(motion, angle_deg=excursion_deg)
