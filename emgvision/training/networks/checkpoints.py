"""Checkpoints hold tensors and plain values only, and loading one runs no code from it."""

import json
import os
import warnings
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch

from emgvision.data.splits import SPLIT_RULES, SplitRules
from emgvision.errors import EmgvisionError, ModelError
from emgvision.events import class_index
from emgvision.files import check_version, replacing
from emgvision.model.card import Card
from emgvision.model.files import MAX_MODEL_BYTES, card_json, locate_model, read_card
from emgvision.training.networks.detector import MotionDetector
from emgvision.training.networks.head import ANCHORS_PER_SCALE, BOX_OUTPUTS
from emgvision.training.networks.present_row import PresentRow
from emgvision.training.networks.presets import preset_for

FORMAT_VERSION = 6


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """`weights` are a whole network's, or its backbone's alone. `training` is what `--resume` needs.

    `older_weights` are those of a version 2 checkpoint with the parts that are no longer trained.
    """

    path: Path
    card: Card
    backbone: str
    weights: Mapping[str, torch.Tensor]
    training: Mapping[str, Any] | None
    older_weights: Mapping[str, torch.Tensor] | None = None

    @property
    def has_head(self) -> bool:
        return "head.anchors" in self.weights

    @property
    def split_rules(self) -> SplitRules:
        """Those by which its run cut its validation data."""
        if not self.training or (version := self.training["position"]["split_version"]) == SPLIT_RULES.version:
            return SPLIT_RULES
        from emgvision.legacy.checkpoints.training_state import OLDER_SPLITS

        return OLDER_SPLITS[version]

    def network(self, *, boxes_only: bool = False) -> MotionDetector:
        """Build the network. `boxes_only` leaves out the parts of version 2."""
        if not self.has_head:
            raise ModelError(f"{self.path} holds only a backbone. Give the run's folder, or its best.pt.")
        weights = self.weights if boxes_only else self.older_weights or self.weights
        try:
            preset = preset_for(self.card.preset, self.backbone)
            anchors, scale, groups = weights["head.anchors"], weights["angle_scale"], self.card.groups
            if weights is self.weights:
                network = MotionDetector(preset, anchors, scale, groups=groups)
            else:
                from emgvision.legacy.checkpoints.detector import Checkpoint2Detector

                network = Checkpoint2Detector(preset, anchors, scale, groups, weights)
            network.load_state_dict(weights)
        except (RuntimeError, KeyError, ValueError, EmgvisionError) as error:
            raise ModelError(f"{self.path} has weights that do not fit its preset. Train it again.") from error
        return network.eval()


def present_row(card: Card, pool: int) -> torch.nn.Module | None:
    """What adds the last row to the image graph of a pooled `stack` model that was trained on recordings."""
    if card.older:
        from emgvision.legacy.checkpoints.head_row import HeadRow

        return HeadRow(card, pool)
    return PresentRow() if pool > 1 and card.trained.levels is not None else None


def save_checkpoint(
    path: Path,
    card: Card,
    backbone: str,
    weights: Mapping[str, torch.Tensor],
    training: Mapping[str, Any] | None = None,
) -> None:
    """Write the `card`, the `backbone`'s name and the `weights` to `path`, with `training` if it is to resume."""
    stored = {
        "format_version": FORMAT_VERSION,
        "emgvision": json.dumps(card_json(card)),
        "backbone": backbone,
        "weights": {name: tensor.detach().cpu().contiguous() for name, tensor in weights.items()},
        "training": training,
    }
    with replacing(path) as temporary, temporary.open("wb") as file:
        torch.save(stored, file)


def load_checkpoint(weights: str | os.PathLike[str]) -> Checkpoint:
    """Open `weights`: a `.pt` file, or the best.pt of a run folder, of a shipped model, or beside a model.onnx."""
    path = locate_model(weights, ("best.pt", "last.pt"))
    if path.suffix == ".onnx":
        if path.name != "model.onnx" or not path.with_name("best.pt").is_file():
            raise ModelError(
                f"{path} is an exported model, and this needs a checkpoint. Give the run's folder or best.pt."
            )
        path = path.with_name("best.pt")
    try:
        with zipfile.ZipFile(path) as archive:  # torch does not check the archive's sums
            if sum(entry.file_size for entry in archive.infolist()) > MAX_MODEL_BYTES or archive.testzip():
                raise ValueError("bad size or checksum")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            stored = torch.load(path, map_location="cpu", weights_only=True)
        card, tensors = stored["emgvision"], dict(stored["weights"])
        if not all(isinstance(tensor, torch.Tensor) for tensor in tensors.values()):
            raise ValueError("not tensors")
    except Exception as error:  # a foreign or damaged archive can raise anything
        raise ModelError(
            f"{path} is damaged, or not a checkpoint of emgvision's. Give the best.pt of a run."
        ) from error
    check_version(stored, FORMAT_VERSION, path, ModelError)
    checkpoint = Checkpoint(
        path, read_card(card, path), stored.get("backbone", "mgnet"), tensors, stored.get("training")
    )
    return checkpoint if stored["format_version"] == FORMAT_VERSION else _upgraded(checkpoint, stored["format_version"])


def _upgraded(old: Checkpoint, version: int) -> Checkpoint:
    from emgvision.legacy.checkpoints.detector import without_version_2_parts
    from emgvision.legacy.checkpoints.training_state import upgraded_training

    plain, training = (
        without_version_2_parts(old.weights),
        old.training and upgraded_training(old.training, version, old.card.preset),
    )
    older_weights = old.weights if len(plain) < len(old.weights) else None
    return replace(old, weights=plain, training=training, older_weights=older_weights)


@torch.no_grad()
def transfer(base: Checkpoint, network: MotionDetector, card: Card) -> None:
    """Copy all that fits from `base` into `network`. A motion that its `card` shares keeps its rows in the head."""
    own = network.state_dict()
    theirs = class_index(base.card.classes)
    shared = [
        (new, theirs[motion.casefold()]) for new, motion in enumerate(card.classes) if motion.casefold() in theirs
    ]
    rows = [(row, row) for row in range(BOX_OUTPUTS)]
    for part in (0, 1):  # class logits, then angles
        rows += [
            (BOX_OUTPUTS + part * len(card.classes) + new, BOX_OUTPUTS + part * len(theirs) + old)
            for new, old in shared
        ]
    new_rows, old_rows = map(list, zip(*rows, strict=True))
    for name, tensor in base.weights.items():
        if name.startswith("head.scales."):
            target, source = (both.unflatten(0, (ANCHORS_PER_SCALE, -1)) for both in (own[name], tensor))
            target[:, new_rows] = source[:, old_rows]
        elif name != "angle_scale":
            if name not in own or own[name].shape != tensor.shape:
                raise ModelError(f"{base.path} has weights that do not fit its preset. Train it again.")
            own[name].copy_(tensor)
