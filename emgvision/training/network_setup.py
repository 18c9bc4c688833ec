"""Builds the network that a run starts from."""

import numpy as np
import torch

from emgvision.events import class_index
from emgvision.files import resource
from emgvision.model.card import Card
from emgvision.recording import channel_key
from emgvision.training.anchors import fit_anchors
from emgvision.training.data.batches import TrainingData
from emgvision.training.networks.checkpoints import Checkpoint, load_checkpoint, transfer
from emgvision.training.networks.detector import MotionDetector
from emgvision.training.networks.presets import preset_for
from emgvision.training.settings import Recipe

START_FILE = "start/fast.pt"
START_RATE = 2.0  # times the preset's learning rate. On validation recordings, 1 was worse and 3.5 no better.
START_AUGMENTATION = 1.3  # times its strength. From there a run soon knows its recordings by heart; 1.4 was as good.
_GENTLEST_RATE = 0.15
_FULL_RATE_EVENTS = 400  # the most that an epoch counts, and about what a base model has learned from


def shipped_start(data: TrainingData, recipe: Recipe) -> Checkpoint | None:
    """The shipped weights, if they are of the same network and kind of image. They know a motion's edges already."""
    start, encoding = load_checkpoint(resource("weights") / START_FILE), data.card.encoding
    ours = data.card.preset, recipe.backbone, encoding and encoding.name
    return start if ours == (start.card.preset, start.backbone, "stack") else None


def tuning_rate(base: Checkpoint, data: TrainingData) -> float:
    """The share of the learning rate with which to tune the boxes of `base` on `data`.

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


def has_same_sensors(one: Card, other: Card) -> bool:
    """Whether the models `one` and `other` read the same channels, in the same order."""
    ones, others = ([channel_key(name) for name in card.signal_encoding("The model").channels] for card in (one, other))
    return ones == others


def _angle_scale(data: TrainingData) -> torch.Tensor:
    """Each class's mean angle, and the spread around those means."""
    means = np.array([data.card.angles.mean_deg.get(motion, np.nan) for motion in data.card.classes])
    index = class_index(data.card.classes)
    residuals = [e.angle_deg - means[index[e.motion.casefold()]] for e in data.events if e.angle_deg is not None]
    return torch.tensor(np.stack([means, np.full(len(means), max(2.0, np.std(residuals or [0])))]))
