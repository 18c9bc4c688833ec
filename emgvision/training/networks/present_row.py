"""The last row of an image graph's outputs: the motion that is in progress at the image's right edge."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from emgvision.boxes import IMAGE_PX


class PresentRow(nn.Module):
    """Repeats the likeliest of the boxes that go on past the right edge, so that a program finds it in one place."""

    def forward(
        self, images: Tensor, xyxy: Tensor, scores: Tensor, angles: Tensor, ongoing: Tensor
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        weights = edge_weights(xyxy, scores, ongoing)
        return with_last_row(xyxy, scores, angles, ongoing, weights @ (scores * ongoing[..., None]), weights)


def edge_weights(xyxy: Tensor, scores: Tensor, ongoing: Tensor) -> Tensor:
    """[N, 1, K]: weights that pick the likeliest boxes at the right edge, by `xyxy`, `scores` and `ongoing`."""
    at_edge = (xyxy[..., 2] / IMAGE_PX + 1e-3).log() * 30
    return (4 * ((scores.sum(dim=2) * ongoing + 1e-6).log() + at_edge)).softmax(dim=1)[:, None]


def with_last_row(
    xyxy: Tensor, scores: Tensor, angles: Tensor, ongoing: Tensor, now: Tensor, weights: Tensor
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Add to `xyxy`, `scores`, `angles` and `ongoing` one last candidate, which alone counts as going on.

    Its scores are `now` [N, 1, classes]. Its box and angles are the mean of the others', by their `weights`.
    """
    return (
        torch.cat([xyxy, weights @ xyxy], dim=1),
        torch.cat([scores, now], dim=1),
        torch.cat([angles, weights @ angles], dim=1),
        functional.pad(0 * ongoing, (0, 1), value=1.0),
    )
