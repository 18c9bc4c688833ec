"""What a simulated wearer does in a target test."""

from collections.abc import Mapping, Sequence

import numpy as np

from emgvision.joints import Joint
from emgvision.live.sources.base import Source
from emgvision.sitting.targets import TOLERANCE_DEG

_LOOKS_EVERY_S, _LOOKS_AHEAD_S = 0.1, 0.42  # they allow for their reaction and for the controller's delay
_FULL_EFFORT_DEG, _LEAST_EFFORT = 70.0, 0.35


class Steering:
    """Watches the `joints`, and prompts the simulated `wearer` to turn the first that will not stop on its target."""

    def __init__(self, joints: Sequence[Joint], wearer: Source) -> None:
        self._joints, self._wearer, self._seen_s = joints, wearer, 0.0
        self._seen: Mapping[str, float] = {}

    def watch(self, now_s: float, positions_deg: Mapping[str, float], target_deg: Mapping[str, float]) -> None:
        """Take the joints' `positions_deg` at the time `now_s`, and the `target_deg` of those that have one."""
        if now_s - self._seen_s >= _LOOKS_EVERY_S:
            self._wearer.prompt(self._efforts(now_s, positions_deg, target_deg), now_s)
            self._seen_s, self._seen = now_s, positions_deg

    def _efforts(self, now_s: float, now: Mapping[str, float], target_deg: Mapping[str, float]) -> dict[str, float]:
        before_s, before = self._seen_s, self._seen
        for joint in (joint for joint in self._joints if joint.name in target_deg):
            speed_deg_s = (now[joint.name] - before.get(joint.name, now[joint.name])) / (now_s - before_s)
            error_deg = target_deg[joint.name] - now[joint.name]
            left_deg = error_deg - speed_deg_s * _LOOKS_AHEAD_S
            motions = [motion for motion, direction in joint.motions.items() if direction * error_deg > 0]
            if motions and left_deg * error_deg > 0 and abs(left_deg) > TOLERANCE_DEG * (0.5 if speed_deg_s else 1):
                return {motions[0]: float(np.clip(abs(left_deg) / _FULL_EFFORT_DEG, _LEAST_EFFORT, 1))}
        return {}
