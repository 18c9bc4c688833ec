"""Evaluates an exported model on labelled files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from emgvision.data.folders import Labelled, is_image, report_sources, with_labels
from emgvision.data.images import with_image_labels
from emgvision.evaluation.evaluate import Case, Evaluation, evaluate_images, evaluate_traces
from emgvision.io import ReadOptions
from emgvision.recording import Recording
from emgvision.runtime.detection.image_files import image_network
from emgvision.runtime.engine import DetectorEngine, Engine


def evaluate_folder(
    engine: Engine, data: Path, options: ReadOptions, person: str | None = None
) -> tuple[Evaluation, dict[str, Any]]:
    """On `test/`, or else `val/`, or else the whole folder."""
    files, split = report_sources(data)
    evaluation, metrics = evaluate_files(engine, files, options, person)
    return evaluation, {"measured_on": "/".join((data.resolve() / (split or "")).parts[-2:]), **metrics}


def evaluate_files(
    engine: Engine, files: Sequence[Path], options: ReadOptions, person: str | None = None
) -> tuple[Evaluation, dict[str, Any]]:
    simulated = [engine.card.simulated]

    def read(item: Labelled) -> Recording:
        recording = item.read()
        simulated.append(recording.simulated)
        return recording

    def case(item: Labelled) -> Case:
        trace, fit = engine.trace(read(item), person)
        return Case(item.path.name, trace, item.events, fit.bias)

    if is_image(files[0]):
        evaluation = evaluate_images(with_image_labels(files), image_network(engine), engine.confidence)
    elif isinstance(engine, DetectorEngine):
        evaluation = evaluate_traces(
            map(case, with_labels(files, options)), engine.painter, engine.network, engine.confidence
        )
    else:  # a baseline has events, and no boxes
        evaluation = Evaluation(engine.card, engine.confidence)
        for item in with_labels(files, options):
            evaluation.learn_motions(event.motion for event in item.events)
            evaluation.outcomes.append((item.events, engine.analyse(read(item), person).events))
    return evaluation, evaluation.metrics() | {"simulated": any(simulated)}
