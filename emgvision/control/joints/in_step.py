"""The joint map, built into the controller's step."""

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from emgvision.arrays import Array
from emgvision.control.joints.law import JointLaw
from emgvision.control.joints.positions import NO_PEAK_DEG, Commands
from emgvision.control.joints.robot import Feedback, robot_state
from emgvision.control.memory import StepMemory
from emgvision.decision import BAD_JOINTS, STATES
from emgvision.joints import Joint
from emgvision.missing import LARGEST
from emgvision.model.card import Card

_ROUNDING_DEG = 0.01  # by which a setpoint at its limit may lie outside the range in float32
_UNMEASURED_DEG = 10 * NO_PEAK_DEG  # stays in the state after a bad start, until a good one replaces it
Advance = Callable[[Array, Array, Array], dict[str, Array]]
"""The step without joints: from the samples, its own state and a stop from outside, to its outputs."""


class StepJoints:
    """Adds `joints_deg` and `torques_nm` to a step of `step_s`, for these `joints` and the model with this `card`.

    Its part of the state comes last, and outlasts a fault in the other values, so that no joint jumps. It holds the
    law's memory; the robot's measured angles, a 1 for a new measurement and a 1 for a switch that is off, which the
    user writes; each joint's last setpoint; and where each is to go on from. The last two are distances from rest.
    """

    def __init__(self, joints: Sequence[Joint], card: Card, step_s: float) -> None:
        self._joints, self._card, self._step_s, count = joints, card, step_s, len(joints)
        self._law = JointLaw(joints, card.classes, card.angle_channels)
        table, first, off = self._law.table, StepMemory(step_s), np.zeros((1, 1), bool)
        nothing, angles_deg = np.zeros((1, len(card.classes))), np.zeros((1, len(card.angle_channels)))
        commands = Commands(off, off, off, nothing, nothing, nothing, nothing, nothing, angles_deg)
        self._law(table.rest_deg, commands, robot_state(Feedback(table.rest_deg, off, off), table, first), first)
        self._sizes = first.sizes
        self._parts = [sum(first.sizes.values()), count, 1, 1, count, count]
        self.size = sum(self._parts)

    def described(self, first: int) -> dict[str, Any]:
        """The joints, and where the user writes in a state in which this part begins at `first`."""
        measured_at, is_measured_at, disabled_at = list(accumulate(self._parts, initial=first))[1:4]
        return {
            "joints": [one.name for one in self._joints],
            "joints_rest_deg": [one.rest_deg for one in self._joints],
            "joints_assist": [one.assists for one in self._joints],
            **{"measured_at": measured_at, "is_measured_at": is_measured_at, "disabled_at": disabled_at},
        }

    def __call__(self, advance: Advance, emg: Array, state: Array) -> dict[str, Array]:
        table, edges = self._law.table, list(accumulate(self._parts[:-1], initial=state.shape[0] - self.size))
        own, kept, measured, is_measured, disabled, setpoints, starts = np.split(state.reshape(1, -1), edges, axis=1)
        memory = StepMemory(self._step_s, np.where(np.abs(kept) < LARGEST, kept, 0), self._sizes)
        robot = robot_state(Feedback(measured, is_measured > 0, ~(disabled == 0)), table, memory)
        is_good = self._is_in_range(starts)
        is_bad = (is_good.astype(np.float32).min(axis=1, keepdims=True) < 1) & (robot.stop == 0)
        robot = robot._replace(stop=np.where(is_bad, STATES.index(BAD_JOINTS), robot.stop))
        outputs = advance(emg, own, robot.stop)
        from_rest = np.where(is_good, starts, np.where(self._is_in_range(setpoints), setpoints, 0))
        step = self._law(table.rest_deg + from_rest, self._commands(outputs), robot, memory)
        from_rest = step.joints_deg - table.rest_deg
        parts = [
            outputs["next_state"],
            memory.next_state(),
            measured,
            np.zeros((1, 1), np.float32),
            disabled,
            from_rest,
        ]
        moved = {name: outputs[name] for name in outputs if name not in ("next_state", "activation", "is_gap")}
        moved |= {name: outputs[name] * step.active for name in ("active", "effort", "peak_deg")}
        return moved | {
            "joints_deg": step.joints_deg,
            "next_state": np.concatenate([*parts, np.where(is_good, from_rest, _UNMEASURED_DEG)], axis=1),
            "activation": outputs["activation"],
            **({} if step.torques_nm is None else {"torques_nm": step.torques_nm}),
        }

    def _commands(self, outputs: dict[str, Array]) -> Commands:
        has_peak = np.array([[self._card.angles.has_peak(motion) for motion in self._card.classes]])
        return Commands(
            is_ok=outputs["status"] == 0,
            is_unknown=outputs["unknown"] > 0,
            is_gap=outputs["is_gap"],
            active=outputs["active"],
            scores=outputs["scores"],
            effort=outputs["effort"],
            peak_deg=np.where(has_peak, outputs["peak_deg"], NO_PEAK_DEG),
            activation=outputs["activation"],
            angles_deg=outputs.get("angles_deg"),
        )

    def _is_in_range(self, from_rest: Array) -> Array:
        """False for a NaN too."""
        table = self._law.table
        low, high = table.low_deg - table.rest_deg, table.high_deg - table.rest_deg
        return (from_rest >= low - _ROUNDING_DEG) & (from_rest <= high + _ROUNDING_DEG)
