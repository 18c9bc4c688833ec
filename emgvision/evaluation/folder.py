"""Evaluates an exported model on a data folder."""

from pathlib import Path
from typing import Any

from emgvision.data.folders import Labelled, find_sources, report_folder, with_labels
from emgvision.evaluation.evaluate import Case, Evaluation, evaluate_traces
from emgvision.io import ReadOptions
from emgvision.runtime.detector import Engine


def evaluate_folder(
    engine: Engine, data: Path, options: ReadOptions, person: str | None = None
) -> tuple[Evaluation, dict[str, Any]]:
    """On `test/`, or else `val/`, or else the whole folder."""
    folder = report_folder(data)
    simulated = engine.card.simulated

    def case(item: Labelled) -> Case:
        nonlocal simulated
        recording = item.read()
        simulated |= recording.simulated
        return Case(item.path.name, engine.trace(recording, person)[0], item.events)

    cases = map(case, with_labels(find_sources(folder), options))
    evaluation = evaluate_traces(cases, engine.painter, engine.network, engine.confidence)
    return evaluation, {
        "measured_on": "/".join(folder.resolve().parts[-2:]),
        **evaluation.metrics(),
        "simulated": simulated,
    }
