"""Builds the network that a run starts from."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from emgvision.cards.card import Card
from emgvision.control.column_head import PER_CHANNEL
from emgvision.events import OTHER, REST, class_index
from emgvision.models.checkpoints import Checkpoint, transfer
from emgvision.models.column_head import MOTION_LAGS, MOTION_WIDTH, ColumnLayers
from emgvision.models.detector import MotionDetector
from emgvision.models.presets import preset_for
from emgvision.overlaps import Combination
from emgvision.recording import channel_key
from emgvision.training.anchors import fit_anchors
from emgvision.training.data.batches import TrainingData
from emgvision.training.data.signal_data import SignalData
from emgvision.training.settings import Recipe

_GENTLEST_RATE = 0.15
_FULL_RATE_EVENTS = 400  # the most that an epoch counts, and about what a base model has learned from


def tuning_rate(base: Checkpoint, data: TrainingData) -> float:
    """Give the share of the learning rate with which to tune the boxes of `base` on `data`.

    On a few repetitions of motions that it knows, a full rate would wipe out what the base knows of edges. So the rate
    grows with the square root of the number of events. New motions, or another way of drawing, need all of it.
    """
    theirs, ours = base.card.encoding, data.card.encoding
    is_like_base = base.has_head and theirs and ours and theirs.weights == ours.weights
    if not is_like_base or class_index(data.card.classes).keys() - class_index(base.card.classes).keys():
        return 1.0
    return float(np.clip(np.sqrt(len(data.events) / _FULL_RATE_EVENTS), _GENTLEST_RATE, 1))


def new_network(data: TrainingData, recipe: Recipe, seed: int, base: Checkpoint | None) -> MotionDetector:
    """Build a `recipe`'s network for `data`, with anchors drawn by `seed`, and any weights of `base` that fit."""
    preset = preset_for(data.card.preset, recipe.backbone)
    if base and base.has_head:
        anchors = base.weights["head.anchors"]
    else:
        batches = [data.batch(np.random.default_rng([seed, draw]), 64, 4) for draw in range(8)]
        anchors = torch.from_numpy(fit_anchors(np.concatenate([batch.xyxy for batch in batches])))
    network = MotionDetector(preset, anchors, _angle_scale(data), groups=data.card.groups)
    if base:
        transfer(base, network, data.card)
    return network


def new_column_head(data: TrainingData, recipe: Recipe, base: Card | None) -> ColumnLayers | None:
    """Build a column head, where the preset and the data allow one.

    Args:
        data: What it will learn from. With no column head, its card loses its angle channels.
        recipe: Whether there is to be one.
        base: A model whose column head it takes over, where that fits.
    """
    is_wanted = preset_for(data.card.preset).reads_columns and recipe.column_head
    if not (is_wanted and isinstance(data, SignalData) and data.is_stack):
        data.card = replace(data.card, angle_ranges_deg={}, rest_angles_deg={}, motion_channels={})
        return None
    features = data.corpus.values.shape[1] * PER_CHANNEL
    head = ColumnLayers(features, MOTION_WIDTH, MOTION_LAGS, len(data.combinations) + 2)
    if base and base.columns and has_same_sensors(base, data.card):
        theirs, ours = _output_names(base, base.columns.combinations), _output_names(data.card, data.combinations)
        head.take_over(base.columns.motions, theirs, ours)
    return head


def has_same_sensors(one: Card, other: Card) -> bool:
    """Say whether the models `one` and `other` read the same channels, in the same order."""
    ones, others = ([channel_key(name) for name in card.signal_encoding("The model").channels] for card in (one, other))
    return ones == others


def _output_names(card: Card, combinations: Sequence[Combination]) -> list[str]:
    motions = ["+".join(sorted(card.classes[label].casefold() for label in labels)) for labels in combinations]
    return [*motions, OTHER, REST]


def _angle_scale(data: TrainingData) -> torch.Tensor:
    """Each class's mean angle, and the spread around those means."""
    means = np.array([data.card.mean_angles_deg.get(motion, np.nan) for motion in data.card.classes])
    index = class_index(data.card.classes)
    residuals = [e.angle_deg - means[index[e.motion.casefold()]] for e in data.events if e.angle_deg is not None]
    return torch.tensor(np.stack([means, np.full(len(means), max(2.0, np.std(residuals or [0])))]))
