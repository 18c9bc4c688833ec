"""All that changes while a run trains, and that `last.pt` holds so that it can go on."""

import copy
from dataclasses import dataclass, field
from typing import Any, Self

import torch
from torch import Tensor, nn
from torch.optim.swa_utils import get_ema_multi_avg_fn

from emgvision.data.splits import SPLIT_RULES
from emgvision.errors import DataError, ModelError
from emgvision.training.muon import Muon
from emgvision.training.networks.checkpoints import Checkpoint
from emgvision.training.networks.detector import MotionDetector
from emgvision.training.networks.mgnet import MotionClassifier

WEIGHT_DECAY = 0.05
_LEAST_AVERAGING_WEIGHT = 0.002  # so the average spans at most the last 500 steps


@torch.no_grad()
def update_average(averaged: list[Tensor], trained: list[Tensor], steps: int) -> None:
    """Move the `averaged` tensors towards the `trained` ones. The average spans about a tenth of the `steps` so far."""
    weight = max(_LEAST_AVERAGING_WEIGHT, min(1.0, 10 / (steps + 5)))
    get_ema_multi_avg_fn(1 - weight)(averaged, trained, None)


@dataclass
class Position:
    """Where a run stands. It is stored in `last.pt`."""

    phase: str
    step: int = 0
    progress: float = 0.0
    spent_s: float = 0.0
    phase_steps: int = 0
    best_fitness: float = -1.0
    best_epoch: int = 0
    history: list[dict[str, Any]] = field(default_factory=list)
    split_version: int = SPLIT_RULES.version

    @property
    def has_pretraining(self) -> bool:
        return "pretraining" in (self.phase, *(row["phase"] for row in self.history))

    @classmethod
    def of(cls, last: Checkpoint) -> Self:
        """Where the run of `last` stood."""
        if not last.training:
            raise ModelError(f"{last.path} holds no training state. Start a new run from it with --weights.")
        return cls(**last.training["position"])


class TrainingState:
    """The networks, their optimisers, and how far they have come.

    Args:
        network: The detector.
        position: Where the run stands.
        fingerprint: Of the files and labels, by which a resume knows that they have not changed.
        device: Where to train.

    Attributes:
        classifier: The head with which the backbone is pretrained.
        averaged: A moving average of `network`. It is what is validated, saved as best and exported.
    """

    def __init__(self, network: MotionDetector, position: Position, fingerprint: str, device: torch.device) -> None:
        self.network, self.position, self._fingerprint = network, position, fingerprint
        self.classifier = MotionClassifier(network.backbone, network.preset, network.angle_scale.shape[1])
        for module in (self.network, self.classifier):
            module.to(device, memory_format=torch.channels_last)  # type: ignore[call-overload]
        self.averaged = copy.deepcopy(self.network).eval()
        self._averaged_tensors, self._trained_tensors = (
            [tensor for tensor in both.state_dict().values() if tensor.is_floating_point()]
            for both in (self.averaged, self.network)
        )
        self.begin_phase()

    @classmethod
    def resumed(cls, last: Checkpoint, fingerprint: str, data: object, device: torch.device) -> Self:
        """Restore the state of a stopped run.

        Args:
            last: Its `last.pt`.
            fingerprint: Of the files and labels as they are now.
            data: Their folder, for messages.
            device: Where to train.
        """
        position = Position.of(last)
        assert last.training is not None
        if last.training["fingerprint"] != fingerprint:
            raise DataError(
                f"The files or labels in {data} have changed since {last.path.parent} was started. "
                f"Start a new run, from what it has learned, with --weights {last.path}."
            )
        state = cls(last.network(boxes_only=True), position, fingerprint, device)
        state.classifier.load_state_dict(last.training["classifier"])
        state.network.load_state_dict(last.training["network"])
        for optimiser, stored in zip(state.optimisers, last.training["optimisers"], strict=False):
            optimiser.load_state_dict(stored)
        return state

    @property
    def trained(self) -> nn.Module:
        """The module that learns in the present phase."""
        return self.classifier if self.position.phase == "pretraining" else self.network

    def begin_phase(self) -> None:
        """Make new optimisers for the present phase."""
        orthogonal = []
        if self.position.phase == "detector" and self.network.preset.muon_rate:
            layers = [*self.network.backbone.modules(), *self.network.neck.modules()]
            orthogonal = [layer.weight for layer in layers if isinstance(layer, nn.Conv2d) and layer.groups == 1]
        weights = [one for one in self.trained.train().parameters() if not any(one is own for own in orthogonal)]
        groups = [
            {"params": [weight for weight in weights if weight.ndim > 1], "weight_decay": WEIGHT_DECAY},
            {"params": [weight for weight in weights if weight.ndim <= 1], "weight_decay": 0},
        ]
        self.optimisers: list[torch.optim.Optimizer] = [torch.optim.AdamW(groups, betas=(0.9, 0.98), fused=True)]
        if orthogonal:
            self.optimisers.append(Muon(orthogonal, WEIGHT_DECAY))

    def learn(self, loss: Tensor, rate: float) -> None:
        """Take one step down `loss`, at the learning `rate`."""
        position = self.position
        self.trained.zero_grad()
        loss.backward()
        for optimiser, factor in zip(self.optimisers, (1, self.network.preset.muon_rate), strict=False):
            for group in optimiser.param_groups:
                group["lr"] = rate * factor
            optimiser.step()
        position.step, position.phase_steps = position.step + 1, position.phase_steps + 1
        if position.phase == "detector":
            update_average(self._averaged_tensors, self._trained_tensors, position.phase_steps)

    def stored(self) -> dict[str, Any]:
        """What `resumed` needs beside the averaged weights."""
        return {
            "position": vars(self.position),
            "fingerprint": self._fingerprint,
            "network": self.network.state_dict(),
            "classifier": self.classifier.state_dict(),
            "optimisers": [optimiser.state_dict() for optimiser in self.optimisers],
        }
