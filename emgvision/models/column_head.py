"""The column head in torch. `runtime.columns` runs the same layers with NumPy."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from emgvision.arrays import Array
from emgvision.data.model_parts import ColumnModel, Layers
from emgvision.overlaps import Combination

# Motions are read from under a second, too little to learn a protocol's rhythm and move before the person does.
MOTION_LAGS, MOTION_WIDTH = (1, 2, 4, 4), 32
# An angle depends on how the joint got there, so it is read from about four seconds. Beyond that nothing is
# remembered, so it cannot drift.
ANGLE_LAGS, ANGLE_WIDTH = (1, 2, 4, 8, 16, 32), 32


class ColumnLayers(nn.Module):
    """A causal network on columns. Each middle layer reads a column and the one that lies its lag before.

    Args:
        features: The inputs of a column.
        width: The size of the hidden layers.
        lags: In columns.
        scale: [2, outputs]: each output's mean and spread. The network itself gives standard scores.
    """

    scale: Tensor

    def __init__(self, features: int, width: int, lags: Sequence[int], scale: Tensor) -> None:
        super().__init__()
        self.first = nn.Linear(features, width)
        self.middle = nn.ModuleList(nn.Linear(2 * width, width) for _ in lags)
        self.last = nn.Linear(width, scale.shape[1])
        self.register_buffer("scale", scale.float())
        self._lags = tuple(lags)

    @classmethod
    def from_card(cls, stored: Layers) -> "ColumnLayers":
        """Build the network that a card has `stored`."""
        names = [str(output) for output in range(len(stored.biases[-1]))]
        features, width = stored.weights[0].shape
        layers = cls(features, width, stored.lags, torch.tensor([[0.0], [1.0]]).repeat(1, len(names)))
        layers.take_over(stored, names, names)
        return layers

    def forward(self, features: Tensor) -> Tensor:
        """[N, columns, features] to [N, columns, outputs]."""
        hidden = self.first(features).relu()
        for lag, layer in zip(self._lags, self.middle, strict=True):
            earlier = functional.pad(hidden[:, :-lag], (0, 0, lag, 0))
            hidden = hidden + layer(torch.cat([hidden, earlier], dim=2)).relu()
        outputs: Tensor = self.last(hidden)
        return outputs

    @torch.no_grad()
    def take_over(self, stored: Layers, theirs: Sequence[str], ours: Sequence[str]) -> None:
        """Start from another model's layers, if they have this shape.

        Args:
            stored: Its layers.
            theirs: The names of its outputs.
            ours: The names of this network's. An output that both have keeps what was learned of it.
        """
        if stored.lags != self._lags or stored.weights[0].shape != self.first.weight.T.shape:
            return
        for layer, weight, bias in zip(self._hidden_layers(), stored.weights, stored.biases, strict=False):
            layer.weight.copy_(torch.from_numpy(weight.T))
            layer.bias.copy_(torch.from_numpy(bias))
        for row, (name, (mean, spread)) in enumerate(zip(ours, self.scale.T.tolist(), strict=True)):
            if name in theirs:
                self.last.weight[row] = torch.from_numpy(stored.weights[-1][:, theirs.index(name)] / spread)
                self.last.bias[row] = (float(stored.biases[-1][theirs.index(name)]) - mean) / spread

    def _hidden_layers(self) -> list[nn.Linear]:
        return [layer for layer in (self.first, *self.middle) if isinstance(layer, nn.Linear)]

    @torch.no_grad()
    def for_card(self) -> Layers:
        """Give the layers as a card stores them, with the outputs' scale worked in."""
        mean, spread = self.scale
        layers = self._hidden_layers()
        weights = [*(layer.weight.T for layer in layers), self.last.weight.T * spread]
        biases = [*(layer.bias for layer in layers), self.last.bias * spread + mean]
        return Layers(self._lags, tuple(_array(weight.half()) for weight in weights), tuple(map(_array, biases)))


class ColumnHead(nn.Module):
    """The network for the motions, and that for the angles where the labels or the recordings have any.

    `centroids` are the mean features of each motion, which a calibration brings a sitting to.
    """

    def __init__(self, motions: ColumnLayers, angles: ColumnLayers | None, centroids: Array | None = None) -> None:
        super().__init__()
        self.motions, self.angles, self._centroids = motions, angles, centroids

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor | None]:
        """[N, columns, features] to the motions' logits, and the angles as standard scores."""
        return self.motions(features), self.angles(features) if self.angles else None

    def for_card(self, combinations: Sequence[Combination]) -> ColumnModel:
        """Give the head as a card stores it. It tells these `combinations`."""
        return ColumnModel(
            tuple(combinations),
            self.motions.for_card(),
            self.angles.for_card() if self.angles else None,
            self._centroids,
        )


def _array(tensor: Tensor) -> Array:
    return tensor.detach().float().cpu().contiguous().numpy().copy()
