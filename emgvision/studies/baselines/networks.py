"""The neural baselines: Lw-CNN, and the CNN and LSTM family."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from emgvision.model.feature_windows import RAW_SAMPLES
from emgvision.studies.baselines.base import Standardise, TrainingWindows
from emgvision.training.schedule import rate_factor

TRIGGER_SHARE = 0.75
_FOLD_WIDTH = 24
_BATCH = 32
_PASSES = 12


class LwCnn(nn.Module):
    """Each channel's 192 samples fold into 8 rows of 24.

    A window under the trigger is rest, whatever the network says.
    """

    def __init__(self, channels: int, outputs: int, trigger: float) -> None:
        super().__init__()
        self.rows, self.trigger = channels * RAW_SAMPLES // _FOLD_WIDTH, trigger
        layers: list[nn.Module] = []
        for inputs, width in ((1, 16), (16, 32)):
            layers += [nn.Conv2d(inputs, width, 3, padding=1), nn.BatchNorm2d(width), nn.ReLU(), nn.MaxPool2d(2)]
        dense = nn.Linear(32 * (self.rows // 4) * (_FOLD_WIDTH // 4), 256)
        self.body = nn.Sequential(
            *layers, nn.Flatten(), dense, nn.BatchNorm1d(256), nn.ReLU(), nn.Dropout(0.5), nn.Linear(256, outputs)
        )
        self.rest = 100 * torch.eye(outputs)[-1]

    def forward(self, windows: Tensor) -> Tensor:
        logits: Tensor = self.body(windows.reshape(-1, 1, self.rows, _FOLD_WIDTH))
        if self.training:
            return logits
        return logits + self.rest * (windows.abs().flatten(1).mean(dim=1, keepdim=True) < self.trigger)


class CnnLstm(nn.Module):
    """Convolutions over 40 and then 20 frames of all channels, each pooled by 2; then the LSTMs, if any."""

    def __init__(self, channels: int, frames: int, outputs: int, convolutions: int, lstms: Sequence[int]) -> None:
        super().__init__()
        layers: list[nn.Module] = []
        for inputs, width, kernel in ((channels, 128, 40), (128, 8, 20))[:convolutions]:
            layers += [
                nn.Conv1d(inputs, width, kernel),
                nn.BatchNorm1d(width),
                nn.LeakyReLU(),
                nn.MaxPool1d(2, ceil_mode=True),
            ]
            channels, frames = width, -(-(frames - kernel + 1) // 2)
        self.convolve = nn.Sequential(*layers)
        self.lstms = nn.ModuleList(
            nn.LSTM(inputs, width) for inputs, width in zip((channels, *lstms), lstms, strict=False)
        )
        self.last = nn.Sequential(nn.Dropout(0.3), nn.Linear(lstms[-1] if lstms else channels * frames, outputs))

    def forward(self, frames: Tensor) -> Tensor:
        maps = self.convolve(frames)
        sequence = maps.permute(2, 0, 1)
        for lstm in self.lstms:
            sequence = lstm(sequence)[0]
        logits: Tensor = self.last(sequence[-1] if self.lstms else maps.flatten(1))
        return logits


def fit_lw_cnn(examples: TrainingWindows, seed: int) -> nn.Module:
    """Train on `examples`, from `seed`. The trigger is set by a weak motion, as the mean would silence those."""
    torch.manual_seed(seed)
    moving = np.abs(examples.features[examples.labels < len(examples.classes)]).mean(axis=(1, 2))
    network = LwCnn(
        examples.features.shape[1], len(examples.classes) + 1, TRIGGER_SHARE * float(np.percentile(moving, 5))
    )
    return _train(network, examples, seed, 1500)


def fit_cnn_lstm(examples: TrainingWindows, seed: int, convolutions: int, lstms: Sequence[int]) -> nn.Module:
    """Train on `examples`, from `seed`, a network of so many `convolutions` and `lstms` of these sizes."""
    torch.manual_seed(seed)
    _, channels, frames = examples.features.shape
    network = CnnLstm(channels, frames, len(examples.classes) + 1, convolutions, lstms)
    return _train(nn.Sequential(Standardise(examples.features, (0, 2)), network), examples, seed, 700)


def _train(network: nn.Module, examples: TrainingWindows, seed: int, most_steps: int) -> nn.Module:
    features, labels, rng = (
        torch.from_numpy(examples.features),
        torch.from_numpy(examples.labels),
        np.random.default_rng(seed),
    )
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.05, fused=True)
    steps = min(most_steps, _PASSES * len(labels) // _BATCH + 1)
    for step in range(steps):
        rows = torch.from_numpy(rng.integers(len(labels), size=_BATCH))
        optimiser.param_groups[0]["lr"] = 3e-3 * rate_factor(step / steps)
        optimiser.zero_grad()
        functional.cross_entropy(network(features[rows]), labels[rows]).backward()
        optimiser.step()
    return nn.Sequential(network, nn.Softmax(dim=1)).eval()
