"""Builds the network that a run starts from."""

from dataclasses import replace

import numpy as np
import torch

from emgvision.events import class_index
from emgvision.models.checkpoints import Checkpoint, transfer
from emgvision.models.detector import MotionDetector
from emgvision.models.presets import preset_for
from emgvision.training.anchors import fit_anchors
from emgvision.training.data.batches import TrainingData
from emgvision.training.data.signal_data import SignalData
from emgvision.training.effort_fit import fit_effort_line
from emgvision.training.settings import Recipe

TUNED_LIVE_CONFIDENCE = 0.65  # gently tuned boxes, with no column head, are slow to be sure and seldom wrongly so
_FEW_EVENTS = 60


def tuning_rate(base: Checkpoint, data: TrainingData) -> float:
    """The share of the learning rate to use. It also adjusts `data` that are a few repetitions.

    For known motions, a full rate would wipe out what the base knows of onsets, and make a few repetitions look
    certain.
    New motions need the full rate, and less augmentation, which blurs motions that lie close together.
    """
    theirs, ours = base.card.encoding, data.card.encoding
    is_like_base = base.has_head and theirs and ours and theirs.weights == ours.weights
    if not (is_like_base and isinstance(data, SignalData) and len(data.events) <= _FEW_EVENTS):
        return 1.0
    if class_index(data.card.classes).keys() - class_index(base.card.classes).keys():
        data.strength /= 2
        return 1.0
    data.card = replace(data.card, live_confidence=TUNED_LIVE_CONFIDENCE)
    return 0.15


def new_network(data: TrainingData, recipe: Recipe, seed: int, base: Checkpoint | None) -> MotionDetector:
    """Build a network that fits the data.

    Args:
        data: What it will learn from.
        recipe: Which parts it has.
        seed: The seed of the batches that its anchors come from.
        base: A model whose weights it takes, where they fit.
    """
    preset = preset_for(data.card.preset, recipe.backbone)
    if base and base.has_head:
        anchors = base.weights["head.anchors"]
    else:
        batches = [data.batch(np.random.default_rng([seed, draw]), 64, 4) for draw in range(8)]
        anchors = torch.from_numpy(fit_anchors(np.concatenate([batch.xyxy for batch in batches])))
    columns, effort = False, None
    if preset.reads_columns and isinstance(data, SignalData) and data.is_stack:
        # Gentle tuning is too slow to learn a head that the base lacks.
        columns = recipe.column_head and (not base or base.has_columns or recipe.rate == 1)
        effort = fit_effort_line(data.corpus, preset.pool)
    network = MotionDetector(preset, anchors, _angle_scale(data), columns=columns, effort=effort)
    if base:
        transfer(base, network, data.card)
    return network


def _angle_scale(data: TrainingData) -> torch.Tensor:
    """Each class's mean angle, and the spread around those means."""
    means = np.array([data.card.mean_angles_deg.get(motion, np.nan) for motion in data.card.classes])
    index = class_index(data.card.classes)
    residuals = [e.angle_deg - means[index[e.motion.casefold()]] for e in data.events if e.angle_deg is not None]
    return torch.tensor(np.stack([means, np.full(len(means), max(2.0, np.std(residuals or [0])))]))
