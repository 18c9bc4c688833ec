"""Ends a run: exports its best network, and measures and reports the exported model."""

import json
import logging
import time
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from emgvision.files import write_file
from emgvision.model.card import Card
from emgvision.model.files import METADATA_KEY, card_json
from emgvision.model.graphs.onnx_bytes import with_metadata
from emgvision.model.model import Model, open_model
from emgvision.studies.evaluation.events import Outcome
from emgvision.studies.evaluation.replay import replay
from emgvision.studies.evaluation.report import poor_figure, weaknesses, write_results
from emgvision.training.angles.fitting import AngleFitter
from emgvision.training.data.signal_data import SignalData
from emgvision.training.loop import Trainer
from emgvision.training.networks.checkpoints import load_checkpoint, save_checkpoint
from emgvision.training.networks.image_graph import export_image_model

log = logging.getLogger(__name__)

_LIVE_S = 100.0  # of signal, which takes about three seconds


def finish_run(trainer: Trainer, started: float, angles: AngleFitter | None = None) -> dict[str, Any]:
    """Write the model and the report of `trainer`'s run, which began at `started`, and give the metrics.

    The `angles` are fitted once more after they have been measured.
    """
    out, data = trainer.out, trainer.data
    best = load_checkpoint(out / "best.pt")
    images = data.batch(np.random.default_rng(0), 4, 1).images
    network, card = best.network(), best.card
    export_image_model(network, card, images, out / "model.onnx")
    exported = open_model(out / "model.onnx", threads=torch.get_num_threads())
    evaluation = data.evaluate(exported.needed_boxes("its report"))
    if isinstance(data, SignalData) and card.usual_fit.profile:
        evaluation.commands = _live_commands(exported, data)
    metrics = {
        "measured_on": "validation data" if data.validation_names else "training data",
        "validation": list(data.validation_names),
        **evaluation.metrics(),
        "best_epoch": trainer.state.position.best_epoch,
        "train_s": time.perf_counter() - started,
        "history": trainer.state.position.history,
    }
    warnings = [] if data.validation_names else ["Nothing was held out, so these figures flatter the model."]
    if proposed := sum(event.proposed for event in data.events):
        warnings.append(
            f"{proposed} of the {len(data.events)} training labels are proposals that nobody reviewed, so the model "
            "and these figures may both be wrong. Check them with `emgvision label`."
        )
    if angles:
        card = angles.final(card, metrics["tracking"])
        metrics["train_s"] = time.perf_counter() - started
    if (poor := poor_figure(metrics)) or card is not best.card:
        card = _with_verdicts(card, poor)
        save_checkpoint(best.path, card, best.backbone, best.weights)
        write_file(
            exported.path, with_metadata(exported.path.read_bytes(), {METADATA_KEY: json.dumps(card_json(card))})
        )
    for weakness in weaknesses(metrics):
        log.warning("%s", weakness)
    write_results(out, f"emgvision run: {out.resolve().name}", evaluation, metrics, warnings)
    return metrics


def _with_verdicts(card: Card, poor: str | None) -> Card:
    """Add what the run has measured to each person's verdict."""
    people = {}
    for person, fit in card.people.items():
        verdict = replace(fit.verdict, angles_off=card.angles.off)
        if (
            poor
            and (reason := f"Its training ended with {poor}. Calibrate it, or see its report.") not in verdict.problems
        ):
            verdict = replace(verdict.unchecked(reason), problems=(reason, *verdict.problems))
        people[person] = replace(fit, verdict=verdict)
    return replace(card, people=people)


def _live_commands(model: Model, data: SignalData) -> list[Outcome]:
    """Of some of the recordings that the run is measured on, if the model has their people's gains."""
    recordings = [one for one in data.corpus.validation or data.corpus.train if one.person in model.card.people]
    seconds = sum(len(one.missing) for one in recordings) * model.painter.encoding.tick_s
    chosen = recordings[:: 1 + int(seconds / _LIVE_S)]
    return [(one.events, replay(model, one.source.read(), one.person).commands) for one in chosen if one.source]
