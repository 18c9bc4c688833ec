"""The last part of a controller's step: when no command may be given. These are plain rules, and are never learned."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from emgvision.arrays import Array
from emgvision.control import rules
from emgvision.control.memory import MOST_STEPS, StepMemory, whole_steps
from emgvision.decision import STATES

READY, _RECOVERING, _RESTED = "ready", "recovering", "rested"  # the pieces of the state that a stop from outside sets
_WAITS_S = rules.START_S, rules.SEEN_REST_S, rules.START_REST_S, rules.RECOVERY_S


class Waits(NamedTuple):
    """START_S, SEEN_REST_S, START_REST_S and RECOVERY_S of `rules`, in steps."""

    start: Array
    seen_rest: Array
    start_rest: Array
    recovery: Array

    @classmethod
    def nearest(cls, step_s: float) -> Self:
        return cls(*(whole_steps(seconds, step_s) for seconds in _WAITS_S))

    @classmethod
    def at_least(cls, step_s: float) -> Self:
        """Numbers of steps of `step_s` that are never short of the times."""
        start, *rests = np.round(np.array(_WAITS_S) / step_s, 3)
        return cls(np.floor(start), *np.ceil(rests))  # the start is over one step later


def interrupt(pieces: Mapping[str, Array], t: float) -> None:
    """Change the `pieces` of a state in place, for a stop from outside the signal at the time `t`."""
    if pieces[READY].any() or t >= rules.START_S:
        pieces[_RECOVERING][:] = 1
    pieces[READY][:] = pieces[_RESTED][:] = 0


def safety_status(fault: Array, is_rest: Array, waits: Waits, memory: StepMemory) -> Array:
    """[1, 1]: the place of the state in `STATES`. After a fault it waits for good signal at rest.

    Args:
        fault: [1, 1]: the place of this step's fault, or 0.
        is_rest: [1, 1]: whether the arm is at rest.
        waits: How long to wait.
        memory: The controller's state.
    """
    has_fault = fault > 0
    age = memory.keep("age", np.minimum(memory.recall("age") + 1, MOST_STEPS))
    is_settled, was_ready = age > waits.start, memory.recall(READY) > 0
    is_recovering = (memory.recall(_RECOVERING) > 0) | (has_fault & (is_settled | was_ready))
    rested = memory.recall(_RESTED)
    # A motion that rises from rest in the first second is followed from the end of that second.
    keeps_rest = ~is_recovering & (rested >= waits.seen_rest)
    rested = np.where(is_rest, np.minimum(rested + 1, MOST_STEPS), np.where(keeps_rest, rested, 0))
    rested = memory.keep(_RESTED, np.where(has_fault, 0, rested))
    needed = np.where(is_recovering, waits.recovery, waits.start_rest)
    has_rested = rested >= needed
    is_ready = ~has_fault & (was_ready | (is_settled & has_rested))
    memory.keep(READY, is_ready.astype(np.float32))
    memory.keep(_RECOVERING, is_recovering.astype(np.float32))
    waiting = np.where(is_recovering, STATES.index("recovering"), STATES.index("starting"))
    return np.where(has_fault, fault, np.where(is_ready, 0, waiting))
