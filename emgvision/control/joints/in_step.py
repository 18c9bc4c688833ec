"""The joint map, built into the controller's step."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from emgvision.arrays import Array
from emgvision.control.joints.law import NO_PEAK_DEG, Commands, JointLaw
from emgvision.decision import BAD_JOINTS, STATES
from emgvision.joints import Joint
from emgvision.model.card import Card

_ROUNDING_DEG = 0.01  # by which a setpoint at its limit may lie outside the range in float32
_UNMEASURED_DEG = 10 * NO_PEAK_DEG  # stays in the state after a bad measurement, until a good one replaces it


class StepJoints:
    """Adds `joints_deg` to a step of `step_s`, for these `joints` and the model with this `card`.

    The state ends with each joint's last setpoint, and then with where each stands, both as distances from rest. The
    user may write measured angles over the latter. Both outlast a fault in the other values, so that no joint jumps.
    """

    def __init__(self, joints: Sequence[Joint], card: Card, step_s: float) -> None:
        self._joints, self._card, self._step_s, self.size = joints, card, step_s, 2 * len(joints)
        self._law = JointLaw(joints, card.classes, card.angle_channels)

    def described(self) -> dict[str, Any]:
        """The joints' names and resting positions."""
        return {"joints": [one.name for one in self._joints], "joints_rest_deg": [one.rest_deg for one in self._joints]}

    def __call__(self, step: Callable[[Array, Array], dict[str, Array]], emg: Array, state: Array) -> dict[str, Array]:
        """Run the `step` that has no joints on `emg` and its own part of the `state`, and move the joints."""
        law, first = self._law, state.shape[0] - self.size
        own, setpoints, measured = np.split(state.reshape(1, -1), [first, first + len(self._joints)], axis=1)
        is_good = self._is_in_range(measured)
        is_bad = is_good.astype(np.float32).min(axis=1, keepdims=True) < 1
        outputs = step(np.where(is_bad, np.nan, emg), own)  # NaNs give a stop, and afterwards a wait for rest
        rows = {name: values.reshape(1, -1) for name, values in outputs.items()}
        has_peak = np.array([[self._card.angles.has_peak(motion) for motion in self._card.classes]])
        commands = Commands(
            rows["status"] + rows["unknown"] == 0,
            rows["active"],
            rows["scores"],
            rows["effort"],
            np.where(has_peak, rows["peak_deg"], NO_PEAK_DEG),
            rows.get("angles_deg"),
        )
        from_rest = np.where(is_good, measured, np.where(self._is_in_range(setpoints), setpoints, 0))
        joints_deg = law.moved(law.rest_deg + from_rest, commands, self._step_s)
        from_rest = joints_deg - law.rest_deg
        next_state = np.concatenate(
            [rows["next_state"], from_rest, np.where(is_good, from_rest, _UNMEASURED_DEG)], axis=1
        )
        is_mapped = law.directions.any(axis=1).astype(np.float32)
        del outputs["next_state"]
        activation = outputs.pop("activation")
        outputs |= {name: outputs[name] * is_mapped for name in ("active", "effort", "peak_deg")}
        return outputs | {
            "status": np.where(is_bad, STATES.index(BAD_JOINTS), rows["status"]).reshape(-1),
            "joints_deg": joints_deg.reshape(-1),
            "next_state": next_state.reshape(-1),
            "activation": activation,
        }

    def _is_in_range(self, from_rest: Array) -> Array:
        """False for a NaN too."""
        low, high = self._law.low_deg - self._law.rest_deg, self._law.high_deg - self._law.rest_deg
        return (from_rest >= low - _ROUNDING_DEG) & (from_rest <= high + _ROUNDING_DEG)
