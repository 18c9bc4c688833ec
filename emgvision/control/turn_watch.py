"""Notices that a band of sensors has turned. Most movements are then unknown, and the others cannot be trusted."""

import numpy as np

from emgvision.arrays import Array
from emgvision.control.memory import StepMemory
from emgvision.dsp.moments import turned
from emgvision.model.decider.evidence import axis_distances
from emgvision.model.fit import Profile

BLOCK_S = 0.5
BLOCKS = 12  # of movement: about two motions
BLOCKS_WITHOUT_PROFILE = 20  # about three, where only their being unknown is known
TURNED_SHARE = 0.75  # of the blocks: more than one odd movement can fill
NEARER = 0.8  # of the distance from the nearest motion: a block fits a turn if it lies this near to a turned one
HAS_TURNED = "has turned"  # a piece of the state
_TURNS = (-2, -1, 1, 2)  # in sensors


def has_turned(
    features: Array, is_moving: Array, is_unknown: Array, profile: Profile | None, memory: StepMemory
) -> Array:
    """[1, 1]: whether the band has turned, now or before. The steps of movement are judged in blocks.

    Args:
        features: [1, features] of this step.
        is_moving: [1, 1]: 1 in a motion and in an unknown movement.
        is_unknown: [1, 1]: 1 in the latter.
        profile: The person.
        memory: The controller's state.
    """
    size, steps = features.shape[1], max(1, round(BLOCK_S / memory.step_s))
    newest = np.concatenate([features * is_moving, is_unknown, is_moving], axis=1)
    sums = memory.recall("block", size + 2) + newest
    mean_features, unknown_share, filled = np.split(sums * (1 / steps), [size, size + 1], axis=1)
    is_full = filled > 1 - 0.5 / steps
    memory.keep("block", np.where(is_full, 0, sums))

    fits = unknown_share * _fitting_turns(mean_features, profile) if profile else unknown_share
    turns, blocks = fits.shape[1], BLOCKS if profile else BLOCKS_WITHOUT_PROFILE
    earlier = memory.recall("blocks", blocks * turns)
    recent = memory.keep("blocks", np.where(is_full, np.concatenate([earlier[:, turns:], fits], axis=1), earlier))
    best = recent.reshape(blocks, turns).sum(axis=0, keepdims=True).max(axis=1, keepdims=True)
    # Sums of whole steps can tie with the limit, and runtimes would then round differently.
    is_over = best > TURNED_SHARE * blocks + 0.5 / steps
    return memory.keep(HAS_TURNED, np.where(is_over, 1, memory.recall(HAS_TURNED))) > 0


def _fitting_turns(features: Array, profile: Profile) -> Array:
    known = np.vstack([profile.centroids[0], profile.others])  # a movement to ignore is no sign of a turn
    centroids = np.vstack([turned(known, steps) for steps in (0, *_TURNS)])
    nearest = axis_distances(features, centroids, profile).reshape(-1, len(known)).min(axis=1, keepdims=True)
    own, turns = np.split(nearest.reshape(1, -1), [1], axis=1)
    return (turns < NEARER * own).astype(np.float32)
