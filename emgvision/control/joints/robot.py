"""The rules for a robot's measured angles and its enable switch. They are the same on every way out."""

from typing import NamedTuple

import numpy as np

from emgvision.arrays import Array
from emgvision.control.joints.table import JointTable
from emgvision.control.memory import StepMemory
from emgvision.decision import BAD_JOINTS, DISABLED, STATES
from emgvision.joints import SILENCE_S, STRAY_DEG

MAX_LEAD_DEG = 15.0  # of a setpoint over the measured angle. It is also the most that a robot moves once we are killed.
_SPEED_S = 0.05  # the time constant of a measured speed. It bridges measurements that come less often than steps.


class Feedback(NamedTuple):
    """What a robot has said.

    Attributes:
        measured_deg: [1, joints]: its last measurement.
        is_new: [1, 1]: whether that has come since the last step.
        is_off: [1, 1]: whether its enable switch is off.
    """

    measured_deg: Array
    is_new: Array
    is_off: Array


class RobotState(NamedTuple):
    """What follows from it.

    Attributes:
        stop: [1, 1]: the place in `STATES` of the stop that it calls for, or 0.
        is_known: [1, 1]: whether there is a good measurement.
        was_known: [1, 1]: the same for the step before.
        at_deg: [1, joints]: that measurement.
        speed_deg_s: [1, joints].
    """

    stop: Array
    is_known: Array
    was_known: Array
    at_deg: Array
    speed_deg_s: Array


def robot_state(feedback: Feedback, table: JointTable, memory: StepMemory) -> RobotState:
    """A robot that has measured once must go on doing so. A NaN, or an angle outside the range, is no measurement."""
    measured, is_new = feedback.measured_deg, feedback.is_new
    has_measured = memory.keep("has measured", np.where(is_new, 1, memory.recall("has measured"))) > 0
    silent_s = memory.keep("silent", np.where(is_new, 0, np.minimum(memory.recall("silent") + memory.step_s, 1)))
    in_range = (measured >= table.low_deg - STRAY_DEG) & (measured <= table.high_deg + STRAY_DEG)
    is_fresh = silent_s < SILENCE_S + memory.step_s / 4  # whole steps may add up to the very limit
    is_known = has_measured & is_fresh & (in_range.astype(np.float32).min(axis=1, keepdims=True) > 0)
    was_known = memory.recall("known") > 0
    memory.keep("known", is_known.astype(np.float32))
    at_deg = np.where(is_known, measured, table.rest_deg)
    moved_deg = np.where(is_known & was_known, at_deg - memory.recall("stood", len(table.joints)), 0)
    memory.keep("stood", at_deg)
    speed_deg_s = memory.averaged(moved_deg * (1 / memory.step_s), _SPEED_S)
    stop = np.where(has_measured & ~is_known, STATES.index(BAD_JOINTS), 0)
    return RobotState(np.where(feedback.is_off, STATES.index(DISABLED), stop), is_known, was_known, at_deg, speed_deg_s)
