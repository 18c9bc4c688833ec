"""How far a run has come, by its steps or by its clock, and the learning rate that follows from that."""

import math
import time
from dataclasses import dataclass

WARM_UP = 0.03
FINAL_RATE = 0.02


@dataclass
class Schedule:
    """Progress runs from 0 to 1. With a `deadline` by `time.perf_counter`, it goes by whichever is further on."""

    total_steps: int
    deadline: float | None = None
    progress: float = 0.0

    def __post_init__(self) -> None:
        self._began = self._last = time.perf_counter()
        self._began_at = self.progress

    def advance(self, reserve_s: float) -> None:
        """One step is done. `reserve_s` is kept back for what comes after training."""
        now, gained = time.perf_counter(), 1 / self.total_steps
        if self.deadline is not None:
            gained = max(
                gained, (1 - self.progress) * (now - self._last) / max(self.deadline - reserve_s - self._last, 1e-3)
            )
        self.progress = 1.0 if self.progress + gained > 1 - 1e-9 else self.progress + gained
        self._last = now

    def seconds_left(self) -> float | None:
        done = self.progress - self._began_at
        return (1 - self.progress) * (time.perf_counter() - self._began) / done if done > 0 else None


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
