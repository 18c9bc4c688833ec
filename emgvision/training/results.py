"""Ends a run: exports its best network, and measures and reports the exported model."""

import json
import logging
import time
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from emgvision.cards.card import METADATA_KEY
from emgvision.evaluation.events import Outcome
from emgvision.evaluation.replay import replay
from emgvision.evaluation.report import poor_figure, weaknesses, write_results
from emgvision.export.image_graph import export_image_model
from emgvision.files import write_file
from emgvision.graphs.onnx_bytes import with_metadata
from emgvision.models.checkpoints import load_checkpoint, save_checkpoint
from emgvision.runtime.detector_engine import DetectorEngine
from emgvision.runtime.loading import open_detector
from emgvision.training.angles.fitting import AngleFitter
from emgvision.training.data.signal_data import SignalData
from emgvision.training.loop import Trainer

log = logging.getLogger(__name__)

_LIVE_S = 100.0  # of signal, which takes under a second


def finish_run(trainer: Trainer, started: float, angles: AngleFitter | None = None) -> dict[str, Any]:
    """Write the model and the report of `trainer`'s run, which began at `started`, and give the metrics.

    The `angles` are fitted once more after they have been measured.
    """
    out, data = trainer.out, trainer.data
    best = load_checkpoint(out / "best.pt")
    images = data.batch(np.random.default_rng(0), 4, 1).images
    network, card = best.network(), best.card
    export_image_model(network, card, images, out / "model.onnx")
    exported = open_detector(out / "model.onnx", torch.get_num_threads())
    evaluation = data.evaluate(exported.network)
    if isinstance(data, SignalData) and card.common_profile:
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
    if poor := poor_figure(metrics):
        card = replace(card, weakness=f"Its training ended with {poor}. Calibrate it, or see its report.")
    if angles:
        card = angles.final(card, metrics["tracking"])
        metrics["train_s"] = time.perf_counter() - started
    if card is not best.card:
        save_checkpoint(best.path, card, best.backbone, best.weights)
        write_file(exported.path, with_metadata(exported.path.read_bytes(), {METADATA_KEY: json.dumps(card.to_json())}))
    for weakness in weaknesses(metrics):
        log.warning("%s", weakness)
    write_results(out, f"emgvision run: {out.resolve().name}", evaluation, metrics, warnings)
    return metrics


def _live_commands(engine: DetectorEngine, data: SignalData) -> list[Outcome]:
    """Of some of the recordings that the run is measured on, if the model has their people's gains."""
    recordings = [one for one in data.corpus.validation or data.corpus.train if one.person in engine.card.people]
    seconds = sum(len(one.missing) for one in recordings) * engine.painter.encoding.tick_s
    chosen = recordings[:: 1 + int(seconds / _LIVE_S)]
    return [(one.events, replay(engine, one.source.read(), one.person).commands) for one in chosen if one.source]
