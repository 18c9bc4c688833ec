"""The last part of a controller's step: when no command may be given. These are plain rules, and are never learned."""

import numpy as np

from emgvision.arrays import Array
from emgvision.runtime.control import rules
from emgvision.runtime.control.step_memory import MOST_STEPS, StepMemory, whole_steps

READY, RECOVERING, RESTED = "ready", "recovering", "rested"  # the pieces that a stop from outside sets


def safety_status(fault: Array, is_rest: Array, step_s: float, memory: StepMemory) -> Array:
    """Give [1, 1]: the place of the state in `rules.STATES`. After a fault it waits for good signal at rest.

    Args:
        fault: [1, 1]: the place of this step's fault, or 0.
        is_rest: [1, 1]: whether the arm is at rest.
        step_s: The time of a step.
        memory: The controller's state.
    """
    has_fault = fault > 0
    age = memory.keep("age", np.minimum(memory.recall("age") + 1, MOST_STEPS))
    is_settled, was_ready = age > whole_steps(rules.START_S, step_s), memory.recall(READY) > 0
    is_recovering = (memory.recall(RECOVERING) > 0) | (has_fault & (is_settled | was_ready))
    rested = memory.recall(RESTED)
    # A motion that rises from rest in the first second is followed from the end of that second.
    keeps_rest = ~is_recovering & (rested >= whole_steps(rules.SEEN_REST_S, step_s))
    rested = np.where(is_rest, np.minimum(rested + 1, MOST_STEPS), np.where(keeps_rest, rested, 0))
    rested = memory.keep(RESTED, np.where(has_fault, 0, rested))
    needed = np.where(is_recovering, whole_steps(rules.RECOVERY_S, step_s), whole_steps(rules.START_REST_S, step_s))
    has_rested = rested >= needed
    is_ready = ~has_fault & (was_ready | (is_settled & has_rested))
    memory.keep(READY, is_ready.astype(np.float32))
    memory.keep(RECOVERING, is_recovering.astype(np.float32))
    waiting = np.where(is_recovering, rules.STATES.index("recovering"), rules.STATES.index("starting"))
    return np.where(has_fault, fault, np.where(is_ready, 0, waiting))
