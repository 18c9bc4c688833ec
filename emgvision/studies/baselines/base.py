"""What every baseline is: a view of the signal, and a way to fit a torch module that exports to ONNX."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from emgvision.arrays import Array
from emgvision.errors import EmgvisionError
from emgvision.model.feature_windows import View


class UnsuitableError(EmgvisionError):
    """The method cannot run on these data."""


class TrainingWindows(NamedTuple):
    """Windows' features, and their labels; the label after the last class is rest. Every label occurs."""

    features: Array
    labels: Array
    angles_deg: Array
    classes: Sequence[str]
    joint_angles_deg: Array | None = None


@dataclass(frozen=True)
class Method:
    """`fit` takes the examples, a seed and one row of `grid`, and gives a module from features to probabilities.

    A `slow` one is fitted once, without the tuning part. The rest are fitted again on everything.
    """

    view: View
    fit: Callable[..., nn.Module]
    grid: Sequence[Mapping[str, Any]] = ({},)
    most_windows: int = 3000
    slow: bool = False
    has_angle: bool = False


def constant(values: Any) -> Tensor:
    """`values` as a tensor to build into a graph."""
    return torch.tensor(np.array(values), dtype=torch.float32)


class Standardise(nn.Module):
    def __init__(self, features: Array, axes: tuple[int, ...] = (0,)) -> None:
        super().__init__()
        self.mean = constant(features.mean(axis=axes, keepdims=True, dtype=np.float64))
        self.spread = constant(features.std(axis=axes, keepdims=True, dtype=np.float64) + 1e-6)

    def forward(self, features: Tensor) -> Tensor:
        return (features - self.mean) / self.spread

    def of(self, features: Array) -> Array:
        return self(torch.from_numpy(features)).numpy()


def linear(weights: Array, bias: Array) -> nn.Linear:
    """Make a fixed layer of `weights` [outputs, inputs] and a `bias`."""
    layer = nn.Linear(weights.shape[1], weights.shape[0])
    layer.weight.data, layer.bias.data = constant(weights), constant(bias)
    return layer
