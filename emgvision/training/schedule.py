"""How far a run has come, by its steps or by its clock, and the learning rate that follows from that."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

WARM_UP = 0.03
FINAL_RATE = 0.02
LEVEL_GAIN = 0.005  # of the validation's fitness: about what one edge of one box is worth among twenty events
PATIENCE, PATIENCE_SHARE = 4, 1 / 3  # in epochs; and of the epochs so far, since gains come ever more slowly
COOLING_SHARE = 0.4  # of the steps so far, in which the rate of a level run falls to its end


@dataclass
class Schedule:
    """Progress runs from 0 to 1. With a `deadline` by `time.perf_counter`, it goes by whichever is further on."""

    total_steps: int
    deadline: float | None = None
    progress: float = 0.0

    def __post_init__(self) -> None:
        self._began = self._last = time.perf_counter()
        self._began_at = self.progress

    def advance(self, reserve_s: float, steps_left: int | None = None) -> None:
        """One step is done. `reserve_s` is kept back for what comes after training.

        With `steps_left`, the rest of the schedule is passed through in no more than so many further steps.
        """
        now, gained = time.perf_counter(), 1 / self.total_steps
        if steps_left is not None:
            gained = max(gained, (1 - self.progress) / (1 + max(0, steps_left)))
        if self.deadline is not None:
            gained = max(
                gained, (1 - self.progress) * (now - self._last) / max(self.deadline - reserve_s - self._last, 1e-3)
            )
        self.progress = 1.0 if self.progress + gained > 1 - 1e-9 else self.progress + gained
        self._last = now

    def seconds_left(self) -> float | None:
        done = self.progress - self._began_at
        return (1 - self.progress) * (time.perf_counter() - self._began) / done if done > 0 else None


def level_after(fitnesses: Sequence[float]) -> int | None:
    """The first number of epochs after which their validation `fitnesses` were level, if they ever were."""
    best, best_epoch = -math.inf, 0
    for epoch, fitness in enumerate(fitnesses, 1):
        if fitness > best + LEVEL_GAIN:
            best, best_epoch = fitness, epoch
        if epoch - best_epoch >= max(PATIENCE, PATIENCE_SHARE * epoch):
            return epoch
    return None


def rate_factor(progress: float) -> float:
    """The share of the learning rate at this `progress`: a linear warm-up, then a cosine."""
    return min(1.0, 0.05 + progress / WARM_UP) * (
        FINAL_RATE + (1 - FINAL_RATE) * (1 + math.cos(math.pi * progress)) / 2
    )


def plateau_factor(losses: list[float], patience: int = 3) -> float:
    """The pretraining's share of the rate: halved after each `patience` epochs whose `losses` gain nothing."""
    factor, best, waited = 1.0, math.inf, 0
    for loss in losses:
        best, waited = (loss, 0) if loss < best else (best, waited + 1)
        if waited == patience:
            factor, waited = factor / 2, 0
    return factor
