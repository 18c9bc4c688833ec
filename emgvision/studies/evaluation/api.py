"""`emgvision.evaluate`."""

import os
from pathlib import Path
from typing import Any

from emgvision.data.labels.labelled import read_calibration
from emgvision.io import ReadOptions
from emgvision.model.model import open_model
from emgvision.studies.evaluation.folder import check_report_folder, evaluate_folder


def evaluate(
    weights: str | os.PathLike[str],
    data: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    calibrate: str | os.PathLike[str] | None = None,
    confidence: float | None = None,
    person: str | None = None,
    **reading: Any,
) -> dict[str, Any]:
    """Measure a model on labelled recordings or images, and return what `metrics.json` holds.

    Args:
        weights: A model file, a run folder or a shipped name.
        data: A folder. Its `test/` is used, or else its `val/`, or else all.
        out: A folder for `report.html` and `metrics.json`. By default nothing is written.
        calibrate: Recordings of every motion, to fit the model to first.
        confidence: The lowest score that counts as a motion.
        person: Whose recordings these are, in place of the `sub-…` in their names.
        reading: The keyword arguments of `emgvision.read`.
    """
    if out:
        check_report_folder(Path(out))
    options, model = ReadOptions.from_keywords(reading), open_model(weights, confidence)
    if calibrate:
        model.calibrate(read_calibration(Path(calibrate), options))
    evaluation, metrics = evaluate_folder(model, Path(data), options, person)
    if out:
        from emgvision.studies.evaluation.report import write_results  # slow to import

        write_results(Path(out), f"emgvision evaluation: {Path(weights).name}", evaluation, metrics)
    return metrics
