"""Checkpoints 1 to 3: brings the state of a stopped run to today's form, so that it resumes."""

from collections.abc import Mapping
from typing import Any

from emgvision.data.splits import SPLIT_RULES, SplitRules
from emgvision.legacy.checkpoints.detector import without_version_2_parts

# The rules of the validation split before checkpoint 3. They held out less, and knew no motions that come together.
FIRST_SPLIT = SplitRules(1, fewest_recordings=0, most_share=0, kept_holders=-1, prefers_many_motions=False)
_OLD_PREFIX = "motions."


def upgraded_training(training: Mapping[str, Any], version: int) -> dict[str, Any]:
    """Give the `training` state of a checkpoint of this `version`."""
    split = FIRST_SPLIT if version < 3 else SPLIT_RULES
    state = {**training, "position": {"split_version": split.version, **training["position"]}}
    if "columns.head.weight" in training["network"]:  # the optimiser knows weights that are gone, and starts afresh
        state["optimiser"] = None
    state["network"] = without_version_2_parts(training["network"])
    if training.get("columns") and _OLD_PREFIX + "first.weight" in training["columns"]["head"]:
        state["columns"] = _of_motions_alone(training["columns"])
    return state


def _of_motions_alone(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Checkpoint 3 holds a network for the angles too. The motions' parameters come before its."""
    heads = {
        name: {
            key.removeprefix(_OLD_PREFIX): values
            for key, values in stored[name].items()
            if key.startswith(_OLD_PREFIX) and key != _OLD_PREFIX + "scale"
        }
        for name in ("head", "averaged")
    }
    count = len(heads["head"])
    moments, (group,) = stored["optimiser"]["state"], stored["optimiser"]["param_groups"]
    kept = {index: own for index, own in moments.items() if index < count}
    return heads | {"optimiser": {"state": kept, "param_groups": [group | {"params": list(range(count))}]}}
