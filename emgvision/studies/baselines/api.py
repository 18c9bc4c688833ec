"""`emgvision.compare`."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from emgvision.defaults import COMPARE_FOLDS, COMPARE_MINUTES, COMPARE_WINDOWS_MS
from emgvision.errors import SettingsError
from emgvision.io import ReadOptions
from emgvision.studies.baselines.compare import Comparison
from emgvision.studies.baselines.methods import chosen_methods
from emgvision.studies.baselines.report import write_comparison
from emgvision.studies.evaluation.folder import check_report_folder


def compare(
    data: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    methods: str | Sequence[str] = "all",
    split: str = "folder",
    train_first: int | None = None,
    jobs: int | None = None,
    weights: str | os.PathLike[str] | None = None,
    minutes: float = COMPARE_MINUTES,
    windows_ms: Sequence[int] = COMPARE_WINDOWS_MS,
    folds: int = COMPARE_FOLDS,
    seed: int = 0,
    **reading: Any,
) -> dict[str, Any]:
    """Compare methods on the same folds, write the report, and return what its `compare.json` holds.

    Args:
        data: A folder of labelled recordings.
        out: The folder for the results. A comparison that has stopped there goes on.
        methods: Their names, or the groups "all", "classical" and "inputs".
        split: "folder", "person" or "people"; or a tag, such as "sitting", by which each part is held out in turn.
        train_first: With a tag, train on so many of each person's first parts, and test on each later one.
        jobs: The folds to run side by side. By default `joblib.parallel_config` says, which also chooses the back end.
        weights: A detector to use, in place of training one.
        minutes: The detector's training time, for each fold.
        windows_ms: The window lengths at which "lda" is also run.
        folds: The most folds, with "people".
        seed: The seed of all random choices.
        reading: The keyword arguments of `emgvision.read`.
    """
    check_report_folder(Path(out))
    if jobs == 0 or (train_first is not None and train_first < 1):
        raise SettingsError("--jobs cannot be 0, and --train-first must be 1 or more. Correct it, or leave it out.")
    names = chosen_methods(methods if isinstance(methods, str) else ",".join(methods))
    result = Comparison(
        *(Path(data), Path(out), names, split.strip().casefold(), str(weights) if weights else None, minutes),
        *(sorted(set(windows_ms)), folds, seed, ReadOptions.from_keywords(reading), train_first, jobs),
    ).run()
    write_comparison(Path(out), result)
    return result
