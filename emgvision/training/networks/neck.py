"""YOLOv4's PANet, cut to two scales."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from emgvision.training.networks.blocks import conv, depthwise
from emgvision.training.networks.presets import Pair, Preset


class Join(nn.Module):
    def __init__(self, inputs: int, outputs: int, kernel: Pair) -> None:
        super().__init__()
        self.mix = nn.Sequential(conv(inputs, outputs), depthwise(outputs, kernel), conv(outputs, outputs))

    def forward(self, fine: Tensor, other: Tensor) -> Tensor:
        if other.shape[2:] != fine.shape[2:]:
            other = functional.interpolate(
                other, scale_factor=[int(fine.shape[i]) // int(other.shape[i]) for i in (2, 3)]
            )
        joined: Tensor = self.mix(torch.cat([fine, other], dim=1))
        return joined


class PANet(nn.Module):
    """The deep map goes up and joins the shallow one, which comes down and joins it again."""

    def __init__(self, preset: Preset, channels: Sequence[int]) -> None:
        super().__init__()
        width, kernel = preset.neck_channels, preset.kernel
        self.top = Join(channels[1] + channels[2], width, kernel)
        self.up = Join(channels[0] + width, width, kernel)
        self.shrink = depthwise(width, kernel, (min(2, kernel[0]), 2))
        self.down = Join(2 * width, width, kernel)

    def forward(self, maps: Sequence[Tensor]) -> list[Tensor]:
        """Turn `maps` at strides 16, 32 and 64 into maps at 16 and 32."""
        deep = self.top(maps[1], maps[2])
        shallow = self.up(maps[0], deep)
        return [shallow, self.down(deep, self.shrink(shallow))]
