"""Evaluates an exported model on labelled files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from emgvision.data.folders import is_image, report_sources
from emgvision.data.images.files import with_image_labels
from emgvision.data.labels.labelled import Labelled, with_labels
from emgvision.evaluation.evaluate import Case, Evaluation, evaluate_images, evaluate_traces
from emgvision.evaluation.replay import replay
from emgvision.io import ReadOptions
from emgvision.recording import Recording
from emgvision.runtime.detector_engine import DetectorEngine, image_network
from emgvision.runtime.engine import Engine


def evaluate_folder(
    engine: Engine, data: Path, options: ReadOptions, person: str | None = None
) -> tuple[Evaluation, dict[str, Any]]:
    """Evaluate `engine` for `person` on the `test/` of `data`, or else its `val/`, or else all, read with `options`."""
    files, split = report_sources(data)
    evaluation, metrics = evaluate_files(engine, files, options, person)
    return evaluation, {"measured_on": "/".join((data.resolve() / (split or "")).parts[-2:]), **metrics}


def evaluate_files(
    engine: Engine, files: Sequence[Path], options: ReadOptions, person: str | None = None, *, live: bool = True
) -> tuple[Evaluation, dict[str, Any]]:
    """Evaluate on labelled recordings or images, and give the evaluation and its metrics.

    Args:
        engine: The model.
        files: The recordings or images.
        options: How to read recordings.
        person: Whose they are, in place of the `sub-…` in their names.
        live: Also play recordings through the live controller. The angles are then measured there. A model that
            would take longer than the recordings last is spared that.
    """
    simulated, commands, tracks = [engine.card.simulated], [], []

    def read(item: Labelled) -> Recording:
        recording = item.read()
        simulated.append(recording.simulated)
        if live and engine.is_quick_live(person or recording.person):
            replayed = replay(engine, recording, person)
            commands.append((item.events, replayed.commands))
            tracks.extend([replayed.track] if replayed.track else [])
        return recording

    def case(item: Labelled) -> Case:
        trace, fit = engine.trace(read(item), person)
        return Case(item.path.name, trace, item.events, fit)

    if is_image(files[0]):
        evaluation = evaluate_images(with_image_labels(files), image_network(engine), engine.confidence)
    elif isinstance(engine, DetectorEngine):
        cases = map(case, with_labels(files, options))
        evaluation = evaluate_traces(
            cases, engine.painter, engine.network, engine.confidence, reader=engine.pipeline.reader
        )
    else:  # a baseline or a fitted model has events, and no boxes
        evaluation = Evaluation(engine.card, engine.confidence)
        for item in with_labels(files, options):
            evaluation.learn_motions(event.motion for event in item.events)
            evaluation.outcomes.append((item.events, engine.analyse(read(item), person).events))
    evaluation.commands, evaluation.tracks = list(commands), tracks
    return evaluation, evaluation.metrics() | {"simulated": any(simulated)}
