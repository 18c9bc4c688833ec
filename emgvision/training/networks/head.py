"""The anchor-based head. With each box it gives an angle, and whether the motion is still going on."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from emgvision.boxes import IMAGE_PX
from emgvision.training.networks.blocks import Conv

ANCHORS_PER_SCALE = 3
BOX_OUTPUTS = 6  # centre x and y, width, height, objectness, ongoing


class Candidates(NamedTuple):
    """One row for each anchor in each cell: `xyxy` [N, K, 4] in pixels, then logits [N, K] and [N, K, classes].

    `angles` [N, K, classes] is the angle if the motion is of that class, in standard deviations from its mean.
    `priors` [K, 6] has each row's cell centre, cell size and anchor size, in pixels.
    """

    xyxy: Tensor
    objectness: Tensor
    ongoing: Tensor
    classes: Tensor
    angles: Tensor
    priors: Tensor


class Head(nn.Module):
    anchors: Tensor
    priors: Tensor

    def __init__(self, channels: int, classes: int, grids: Sequence[tuple[int, int]], anchors: Tensor) -> None:
        """`grids` are the rows and columns of each map, and `anchors` [6, 2] widths and heights, narrowest first."""
        super().__init__()
        self.class_count = classes
        self.outputs = BOX_OUTPUTS + 2 * classes
        self.scales = nn.ModuleList()
        for _ in grids:
            layer = Conv(channels, ANCHORS_PER_SCALE * self.outputs, 1)
            assert layer.bias is not None
            with torch.no_grad():
                layer.weight.mul_(0.3)
                layer.bias.zero_().view(ANCHORS_PER_SCALE, -1)[:, 4] = -3  # most cells are empty
            self.scales.append(layer)
        self.register_buffer("anchors", anchors.float())
        self.register_buffer("priors", _priors(grids, self.anchors), persistent=False)

    def forward(self, maps: Sequence[Tensor]) -> Candidates:
        with torch.autocast("cpu", enabled=False):  # the 8 bits of bfloat16 cannot place an edge
            rows = [layer(x.float()).permute(0, 2, 3, 1).flatten(1) for layer, x in zip(self.scales, maps, strict=True)]
        raw = torch.cat(rows, dim=1).reshape(-1, len(self.priors), self.outputs)
        shift, size, objectness, ongoing, classes, angles = raw.split(
            [2, 2, 1, 1, self.class_count, self.class_count], 2
        )
        cell, cell_size, anchor = self.priors.split(2, dim=1)
        centre = cell + (2 * shift.sigmoid() - 1) * (1.25 * cell_size).clamp(max=IMAGE_PX / 2)
        half = size.sigmoid().square() * (2 * anchor)  # up to four times the anchor
        xyxy = torch.cat([centre - half, centre + half], dim=2)
        return Candidates(xyxy, objectness.flatten(1), ongoing.flatten(1), classes, angles, self.priors)


def _priors(grids: Sequence[tuple[int, int]], anchors: Tensor) -> Tensor:
    rows = []
    for (height, width), sizes in zip(grids, anchors.split(ANCHORS_PER_SCALE), strict=True):
        step_x, step_y = IMAGE_PX / width, IMAGE_PX / height
        rows += [
            [(x + 0.5) * step_x, (y + 0.5) * step_y, step_x, step_y, *size]
            for y in range(height)
            for x in range(width)
            for size in sizes.tolist()
        ]
    return torch.tensor(rows)
