"""The decider in torch. `model.decider.network` runs the same layers with NumPy."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from emgvision.dsp.moments import COLUMN_S
from emgvision.model.card import EVIDENCE_SIZE, DeciderWeights

# Together they reach back under a second, too little to learn a protocol's rhythm and move before the person does.
LAGS_S, WIDTH = (0.05, 0.1, 0.2, 0.4), 40


class DeciderNetwork(nn.Module):
    """It starts from the weights `stored`, or else from random ones."""

    def __init__(self, stored: DeciderWeights | None = None) -> None:
        super().__init__()
        if stored:
            layers = [torch.from_numpy(layer.copy()) for layer in stored.layers]
        else:
            shapes = [(EVIDENCE_SIZE, WIDTH), *[(3 * WIDTH, WIDTH)] * len(LAGS_S), (WIDTH, 1), (WIDTH, 2), (WIDTH, 1)]
            layers = [(2 * torch.rand(inputs + 1, outputs) - 1) / inputs**0.5 for inputs, outputs in shapes]
        self.layers, self._lags_s = nn.ParameterList(layers), stored.lags_s if stored else LAGS_S

    def forward(self, evidence: Tensor) -> tuple[Tensor, Tensor]:
        """At each column: the logits of each combination, an unknown movement and rest; and those of the gates."""
        first, *middle, motion, last, activation = self.layers
        columns, count, width = *evidence.shape[:2], first.shape[1]
        hidden = _affine(evidence.flatten(0, 1), first).relu_()  # a row for each motion of each column
        for lag_s, layer in zip(self._lags_s, middle, strict=True):
            lag, (now, earlier, others) = round(lag_s / COLUMN_S) * count, layer.tensor_split([width, 2 * width])
            shared = _affine(_maximum(hidden, count), others)[:, None].expand(-1, count, -1).flatten(0, 1)
            delayed = torch.cat([hidden.new_zeros(lag, width), hidden[:-lag]])[: len(hidden)]
            hidden = hidden + shared.addmm(hidden, now).addmm_(delayed, earlier).relu_()
        own = _affine(hidden, torch.cat([motion, activation], dim=1)).view(columns, count, 2)
        logits = torch.cat([own[..., 0], _affine(_maximum(hidden, count), last)], dim=1)
        return logits, own[..., 1] + evidence[..., -1]

    def stored(self) -> DeciderWeights:
        """The weights as a model stores them."""
        return DeciderWeights.of_layers(self._lags_s, [layer.detach().half().float().numpy() for layer in self.layers])


def _affine(values: Tensor, layer: Tensor) -> Tensor:
    return layer[-1].addmm(values, layer[:-1])


def _maximum(hidden: Tensor, count: int) -> Tensor:
    """Over each column's `count` motions. As a pooling, it and its gradient take a fraction of the time of `amax`."""
    by_column = hidden.view(1, -1, count, hidden.shape[1]).permute(0, 3, 1, 2)
    return functional.max_pool2d(by_column, (1, count))[0, :, :, 0].T
