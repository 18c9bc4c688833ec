"""The column head in torch. `control.column_head` runs the same layers with NumPy."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from emgvision.arrays import Array
from emgvision.cards.column_head import Layers

# Motions are read from under a second, too little to learn a protocol's rhythm and move before the person does.
MOTION_LAGS, MOTION_WIDTH = (1, 2, 4, 4), 32


class ColumnLayers(nn.Module):
    """A causal network on columns. Each middle layer reads a column and the one that lies its lag before.

    Args:
        features: The inputs of a column.
        width: The size of the hidden layers.
        lags: In columns.
        outputs: Those of a column.
    """

    def __init__(self, features: int, width: int, lags: Sequence[int], outputs: int) -> None:
        super().__init__()
        self.first = nn.Linear(features, width)
        self.middle = nn.ModuleList(nn.Linear(2 * width, width) for _ in lags)
        self.last = nn.Linear(width, outputs)
        self._lags = tuple(lags)

    @classmethod
    def from_card(cls, stored: Layers) -> "ColumnLayers":
        """Build the network that a card has `stored`."""
        names = [str(output) for output in range(len(stored.biases[-1]))]
        features, width = stored.weights[0].shape
        layers = cls(features, width, stored.lags, len(names))
        layers.take_over(stored, names, names)
        return layers

    def forward(self, features: Tensor) -> Tensor:
        """Turn `features` [N, columns, features] into [N, columns, outputs]."""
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
        for row, name in enumerate(ours):
            if name in theirs:
                self.last.weight[row] = torch.from_numpy(stored.weights[-1][:, theirs.index(name)])
                self.last.bias[row] = float(stored.biases[-1][theirs.index(name)])

    def _hidden_layers(self) -> list[nn.Linear]:
        return [layer for layer in (self.first, *self.middle) if isinstance(layer, nn.Linear)]

    @torch.no_grad()
    def for_card(self) -> Layers:
        """Give the layers as a card stores them."""
        layers = [*self._hidden_layers(), self.last]
        weights = tuple(_array(layer.weight.T.half()) for layer in layers)
        return Layers(self._lags, weights, tuple(_array(layer.bias) for layer in layers))


def _array(tensor: Tensor) -> Array:
    return tensor.detach().float().cpu().contiguous().numpy().copy()
