"""The curve's LSTM in torch. `model.angles.Lstm` runs the same layers with NumPy."""

import torch
from torch import Tensor, nn

from emgvision.arrays import Array
from emgvision.model.card import CurveModel

WIDTH = 48


class CurveNetwork(nn.Module):
    """From standard scores of a column's features to those of each joint's angle.

    Args:
        features: [2, features]: their means and spreads.
        angles: [2, angle channels]: the same of the angles, in degrees.
    """

    def __init__(self, features: Array, angles: Array) -> None:
        super().__init__()
        self._features, self._angles = torch.from_numpy(features).float(), torch.from_numpy(angles).float()
        self.first = nn.Linear(features.shape[1], WIDTH)
        self.lstm = nn.LSTM(WIDTH, WIDTH, batch_first=True)  # on a CPU it trains three times as fast as a GRU
        self.last = nn.Linear(WIDTH, angles.shape[1])

    def forward(self, scores: Tensor) -> Tensor:
        """Turn standard `scores` [N, columns, features] into [N, columns, angle channels]."""
        angles: Tensor = self.last(self.lstm(self.first(scores).relu())[0])
        return angles

    @torch.no_grad()
    def take_over(self, stored: CurveModel) -> None:
        """Start from the `stored` layers of another model of the same sensors and joints."""
        first, gates, last = map(torch.from_numpy, (stored.first, stored.gates, stored.last))
        self.first.weight.copy_(first[:-1].T * self._features[1])
        self.first.bias.copy_(first[-1] + self._features[0] @ first[:-1])
        parts = gates[:WIDTH].T, gates[WIDTH:-1].T, gates[-1], torch.zeros(4 * WIDTH)
        for parameter, part in zip(self.lstm.parameters(), parts, strict=True):
            parameter.copy_(part)
        self.last.weight.copy_((last[:-1] / self._angles[1]).T)
        self.last.bias.copy_((last[-1] - self._angles[0]) / self._angles[1])

    @torch.no_grad()
    def stored(self) -> CurveModel:
        """The layers as a card stores them, with the means and spreads worked in."""
        of_input, of_hidden, bias, other_bias = self.lstm.parameters()
        first, (mean, spread) = (self.first.weight / self._features[1]).T, self._angles
        layers = (
            torch.vstack([first, self.first.bias - self._features[0] @ first]),
            torch.vstack([of_input.T, of_hidden.T, bias + other_bias]).half().float(),
            torch.vstack([self.last.weight.T * spread, self.last.bias * spread + mean]),
        )
        return CurveModel(*(layer.numpy() for layer in layers))
