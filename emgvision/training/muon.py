"""Muon (Jordan and others, 2024): momentum, with each matrix's step made orthogonal. It learns more from few steps.

torch's own takes only matrices, and works in bfloat16, which is slow on most laptops.
"""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

MOMENTUM = 0.9
_NEWTON_SCHULZ = (3.4445, -4.775, 2.0315)  # the published coefficients, for five iterations
_ADAM_RMS = 0.2  # of AdamW's usual step. Ours is scaled to it, so that their rates and weight decays compare.


class Muon(torch.optim.Optimizer):
    """For the weights of convolutions and of linear layers. Those of one shape are worked on together."""

    def __init__(self, weights: Iterable[Tensor], weight_decay: float) -> None:
        by_shape: dict[torch.Size, list[Tensor]] = {}
        for weight in weights:
            by_shape.setdefault(weight.shape, []).append(weight)
        super().__init__([{"params": own} for own in by_shape.values()], {"lr": 0.0, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self, closure: Any = None) -> None:  # type: ignore[override]
        for group in self.param_groups:
            weights, state = group["params"], self.state[group["params"][0]]
            gradients = torch.stack([weight.grad for weight in weights]).flatten(2)
            momentum = state.setdefault("momentum", torch.zeros_like(gradients)).lerp_(gradients, 1 - MOMENTUM)
            steps = orthogonalised(gradients.lerp_(momentum, MOMENTUM))
            rate = group["lr"] * _ADAM_RMS * max(steps.shape[1:]) ** 0.5
            for weight, own in zip(weights, steps, strict=True):
                weight.mul_(1 - group["lr"] * group["weight_decay"]).sub_(own.reshape(weight.shape), alpha=rate)


def orthogonalised(matrices: Tensor) -> Tensor:
    """Each of `matrices` [n, rows, columns] with its singular values brought near to 1."""
    if is_tall := matrices.shape[1] > matrices.shape[2]:
        matrices = matrices.mT
    a, b, c = _NEWTON_SCHULZ
    matrices = matrices / (matrices.norm(dim=(1, 2), keepdim=True) + 1e-7)
    for _ in range(5):
        gram = matrices @ matrices.mT
        matrices = torch.baddbmm(matrices, torch.baddbmm(gram, gram, gram, beta=b, alpha=c), matrices, beta=a)
    return matrices.mT if is_tall else matrices
