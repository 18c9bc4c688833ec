"""A robot's joints: their limits, and what the robot says of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

ASSIST = "assist"
STRAY_DEG = 2.0  # far over a robot's own precision, and less than a wearer would notice
SILENCE_S = 0.25  # the longest pause in a robot's measurements


@dataclass(frozen=True)
class Joint:
    """One joint of the joint map.

    Attributes:
        name: Its key in a decision's `joints`.
        low_deg: The lower end of its range.
        high_deg: The upper end of its range.
        rest_deg: The position from which angles count.
        speed_deg_s: Its greatest speed.
        motions: Each motion's direction, 1 or -1.
        axis: The robot's number for the joint, from 1.
        mode: "peak" goes to a motion's peak angle; "velocity" moves at a speed that the effort sets; "follow" goes to
            the estimated angle; and "assist" gets a torque.
        return_to_rest: Whether it goes back to `rest_deg` when it has no motion.
        angle: The angle channel that it follows.
        angle_direction: 1 where the joint counts the same way as that channel, and else -1.
        angle_rest_deg: The value of that channel at which the joint stands at `rest_deg`.
        gain_nm: By motion, the torque that an activation of 1 over its threshold gives.
        threshold: By motion, the activation under which it counts for nothing.
        torque_limit_nm: Its greatest torque.
        torque_rate_nm_s: The fastest that its torque changes.
        acceleration_deg_s2: The fastest that its speed changes, but for a stop.
        longest_s: For how long one of its motions may last.
    """

    name: str
    low_deg: float
    high_deg: float
    rest_deg: float
    speed_deg_s: float
    motions: Mapping[str, int]
    axis: int | None = None
    mode: str = "peak"
    return_to_rest: bool = False
    angle: str | None = None
    angle_direction: int = 1
    angle_rest_deg: float = 0.0
    gain_nm: Mapping[str, float] = field(default_factory=dict)
    threshold: Mapping[str, float] = field(default_factory=dict)
    torque_limit_nm: float = 0.0
    torque_rate_nm_s: float = 0.0
    acceleration_deg_s2: float | None = None
    longest_s: float | None = None

    @property
    def assists(self) -> bool:
        return self.mode == ASSIST


@dataclass(frozen=True)
class Pose:
    """What a robot has last said of itself.

    Attributes:
        positions_deg: The measured angle of each mapped joint, or None if it tells none.
        halts: How often a robot that takes time to halt has come to rest. When this count changes, commands must start
            again from `positions_deg`.
        is_enabled: Its enable switch.
    """

    positions_deg: Mapping[str, float] | None
    halts: int = 0
    is_enabled: bool = True


def outside_range(joints: Sequence[Joint], positions_deg: Mapping[str, float], slack_deg: float = 0) -> str | None:
    """Say which joint stands outside its range, if any does."""
    for joint in joints:
        at = positions_deg.get(joint.name, joint.rest_deg)
        if not joint.low_deg - slack_deg <= at <= joint.high_deg + slack_deg:
            return f"{joint.name} stands at {at:.4g}°, outside its range_deg [{joint.low_deg:g}, {joint.high_deg:g}]"
    return None
