"""The decider in torch. `model.decider.network` runs the same layers with NumPy."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from emgvision.dsp.moments import COLUMN_S
from emgvision.model.decider.profile import EVIDENCE_SIZE, DeciderWeights

# Together they reach back under a second, too little to learn a protocol's rhythm and move before the person does.
LAGS_S, WIDTH = (0.05, 0.1, 0.2, 0.4), 40


class DeciderNetwork(nn.Module):
    """It starts from the weights `stored`, or else from random ones."""

    def __init__(self, stored: DeciderWeights | None = None) -> None:
        super().__init__()
        if stored:
            layers = [
                torch.from_numpy(layer.copy()) for layer in (stored.first, *stored.middle, stored.motion, stored.shared)
            ]
        else:
            shapes = [(EVIDENCE_SIZE, WIDTH), *[(3 * WIDTH, WIDTH)] * len(LAGS_S), (WIDTH, 1), (WIDTH, 2)]
            layers = [(2 * torch.rand(inputs + 1, outputs) - 1) / inputs**0.5 for inputs, outputs in shapes]
        self.layers, self._lags_s = nn.ParameterList(layers), stored.lags_s if stored else LAGS_S

    def forward(self, evidence: Tensor) -> Tensor:
        """Turn `evidence` into the logits of each combination, an unknown movement and rest, at each column."""
        first, *middle, motion, shared = self.layers
        hidden = _affine(evidence, first).relu()
        for lag_s, layer in zip(self._lags_s, middle, strict=True):
            lag, (now, earlier, others) = (
                round(lag_s / COLUMN_S),
                layer.tensor_split([hidden.shape[2], 2 * hidden.shape[2]]),
            )
            added = hidden @ now + functional.pad(hidden[:-lag] @ earlier, (0, 0, 0, 0, lag, 0))
            hidden = hidden + (added + _affine(hidden.amax(dim=1, keepdim=True), others)).relu()
        return torch.cat([_affine(hidden, motion)[..., 0], _affine(hidden.amax(dim=1), shared)], dim=1)

    def stored(self) -> DeciderWeights:
        """The weights as a model stores them."""
        return DeciderWeights.of_layers(self._lags_s, [layer.detach().half().float().numpy() for layer in self.layers])


def _affine(values: Tensor, layer: Tensor) -> Tensor:
    return functional.linear(values, layer[:-1].T, layer[-1])
