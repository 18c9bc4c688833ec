"""The joint map, built into the controller's step."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from emgvision.arrays import Array
from emgvision.cards.card import Card
from emgvision.control.joints.law import NO_PEAK_DEG, Commands, JointLaw
from emgvision.joints import Joint


class StepJoints:
    """Adds `joints_deg` to a step of `step_s`, for these `joints` and the model with this `card`.

    The last values of the state are the joints' distances from rest. They outlast a fault in all the others, so that
    no joint jumps.
    """

    def __init__(self, joints: Sequence[Joint], card: Card, step_s: float) -> None:
        self._joints, self._card, self._step_s = joints, card, step_s
        self._law = JointLaw(joints, card.classes, card.angle_channels)

    def described(self) -> dict[str, Any]:
        """Give the joints' names and resting positions."""
        return {"joints": [one.name for one in self._joints], "joints_rest_deg": [one.rest_deg for one in self._joints]}

    def __call__(self, step: Callable[[Array, Array], dict[str, Array]], emg: Array, state: Array) -> dict[str, Array]:
        """Run the `step` that has no joints on `emg` and its own part of the `state`, and move the joints."""
        own, from_rest = np.split(state.reshape(1, -1), [state.shape[0] - len(self._joints)], axis=1)
        is_known = np.abs(from_rest) < NO_PEAK_DEG
        is_lost = is_known.astype(np.float32).min(axis=1, keepdims=True) < 1
        outputs = step(np.where(is_lost, np.nan, emg), own)  # NaNs give a stop, as in any other state
        rows = {name: values.reshape(1, -1) for name, values in outputs.items()}
        has_peak = np.array([[self._card.has_peak(motion) for motion in self._card.classes]])
        commands = Commands(
            rows["status"] + rows["unknown"] == 0,
            rows["active"],
            rows["scores"],
            rows["effort"],
            np.where(has_peak, rows["peak_deg"], NO_PEAK_DEG),
            rows.get("angles_deg"),
        )
        rest_deg, is_mapped = self._law.rest_deg, self._law.directions.any(axis=1).astype(np.float32)
        joints_deg = self._law.moved(rest_deg + np.where(is_known, from_rest, 0), commands, self._step_s)
        next_state = np.concatenate([rows["next_state"], joints_deg - rest_deg], axis=1)
        del outputs["next_state"]
        outputs |= {name: outputs[name] * is_mapped for name in ("active", "effort", "peak_deg")}
        return outputs | {"joints_deg": joints_deg.reshape(-1), "next_state": next_state.reshape(-1)}
