"""Tells a lost radio packet, through which the joints only hold still, from a dropout that is a stop."""

import numpy as np

from emgvision.arrays import Array
from emgvision.control.memory import MOST_STEPS, StepMemory, whole_steps
from emgvision.control.safety import READY
from emgvision.decision import STATES
from emgvision.missing import dropout_samples

IS_GAP = "is gap"  # a piece of the state
MAX_GAP_S = 0.05  # shorter than a muscle takes to turn its EMG into force
GAPS_WITHIN_S = 2.0  # a third gap in this time shows a link that is failing


def is_short_gap(fault: Array, missing: Array, rate_hz: float, memory: StepMemory) -> Array:
    """[1, 1]: whether this step's fault is a gap to bridge. None is while the controller waits for good signal.

    Args:
        fault: [1, 1]: its place in `STATES`, or 0.
        missing: [1, 1]: how many of the step's samples end a run of zeros that is long enough for a dropout.
        rate_hz: The sampling rate.
        memory: The controller's state.
    """
    before, is_missing = memory.recall("gap"), missing > 0
    length = memory.keep("gap", np.where(is_missing, np.minimum(before + missing, MOST_STEPS), 0))
    is_short = length + (dropout_samples(rate_hz) - 1) <= round(MAX_GAP_S * rate_hz)
    begins, countdowns = is_missing & (before == 0), np.maximum(memory.recall("last gaps", 2) - 1, 0)
    newest = whole_steps(GAPS_WITHIN_S, memory.step_s).reshape(1, 1)
    memory.keep("last gaps", np.where(begins, np.concatenate([newest, countdowns[:, :1]], axis=1), countdowns))
    is_third = begins & (countdowns[:, 1:] > 0)
    is_gap = (fault == STATES.index("dropout")) & is_missing & is_short & ~is_third & (memory.recall(READY) > 0)
    memory.recall(IS_GAP)
    memory.keep(IS_GAP, is_gap.astype(np.float32))
    return is_gap
