"""Ends a run: exports its best network, and measures and reports the exported model."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from emgvision.evaluation.report import write_results
from emgvision.export.image_graph import export_image_model
from emgvision.models.checkpoints import load_checkpoint, save_checkpoint
from emgvision.runtime.network import OnnxNetwork, load_model
from emgvision.training.data.signal_data import SignalData
from emgvision.training.loop import Trainer
from emgvision.training.validation import TorchNetwork


def finish_run(trainer: Trainer, started: float) -> dict[str, Any]:
    """Write the model and the report of `trainer`'s run, which began at `started`, and give the metrics."""
    out, data = trainer.out, trainer.data
    best = load_checkpoint(out / "best.pt")
    images = data.batch(np.random.default_rng(0), 4, 1).images
    network, card = best.network(), best.card
    if isinstance(data, SignalData) and not card.columns:
        card = replace(card, live_confidence=data.live_confidence(TorchNetwork(network, card)))
        save_checkpoint(best.path, card, best.backbone, best.weights)
    export_image_model(network, card, images, out / "model.onnx")
    evaluation = data.evaluate(OnnxNetwork(*load_model(out / "model.onnx", torch.get_num_threads())))
    metrics = {
        "measured_on": "validation data" if data.validation_names else "training data",
        "validation": list(data.validation_names),
        **evaluation.metrics(),
        "best_epoch": trainer.state.position.best_epoch,
        "train_s": time.perf_counter() - started,
        "history": trainer.state.position.history,
    }
    warnings = [] if data.validation_names else ["Nothing was held out, so these figures flatter the model."]
    write_results(out, f"emgvision run: {out.resolve().name}", evaluation, metrics, warnings)
    return metrics
