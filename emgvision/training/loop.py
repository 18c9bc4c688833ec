"""The training loop: MGNet's pretraining, then the detector. It can stop at any step and go on from `last.pt`."""

import copy
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from emgvision.arrays import Array
from emgvision.boxes import IMAGE_PX
from emgvision.errors import DataError
from emgvision.models.checkpoints import save_checkpoint
from emgvision.models.detector import Network, as_input
from emgvision.models.losses import Targets, column_loss, detection_losses, pretraining_loss
from emgvision.models.mgnet import MotionClassifier
from emgvision.runtime.card import Card
from emgvision.training.batches import Batch, TrainingData, one_motion_each
from emgvision.training.processor import half_precision
from emgvision.training.schedule import Schedule, plateau_factor, rate_factor
from emgvision.training.settings import Recipe
from emgvision.training.team import Team

WEIGHT_DECAY = 0.05
COLUMN_WEIGHT = 2.0
SAVE_EVERY_S = 10.0
VALIDATION_TIME_SHARE = 0.1
_SCORES = ("event_f1", "map50", "map50_95", "angle_mae_deg")


class Status(NamedTuple):
    """`finished_epoch` is that epoch's row of the history, at the step that ends it."""

    phase: str
    epoch: int
    progress: float
    seconds_left: float | None
    loss: float
    finished_epoch: Mapping[str, Any] | None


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


class TorchNetwork:
    """A torch network behind the interface of an ONNX one, so that validation runs the code that users run."""

    def __init__(self, network: Network, card: Card) -> None:
        self.card, self.shrink, self._network = card, network.preset.pool, network

    @torch.no_grad()
    def __call__(self, images: Array) -> Sequence[Array]:
        batch = as_input(torch.from_numpy(images), self._network.angle_scale.device)
        return [output.cpu().numpy() for output in self._network.decode(batch)]


