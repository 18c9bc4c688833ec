"""The joints' law on decisions, for `stream` and `Controller`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from emgvision.arrays import Array
from emgvision.control.joints.law import JointLaw
from emgvision.control.joints.positions import NO_PEAK_DEG, Commands
from emgvision.control.joints.robot import Feedback, robot_state
from emgvision.control.memory import StepMemory
from emgvision.decision import OK, STATES, WAITING, Decision, Motion
from emgvision.errors import SettingsError
from emgvision.joints import Joint, Pose, outside_range

_LEAST_STEP_S, _MAX_STEP_S = 1e-9, 0.05  # time that was skipped earns no extra travel


class Limiter:
    """Gives each of the `joints` its position or its torque. `start_deg` says where some stand; the others rest."""

    def __init__(self, joints: Sequence[Joint], start_deg: Mapping[str, float] | None = None) -> None:
        self._names, start_deg = [joint.name for joint in joints], start_deg or {}
        if strange := [name for name in start_deg if name not in self._names]:
            raise SettingsError(f'The start has "{strange[0]}", and the joints are: {", ".join(self._names)}.')
        if outside := outside_range(joints, start_deg):
            raise SettingsError(f"By the start, {outside}. Move it into that.")
        self._angles = list(dict.fromkeys(joint.angle for joint in joints if joint.mode == "follow" and joint.angle))
        self._positions = {joint.name: start_deg.get(joint.name, joint.rest_deg) for joint in joints}
        self._t, self._halts = 0.0, 0
        self._state: Array | None = None
        self._sizes: Mapping[str, int] = {}
        self.tune(joints)

    def tune(self, joints: Sequence[Joint]) -> None:
        """Go on with other gains and thresholds for the same joints. Any thread may call it."""
        self.joints, self._joint_of = joints, {motion: joint for joint in joints for motion in joint.motions}
        self._law = JointLaw(joints, list(self._joint_of), self._angles)

    def apply(
        self, decision: Decision, pose: Pose | None = None, *, elapsed_s: float | None = None, is_new: bool = True
    ) -> Decision:
        """The decision with its joints. A motion that no joint obeys is not commanded, and the robot may call a stop.

        Args:
            decision: The controller's decision.
            pose: What the robot has last said, if it says anything.
            elapsed_s: The time since the last decision, where no signal tells it.
            is_new: False where the pose may have grown old. A sink watches that by itself.
        """
        elapsed_s, self._t = decision.t - self._t if elapsed_s is None else elapsed_s, decision.t
        memory = StepMemory(min(max(_LEAST_STEP_S, elapsed_s), _MAX_STEP_S), self._state, self._sizes)
        measured = pose.positions_deg if pose else None
        if pose and measured and pose.halts != self._halts:
            self._positions, self._halts = dict(measured), pose.halts
        flags = measured is not None and is_new, pose is not None and not pose.is_enabled
        law, feedback = self._law, Feedback(self._row(measured or {}), *np.array(flags).reshape(2, 1, 1))
        robot = robot_state(feedback, law.table, memory)
        if (stop := STATES[int(robot.stop.item())]) != OK and decision.state in (OK, *WAITING):
            decision = Decision(decision.t, state=stop)
        step = law(self._row(self._positions), self._commands(decision), robot, memory)
        self._state, self._sizes = memory.next_state(), memory.sizes
        self._positions = dict(zip(self._names, step.joints_deg[0].tolist(), strict=True))
        obeyed = dict(zip(self._joint_of, step.active[0].tolist(), strict=True))
        commanded = tuple(self._limited(one) for one in decision.motions if obeyed.get(one.motion))
        return replace(
            decision,
            motion=commanded[0].motion if commanded else None,
            score=commanded[0].score if commanded else decision.score,
            angle_deg=commanded[0].angle_deg if commanded else None,
            motions=commanded,
            unmapped=tuple(one.motion for one in decision.motions if one.motion not in obeyed),
            joints=dict(self._positions),
            torques_nm=None if step.torques_nm is None else self._of_assisting(step.torques_nm),
            halts=self._halts,
            ends_move=decision.state == OK and bool(step.halts.any()),
        )

    def _row(self, positions_deg: Mapping[str, float]) -> Array:
        return np.array([[positions_deg.get(name, math.nan) for name in self._names]], float)

    def _of_assisting(self, values: Array) -> dict[str, float]:
        pairs = zip(self.joints, values[0].tolist(), strict=True)
        return {joint.name: value + 0.0 for joint, value in pairs if joint.assists}  # adding 0 turns -0 into 0

    def _commands(self, decision: Decision) -> Commands:
        under_way = {
            one.motion: (1, one.score, one.effort, NO_PEAK_DEG if one.angle_deg is None else one.angle_deg)
            for one in decision.motions
        }
        levels = decision.activation or {one.motion: one.effort for one in decision.motions}
        rows = [(*under_way.get(motion, (0, 0, 0, 0)), levels.get(motion, 0)) for motion in self._joint_of]
        active, scores, effort, peak_deg, activation = np.array(rows, float).reshape(-1, 5).T[:, None]
        is_ok, is_unknown, is_gap = np.array([decision.state == OK, decision.unknown, decision.is_gap]).reshape(3, 1, 1)
        may_move = decision.state == OK and not decision.unknown  # then a missing angle must never count as 0°
        angles_deg = np.array([[(decision.angles_deg or {})[name] if may_move else 0 for name in self._angles]], float)
        return Commands(is_ok, is_unknown, is_gap, active, scores, effort, peak_deg, activation, angles_deg)

    def _limited(self, motion: Motion) -> Motion:
        joint = self._joint_of[motion.motion]
        excursion_deg = max(0.0, joint.motions[motion.motion] * (self._positions[joint.name] - joint.rest_deg))
        return motion if motion.angle_deg is None or joint.assists else replace(motion, angle_deg=excursion_deg)
