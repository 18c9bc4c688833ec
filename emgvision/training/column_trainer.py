"""Trains the column head, on the columns of the very batches that the boxes learn from."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch

from emgvision.arrays import Array
from emgvision.cards.column_head import ColumnModel
from emgvision.models.column_head import ColumnLayers
from emgvision.models.losses import column_loss
from emgvision.overlaps import Combination
from emgvision.training.data.batches import ColumnBatch
from emgvision.training.processes import ProcessGroup
from emgvision.training.state import WEIGHT_DECAY, update_average

LEARNING_RATE = 5e-3
PARTS = 4  # The head is small, and gains more from many steps than from large ones. So each batch gives it four.
_MAX_GRADIENT = 1.0


class ColumnTrainer:
    """A column head with its optimiser and its moving average.

    Args:
        head: What to train.
        combinations: Those that it tells.
        centroids: The mean features of each motion, which a calibration brings a sitting to.
        processes: The processes that train it together.
    """

    def __init__(
        self, head: ColumnLayers, combinations: Sequence[Combination], centroids: Array, processes: ProcessGroup
    ) -> None:
        self._centroids = centroids
        self._head, self._combinations, self._device = head.to(processes.device), combinations, processes.device
        self._averaged, self._shared = copy.deepcopy(self._head), processes.share(self._head)
        self._optimiser = torch.optim.AdamW(head.parameters(), weight_decay=WEIGHT_DECAY, betas=(0.9, 0.98), fused=True)

    def learn(self, batch: ColumnBatch, rate_factor: float, step: int) -> dict[str, float]:
        """Learn from `batch` at the run's `step`, with `rate_factor` of the learning rate, and give the loss."""
        self._optimiser.param_groups[0]["lr"] = LEARNING_RATE * rate_factor
        parts = [self._learn(ColumnBatch(*(array[part::PARTS] for array in batch))) for part in range(PARTS)]
        update_average(list(self._averaged.parameters()), list(self._head.parameters()), step)
        return {"column": float(np.mean(parts))}

    def _learn(self, batch: ColumnBatch) -> float:
        features, labels, weights = (torch.from_numpy(array.copy()).to(self._device) for array in batch)
        loss = column_loss(self._shared(features), labels, weights)
        self._optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self._head.parameters(), _MAX_GRADIENT, foreach=True)
        self._optimiser.step()
        return loss.item()

    def model(self) -> ColumnModel:
        """Give the averaged head, as a card stores it."""
        return ColumnModel(tuple(self._combinations), self._averaged.for_card(), centroids=self._centroids)

    def stored(self) -> dict[str, Any]:
        """Give what `restore` needs."""
        return {name: part.state_dict() for name, part in self._parts().items()}

    def restore(self, stored: Mapping[str, Any]) -> None:
        """Go on from what was `stored`."""
        for name, part in self._parts().items():
            part.load_state_dict(stored[name])

    def _parts(self) -> dict[str, Any]:
        return {"head": self._head, "averaged": self._averaged, "optimiser": self._optimiser}