@dataclass(eq=False)
class Trainer:
    """`averaged` trails `network` as a moving average. It is what is validated, saved as best and exported."""

    network: Network
    data: TrainingData
    out: Path
    recipe: Recipe
    team: Team
    seed: int
    epoch_steps: int
    position: Position
    fingerprint: str
    finish_s: float = 0.0

    def __post_init__(self) -> None:
        preset, device = self.network.preset, self.team.device
        self.classifier = MotionClassifier(self.network.backbone, preset, len(self.data.card.classes))
        for module in (self.network, self.classifier):
            module.to(device, memory_format=torch.channels_last)  # type: ignore[call-overload]
        self.averaged = copy.deepcopy(self.network).eval()
        self._validation_s = self._validated_at = 0.0
        self._begin_phase()

    def restore(self, averaged: Mapping[str, Tensor], stored: Mapping[str, Any]) -> None:
        self.averaged.load_state_dict(averaged)
        self.classifier.load_state_dict(stored["classifier"])
        self.network.load_state_dict(stored["network"])
        self._optimiser.load_state_dict(stored["optimiser"])

    def run(self, schedule: Schedule, started: float, report: Callable[[Status], None]) -> None:
        """`started` is when the command began, less the time that earlier ones spent on this run."""
        at, saved_at = self.position, time.perf_counter()
        losses: list[dict[str, float]] = []
        with ThreadPoolExecutor(1) as drawer:
            upcoming: Future[Batch] | None = None
            while at.progress < 1:
                batch = upcoming.result() if upcoming else self._draw(at.step, at.phase)
                upcoming = drawer.submit(self._draw, at.step + 1, at.phase)
                losses.append(self._step(batch))
                loss, phase, epoch = sum(losses[-1].values()), at.phase, self._epoch()
                schedule.advance(self.finish_s + 3 * self._validation_s)
                schedule.progress = at.progress = self.team.agree(schedule.progress)
                pretrained = phase == "pretraining" and at.progress >= self.recipe.pretraining_share
                if pretrained:  # however short the time, the detector gets a step
                    schedule.progress = at.progress = min(at.progress, 0.99)
                row = None
                if at.phase_steps % self.epoch_steps == 0 or pretrained or at.progress >= 1:
                    row = self._end_epoch(losses, timed=schedule.deadline is not None)
                    losses = []
                if pretrained:
                    self._end_pretraining()
                    upcoming = None
                is_milestone = pretrained or at.progress >= 1 or (row is not None and epoch == 1)
                if self.team.leads and (is_milestone or time.perf_counter() - saved_at > SAVE_EVERY_S):
                    at.spent_s = time.perf_counter() - started
                    self._save_last()
                    saved_at = time.perf_counter()
                report(Status(phase, epoch, at.progress, schedule.seconds_left(), loss, row))

    def _epoch(self) -> int:
        return 1 + sum(row["phase"] == self.position.phase for row in self.position.history)

    def _begin_phase(self) -> None:
        module = self.classifier if self.position.phase == "pretraining" else self.network
        self._optimiser = torch.optim.AdamW(
            [
                {"params": [weight for weight in module.parameters() if weight.ndim > 1], "weight_decay": WEIGHT_DECAY},
                {"params": [weight for weight in module.parameters() if weight.ndim <= 1], "weight_decay": 0},
            ],
            betas=(0.9, 0.98),
            fused=True,
        )
        self._shared = self.team.share(module.train())
        self._trailing = [
            [tensor for tensor in both.state_dict().values() if tensor.is_floating_point()]
            for both in (self.averaged, self.network)
        ]

    def _draw(self, step: int, phase: str) -> Batch:
        """Each batch follows from the seed and its step alone, so a resumed run sees what an unbroken one would."""
        preset, rng = self.network.preset, np.random.default_rng([self.seed, self.team.rank, step])
        batch = self.data.batch(rng, preset.batch, preset.pool, whole_motion=phase == "pretraining")
        return one_motion_each(batch) if phase == "pretraining" else batch

    def _step(self, batch: Batch) -> dict[str, float]:
        at, preset, device = self.position, self.network.preset, self.team.device
        images = as_input(torch.from_numpy(batch.images), device)
        image, xyxy, labels = (torch.from_numpy(array).to(device) for array in batch[1:4])
        if at.phase == "pretraining":
            with half_precision(preset, device):
                logits, sizes = (output.float() for output in self._shared(images))
            true_sizes = (xyxy[:, 2:] - xyxy[:, :2]) / IMAGE_PX
            if len(labels):
                losses = {
                    "class": pretraining_loss(logits[image], sizes[image], labels, true_sizes, self.recipe.size_weight)
                }
            else:
                losses = {"class": 0 * (logits.sum() + sizes.sum())}
            rate = preset.pretraining_rate * plateau_factor([row["class"] for row in at.history])
        else:
            mean, spread = self.network.angle_scale[:, labels]
            angles = (torch.from_numpy(batch.angles_deg).float().to(device) - mean) / spread
            with half_precision(preset, device):
                found = self._shared(images)
            losses = detection_losses(
                found,
                Targets(image, xyxy, labels, angles, torch.from_numpy(batch.imminent).to(device)),
                self.recipe.aspect_weight,
            )
            if found.columns is not None:
                wanted = (torch.from_numpy(part).to(device) for part in (batch.column_labels, batch.column_weights))
                losses["column"] = COLUMN_WEIGHT * column_loss(found.columns, *wanted)
            share = self.recipe.pretraining_share
            rate = self.recipe.rate * preset.learning_rate * rate_factor(max(0.0, at.progress - share) / (1 - share))
        total = torch.stack(list(losses.values()))
        values = total.tolist()
        if not np.isfinite(values).all():
            raise DataError(
                "The loss is no longer finite. Check the recordings with `emgvision info`, or try another --seed."
            )
        for group in self._optimiser.param_groups:
            group["lr"] = rate
        self._optimiser.zero_grad()
        total.sum().backward()
        self._optimiser.step()
        at.step, at.phase_steps = at.step + 1, at.phase_steps + 1
        if at.phase == "detector":
            torch._foreach_lerp_(self._trailing[0], self._trailing[1], max(0.002, min(1.0, 10 / (at.phase_steps + 5))))
        return dict(zip(losses, values, strict=True))

    def _end_epoch(self, losses: Sequence[Mapping[str, float]], timed: bool) -> dict[str, Any]:
        at = self.position
        row: dict[str, Any] = {
            "epoch": self._epoch(),
            "phase": at.phase,
            "images": at.step * self.network.preset.batch,
        }
        row |= {name: float(np.mean([step[name] for step in losses])) for name in losses[0]}
        at.history.append(row)
        if at.phase == "pretraining" or not self.team.leads:
            return row
        fitness = at.progress
        if self.data.validation_names:
            began = time.perf_counter()
            if timed and at.progress < 1 and self._validation_s > VALIDATION_TIME_SHARE * (began - self._validated_at):
                return row
            metrics = self.data.evaluate(TorchNetwork(self.averaged, self.data.card), quick=True).metrics()
            self._validated_at = time.perf_counter()
            self._validation_s = self._validated_at - began
            row |= {name: metrics[name] for name in _SCORES}
            fitness = _fitness(metrics, at.progress)
        if fitness >= at.best_fitness:
            at.best_fitness, at.best_epoch = fitness, row["epoch"]
            self._save("best.pt", self.averaged.state_dict())
        return row

    def _end_pretraining(self) -> None:
        if self.team.leads:
            self._save("backbone.pt", self.network.backbone.state_dict(prefix="backbone."))
        self.position.phase, self.position.phase_steps = "detector", 0
        self._begin_phase()

    def _save(self, name: str, weights: Mapping[str, Tensor], training: Mapping[str, Any] | None = None) -> None:
        save_checkpoint(self.out / name, self.data.card, self.recipe.backbone, weights, training)

    def _save_last(self) -> None:
        training = {
            "position": vars(self.position),
            "fingerprint": self.fingerprint,
            "network": self.network.state_dict(),
            "classifier": self.classifier.state_dict(),
            "optimiser": self._optimiser.state_dict(),
        }
        self._save("last.pt", self.averaged.state_dict(), training)


def _fitness(metrics: Mapping[str, Any], progress: float) -> float:
    """A few dozen validation events are noisy, so an early epoch must be clearly better to beat a late one."""
    return float(metrics["event_f1"] + (metrics["map50_95"] or 0)) / 2 + 0.05 * progress
