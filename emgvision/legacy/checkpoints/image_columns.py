"""The column head of checkpoint version 2, which lay inside the image graph. It is kept so that those still export."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from emgvision.boxes import IMAGE_PX
from emgvision.training.networks.blocks import Conv, conv
from emgvision.training.networks.present_row import edge_weights, with_last_row

LAGS = (1, 2, 4)


class ImageColumnHead(nn.Module):
    """Every column of every image trains it, where only an image that ends at an onset teaches a box of that onset.

    It sees about half a second, so it cannot learn the rhythm of a protocol and move before the person does.
    """

    def __init__(self, channels: int, classes: int) -> None:
        super().__init__()
        self.layers = nn.ModuleList(conv(2 * channels, channels) for _ in LAGS)
        self.head = Conv(channels, classes + 1, 1)

    def forward(self, stem: Tensor) -> Tensor:
        """Turn the `stem` [N, channels, 1, columns] into logits [N, columns, classes + 1], with rest last."""
        for lag, layer in zip(LAGS, self.layers, strict=True):
            stem = stem + layer(torch.cat([stem, functional.pad(stem[..., :-lag], (lag, 0))], dim=1))
        logits: Tensor = self.head(stem)
        return logits[:, :, 0].transpose(1, 2)


def summed_within(xyxy: Tensor, probabilities: Tensor) -> Tensor:
    """Sum `probabilities` [N, columns, classes] over the columns of each box of `xyxy` [N, K, 4]."""
    count = int(probabilities.shape[1])
    edges = xyxy[..., ::2] * (count / IMAGE_PX)
    lefts = torch.arange(count, device=xyxy.device)
    return ((edges[..., 1:] - lefts).clamp(0, 1) - (edges[..., :1] - lefts).clamp(0, 1)) @ probabilities


def with_present(
    xyxy: Tensor, scores: Tensor, angles: Tensor, ongoing: Tensor, now: Tensor
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Add the last row, of the scores `now`, to `xyxy`, `scores`, `angles` and `ongoing`.

    At rest, the boxes that go on past the right edge also lose their scores.
    """
    lowered = scores * (1 - ongoing[..., None] * (1 - now.sum(dim=2, keepdim=True)))
    return with_last_row(xyxy, lowered, angles, ongoing, now, edge_weights(xyxy, scores, ongoing))
