"""The training loop: MGNet's pretraining, then the detector. It can stop at any step and go on from `last.pt`."""

import logging
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from emgvision.errors import DataError
from emgvision.training.batch_losses import classifier_losses, detector_losses
from emgvision.training.data.batches import Batch, TrainingData, one_motion_each
from emgvision.training.networks.checkpoints import save_checkpoint
from emgvision.training.processes import ProcessGroup
from emgvision.training.processor import half_precision
from emgvision.training.schedule import COOLING_SHARE, Schedule, level_after, plateau_factor, rate_factor
from emgvision.training.settings import Recipe
from emgvision.training.state import TrainingState
from emgvision.training.validation import SCORES, TorchNetwork, fitness_of

log = logging.getLogger(__name__)

SAVE_EVERY_S = 10.0
VALIDATION_TIME_SHARE = 0.1


class Status(NamedTuple):
    """`finished_epoch` is that epoch's row of the history, at the step that ends it."""

    phase: str
    epoch: int
    progress: float
    seconds_left: float | None
    loss: float
    finished_epoch: Mapping[str, Any] | None


@dataclass(eq=False)
class Trainer:
    """Draws batches, takes steps, validates and saves.

    Attributes:
        state: The boxes' network, as it is trained.
        data: What it learns from.
        out: The run folder.
        recipe: The parts of the method.
        processes: The processes that train together.
        seed: The seed of the batches.
        epoch_steps: The steps between validations.
        finish_s: The time to keep back for the export and the report.
        ends_when_level: Whether to end early, once validation gains no more.
    """

    state: TrainingState
    data: TrainingData
    out: Path
    recipe: Recipe
    processes: ProcessGroup
    seed: int
    epoch_steps: int
    finish_s: float = 0.0
    ends_when_level: bool = False

    def __post_init__(self) -> None:
        self._validation_s = self._validated_at = 0.0
        self._shared = self.processes.share(self.state.trained)

    def run(self, schedule: Schedule, started: float, report: Callable[[Status], None]) -> None:
        """Train to the end.

        Args:
            schedule: How long to train.
            started: When the command began, less the time that earlier ones spent on this run.
            report: Called after each step.
        """
        at, saved_at = self.state.position, time.perf_counter()
        losses: list[dict[str, float]] = []
        with ThreadPoolExecutor(1) as drawer:
            upcoming: Future[Batch] | None = None
            while at.progress < 1:
                batch = upcoming.result() if upcoming else self._draw(at.step, at.phase)
                upcoming = drawer.submit(self._draw, at.step + 1, at.phase)
                losses.append(self._step(batch))
                loss, phase, epoch = sum(losses[-1].values()), at.phase, self._epoch()
                schedule.advance(self.finish_s + 3 * self._validation_s, self._steps_left())
                schedule.progress = at.progress = self.processes.agree(schedule.progress)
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
                if self.processes.is_leader and (is_milestone or time.perf_counter() - saved_at > SAVE_EVERY_S):
                    at.spent_s = time.perf_counter() - started
                    self._save("last.pt", self.state.averaged.state_dict(), self.state.stored())
                    saved_at = time.perf_counter()
                report(Status(phase, epoch, at.progress, schedule.seconds_left(), loss, row))

    def _steps_left(self) -> int | None:
        """It follows from the history alone, so a resumed run ends where an unbroken one would."""
        at = self.state.position
        epochs = self.ends_when_level and level_after([fitness_of(row, 0) for row in at.history if "event_f1" in row])
        return round(epochs * self.epoch_steps * (1 + COOLING_SHARE)) - at.phase_steps if epochs else None

    def _epoch(self) -> int:
        return 1 + sum(row["phase"] == self.state.position.phase for row in self.state.position.history)

    def _draw(self, step: int, phase: str) -> Batch:
        """Each batch follows from the seed and its step alone, so a resumed run sees what an unbroken one would."""
        preset, rng = self.state.network.preset, np.random.default_rng([self.seed, self.processes.rank, step])
        batch = self.data.batch(rng, preset.batch, preset.pool, whole_motion=phase == "pretraining")
        return one_motion_each(batch) if phase == "pretraining" else batch

    def _step(self, batch: Batch) -> dict[str, float]:
        network, at, device = self.state.network, self.state.position, self.processes.device
        with half_precision(network.preset, device):
            if at.phase == "pretraining":
                losses = classifier_losses(self._shared, batch, self.recipe.size_weight, device)
            else:
                losses = detector_losses(self._shared, network, batch, self.recipe.aspect_weight)
        parts = torch.stack(list(losses.values()))
        if not parts.isfinite().all():
            raise DataError(
                "The loss is no longer finite. Check the recordings with `emgvision info`, or try another --seed."
            )
        self.state.learn(parts.sum(), self._learning_rate())
        return dict(zip(losses, parts.tolist(), strict=True))

    def _learning_rate(self) -> float:
        preset, at, share = self.state.network.preset, self.state.position, self.recipe.pretraining_share
        if at.phase == "pretraining":
            return preset.pretraining_rate * plateau_factor([row["class"] for row in at.history])
        return self.recipe.rate * preset.learning_rate * rate_factor(max(0.0, at.progress - share) / (1 - share))

    def _end_epoch(self, losses: Sequence[Mapping[str, float]], timed: bool) -> dict[str, Any]:
        at = self.state.position
        row: dict[str, Any] = {
            "epoch": self._epoch(),
            "phase": at.phase,
            "images": at.step * self.state.network.preset.batch,
        }
        row |= {name: float(np.mean([step[name] for step in losses])) for name in losses[0]}
        at.history.append(row)
        if at.phase == "pretraining" or not self.processes.is_leader:
            return row
        fitness = at.progress
        if self.data.validation_names:
            began = time.perf_counter()
            if timed and at.progress < 1 and self._validation_s > VALIDATION_TIME_SHARE * (began - self._validated_at):
                return row
            metrics = self.data.evaluate(TorchNetwork(self.state.averaged, self.data.card), quick=True).metrics()
            self._validated_at = time.perf_counter()
            self._validation_s = self._validated_at - began
            row |= {name: metrics[name] for name in SCORES}
            fitness = fitness_of(metrics, at.progress)
        if fitness >= at.best_fitness:
            at.best_fitness, at.best_epoch = fitness, row["epoch"]
            self._save("best.pt", self.state.averaged.state_dict())
        return row

    def _end_pretraining(self) -> None:
        if self.processes.is_leader:
            self._save("backbone.pt", self.state.network.backbone.state_dict(prefix="backbone."))
        self.state.position.phase, self.state.position.phase_steps = "detector", 0
        self.state.begin_phase()
        self._shared = self.processes.share(self.state.trained)

    def _save(self, name: str, weights: Mapping[str, Tensor], training: Mapping[str, Any] | None = None) -> None:
        save_checkpoint(self.out / name, self.data.card, self.recipe.backbone, weights, training)
