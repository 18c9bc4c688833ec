"""Checkpoints 1 to 5: brings the state of a stopped run to today's form, so that it resumes."""

from collections.abc import Mapping
from typing import Any

from emgvision.data.splits import SplitRules
from emgvision.legacy.checkpoints.detector import without_version_2_parts

# The rules of the validation split before checkpoint 3. They held out less, and knew no motions that come together.
FIRST_SPLIT = SplitRules(
    1, fewest_recordings=0, most_share=0, kept_holders=-1, prefers_many_motions=False, keeps_unique=False
)
SECOND_SPLIT = SplitRules(2, keeps_unique=False)
OLDER_SPLITS = {rules.version: rules for rules in (FIRST_SPLIT, SECOND_SPLIT)}
_FIRST_WITHOUT_HEAD = 5


def upgraded_training(training: Mapping[str, Any], version: int, preset: str) -> dict[str, Any]:
    """The optimiser starts afresh where it knows weights that are gone, or that Muon now trains."""
    state = dict(training if version >= _FIRST_WITHOUT_HEAD else _without_head(training, version))
    optimiser, is_pretraining = state.pop("optimiser"), state["position"]["phase"] == "pretraining"
    is_kept = "columns.head.weight" not in training["network"] and (is_pretraining or preset != "fast")
    return state | {"optimisers": [optimiser] if optimiser and is_kept else []}


def _without_head(training: Mapping[str, Any], version: int) -> dict[str, Any]:
    """The run goes on without its column head. So its best epoch so far, which has one, no longer counts."""
    position = {"split_version": (FIRST_SPLIT if version < 3 else SECOND_SPLIT).version, **training["position"]}
    position["history"] = [
        {key: row[key] for key in row if key not in ("column", "joint")} for row in position["history"]
    ]
    if position["progress"] < 1:
        position["best_fitness"] = -1.0
    return {**training, "position": position, "network": without_version_2_parts(training["network"])}
