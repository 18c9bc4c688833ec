"""Evaluates an exported model on labelled files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from emgvision.control.starting import is_quick_live
from emgvision.data.folders import is_image, report_sources
from emgvision.data.images.files import with_image_labels
from emgvision.data.labels.labelled import Labelled, with_labels
from emgvision.detection.detector import analyse, reader_of
from emgvision.errors import SettingsError
from emgvision.io import ReadOptions
from emgvision.model.model import Model
from emgvision.recording import Recording
from emgvision.studies.evaluation.evaluate import Case, Evaluation, evaluate_images, evaluate_traces
from emgvision.studies.evaluation.replay import replay, rest_before


def check_report_folder(out: Path) -> None:
    if (out / "settings.json").exists():
        raise SettingsError(f"{out} holds a run, whose own report would be lost. Choose another --out.")


def evaluate_folder(
    model: Model, data: Path, options: ReadOptions, person: str | None = None
) -> tuple[Evaluation, dict[str, Any]]:
    """Evaluate `model` for `person` on the `test/` of `data`, or else its `val/`, or else all, read with `options`."""
    files, split = report_sources(data)
    evaluation, metrics = evaluate_files(model, files, options, person)
    return evaluation, {"measured_on": "/".join((data.resolve() / (split or "")).parts[-2:]), **metrics}


def evaluate_files(
    model: Model, files: Sequence[Path], options: ReadOptions, person: str | None = None, *, live: bool = True
) -> tuple[Evaluation, dict[str, Any]]:
    """Evaluate on labelled recordings or images, and give the evaluation and its metrics.

    Args:
        model: The model.
        files: The recordings or images.
        options: How to read recordings.
        person: Whose they are, in place of the `sub-…` in their names.
        live: Also play recordings through the live controller. The angles are then measured there. A model that
            would take longer than the recordings last is spared that.
    """
    simulated, commands, tracks = [model.card.simulated], [], []

    items = [] if is_image(files[0]) else with_labels(files, options)

    def read(item: Labelled) -> Recording:
        recording = item.read()
        simulated.append(recording.simulated)
        if live and is_quick_live(model, person or recording.person):
            replayed = replay(model, recording, person, rest=rest_before(item, items))
            commands.append((item.events, replayed.commands))
            tracks.extend([replayed.track] if replayed.track else [])
        return recording

    def case(item: Labelled) -> Case:
        trace, fit = model.trace(read(item), person)
        return Case(item.path.name, trace, item.events, fit)

    if is_image(files[0]):
        evaluation = evaluate_images(with_image_labels(files), model.image_network(), model.confidence)
    elif model.boxes:
        cases = map(case, items)
        evaluation = evaluate_traces(cases, model.painter, model.boxes, model.confidence, reader=reader_of(model))
    else:  # a baseline or a fitted model has events, and no boxes
        evaluation = Evaluation(model.card, model.confidence)
        for item in items:
            evaluation.learn_motions(event.motion for event in item.events)
            evaluation.outcomes.append((item.events, analyse(model, read(item), person).events))
    evaluation.commands, evaluation.tracks = list(commands), tracks
    return evaluation, evaluation.metrics() | {"simulated": any(simulated)}
