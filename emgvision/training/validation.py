"""Measures a network while it trains."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch

from emgvision.arrays import Array
from emgvision.model.card import Card
from emgvision.training.networks.detector import MotionDetector, as_input

SCORES = ("event_f1", "map50", "map50_95", "angle_mae_deg")
_LATE_BONUS = 0.05  # a few dozen validation events are noisy, so an early epoch must be clearly better than a late one


class TorchNetwork:
    """A torch network behind the interface of an ONNX one, so that validation runs the code that users run."""

    def __init__(self, network: MotionDetector, card: Card) -> None:
        self.card, self.shrink, self._network = card, network.preset.pool, network

    @torch.no_grad()
    def __call__(self, images: Array) -> Sequence[Array]:
        batch = as_input(torch.from_numpy(images), self._network.angle_scale.device)
        return [output.cpu().numpy() for output in self._network.decode(batch)]


def fitness_of(metrics: Mapping[str, Any], progress: float) -> float:
    """The number by which the best epoch is chosen, from its `metrics` and the run's `progress`."""
    return float(metrics["event_f1"] + (metrics["map50_95"] or 0)) / 2 + _LATE_BONUS * progress
