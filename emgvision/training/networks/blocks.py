"""The blocks that the stage tables name."""

import torch
from torch import Tensor, nn
from torch.nn import functional
from torchvision.ops.misc import ConvNormActivation

from emgvision.training.networks.presets import Pair


class Conv(nn.Conv2d):
    """While training, kernels of one pixel or one whole column run as matrix products, which a CPU does faster."""

    def forward(self, input: Tensor) -> Tensor:
        if self.training and self.groups == 1 and self.kernel_size == self.stride:
            if self.kernel_size == (1, 1):
                return functional.linear(input.permute(0, 2, 3, 1), self.weight.flatten(1), self.bias).permute(
                    0, 3, 1, 2
                )
            if self.kernel_size == (input.shape[2], 1):
                columns, weight = (both.permute(0, 3, 2, 1).flatten(2) for both in (input, self.weight))
                return functional.linear(columns[:, None], weight[:, 0], self.bias).permute(0, 3, 1, 2)
        return super().forward(input)


class _ConvBlock(ConvNormActivation):  # type: ignore[misc]
    """torchvision's block. Only a subclass may choose the kind of convolution without a warning."""


def conv(
    inputs: int, outputs: int, kernel: Pair = (1, 1), stride: Pair = (1, 1), *, groups: int = 1, linear: bool = False
) -> nn.Sequential:
    """Make a convolution from `inputs` to `outputs` channels in `groups`, with batch norm and, unless `linear`, ReLU6.

    A `kernel` as long as its `stride` tiles the input, and needs no padding.
    """
    rows, columns = (0 if size == step else size // 2 for size, step in zip(kernel, stride, strict=True))
    activation = None if linear else nn.ReLU6
    return _ConvBlock(
        inputs, outputs, kernel, stride, (rows, columns), groups, activation_layer=activation, conv_layer=Conv
    )


def depthwise(channels: int, kernel: Pair, stride: Pair = (1, 1), *, linear: bool = False) -> nn.Sequential:
    """Make a convolution of each of the `channels` alone, by `kernel` and `stride`. `linear` has no activation."""
    return conv(channels, channels, kernel, stride, groups=channels, linear=linear)


class Ghost(nn.Module):
    """Half of the output comes from a 1x1 convolution, and the rest from a depthwise one of that half."""

    def __init__(self, inputs: int, outputs: int, kernel: Pair, *, linear: bool = False) -> None:
        super().__init__()
        self.primary = conv(inputs, outputs // 2, linear=linear)
        self.cheap = depthwise(outputs // 2, kernel, linear=linear)

    def forward(self, x: Tensor) -> Tensor:
        primary = self.primary(x)
        return torch.cat([primary, self.cheap(primary)], dim=1)


class Block(nn.Module):
    """One row of a stage. Its input is added back wherever the shapes allow."""

    def __init__(self, kind: str, inputs: int, outputs: int, expansion: int, kernel: Pair, stride: Pair) -> None:
        super().__init__()
        hidden, strided = inputs * expansion, stride != (1, 1)
        layers: list[nn.Module]
        if kind == "inverted":
            layers = [conv(inputs, hidden)] if expansion > 1 else []
            layers += [depthwise(hidden, kernel, stride), conv(hidden, outputs, linear=True)]
        else:
            # A strided 1x1 convolution would skip pixels, so a depthwise one takes the stride.
            layers = [Ghost(inputs, hidden, kernel)] if kind == "ghost_bottleneck" else []
            layers += [depthwise(hidden, kernel, stride, linear=True)] if strided else []
            layers += [Ghost(hidden, outputs, kernel, linear=kind == "ghost_bottleneck")]
        self.body = nn.Sequential(*layers)
        self.residual = inputs == outputs and not strided

    def forward(self, x: Tensor) -> Tensor:
        y: Tensor = self.body(x)
        return x + y if self.residual else y
