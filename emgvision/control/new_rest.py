"""Takes the wearer's rest anew within a stream, for a resting tone that has risen since the calibration.

The decider goes on reading the whole signal, since it knows a motion best with the tone that lies under it. The new
rest only says when the wearer does nothing more than that.
"""

from typing import NamedTuple

import numpy as np

from emgvision.arrays import Array
from emgvision.control.memory import StepMemory, whole_steps
from emgvision.dsp.moments import NEPERS_PER_DB
from emgvision.model.decider.evidence import QUICK_S
from emgvision.model.fit import Profile

TAKING_S = 2.0
IS_TAKING, NEW_REST = "is taking rest", "new rest"  # pieces of the state. Writing 1 into the first begins it.
STRONGEST = 0.75  # of a sensor's amplitude in its strongest motion. No motion could be told from a stronger tone.
UNSTEADIEST_DB = 3.0  # the standard deviation of the sensors' mean level. A held tone has about half of that.
_WITHIN_DB = 4.0  # over the new rest, up to which every sensor is still at that rest
_OVER_TONE = 1.5  # times a motion's activation in the new rest, from which it may be commanded: those 4 dB again


class Rested(NamedTuple):
    """A step, against the new rest. Each has one row.

    Attributes:
        is_taking: Whether one is being taken.
        is_resting: Whether the muscles do no more than in it. Never, before one has been taken.
        is_tone: For each motion, whether its muscles do no more than in it.
        features: At such a rest, as they would be at the calibration's; and otherwise as they came.
        activation: What is over that of the new rest.
    """

    is_taking: Array
    is_resting: Array
    is_tone: Array
    features: Array
    activation: Array


def against_new_rest(
    features: Array, activation: Array, is_valid: Array, profile: Profile, memory: StepMemory
) -> Rested:
    """Measure a new rest where that is asked for. A try with a fault, a movement or too strong a tone begins again."""
    size, channels, steps = len(profile.rest), profile.channels, whole_steps(TAKING_S, memory.step_s)
    is_taking, rises = memory.recall(IS_TAKING) > 0, features - profile.rest
    level = rises[:, :channels].mean(axis=1, keepdims=True)
    newest = np.concatenate([rises, activation, np.ones((1, 1), np.float32), level * level], axis=1)
    count = newest.shape[1]
    sums = np.where(is_taking & is_valid, memory.recall("rest so far", count) + newest, 0)
    mean, square = np.split(sums * (1 / steps), [count - 1], axis=1)
    is_full, levels = mean[:, count - 2 :] > 1 - 0.5 / steps, mean[:, :channels]
    spread = square - (mean_level := levels.mean(axis=1, keepdims=True)) * mean_level
    # A sensor that no motion works may pick up the tone, so half of the greatest rise is allowed on any.
    most = np.maximum(profile.rises.max(axis=0) + 2 * np.log(STRONGEST), profile.rises.max() / 2).astype(np.float32)
    is_light = (levels - most).max(axis=1, keepdims=True) < 0
    is_taken = is_full & is_light & (spread < (UNSTEADIEST_DB * NEPERS_PER_DB) ** 2)
    memory.keep("rest so far", np.where(is_full, 0, sums))
    memory.keep(IS_TAKING, (is_taking & ~is_taken).astype(np.float32))
    rest = memory.keep(NEW_REST, np.where(is_taken, mean, memory.recall(NEW_REST, count - 1)))

    rest_rises, rest_activation, is_set = np.split(rest, [size, count - 2], axis=1)
    over = (memory.averaged(rises[:, :channels], QUICK_S) - rest_rises[:, :channels]).max(axis=1, keepdims=True)
    is_resting = is_taking | ((is_set > 0) & (over < _WITHIN_DB * NEPERS_PER_DB))
    is_tone = activation < _OVER_TONE * rest_activation
    activation = np.where(is_resting, 0, np.maximum(activation - rest_activation, 0))
    return Rested(is_taking, is_resting, is_tone, np.where(is_resting, features - rest_rises, features), activation)
