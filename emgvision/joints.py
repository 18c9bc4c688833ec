"""A robot's joints: their limits, and where the robot says that they are."""

from collections.abc import Mapping
from dataclasses import dataclass

STRAY_DEG = 2.0  # far over a robot's own precision, and less than a wearer would notice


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
        mode: "peak" goes to a motion's peak angle; "velocity" moves at a speed that the effort sets; and "follow" goes
            to the estimated angle.
        return_to_rest: Whether it goes back to `rest_deg` when it has no motion.
        angle: The angle channel that it follows.
        angle_direction: 1 where the joint counts the same way as that channel, and else -1.
        angle_rest_deg: The value of that channel at which the joint stands at `rest_deg`.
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


@dataclass(frozen=True)
class Pose:
    """Where a robot has measured its joints.

    Attributes:
        positions_deg: The position of each mapped joint.
        halts: How often the robot has halted and come to rest. A halt cuts moves short, so when this count changes,
            commands must start again from `positions_deg`.
    """

    positions_deg: Mapping[str, float]
    halts: int
