"""Backbone, neck and head, joined."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from emgvision.boxes import IMAGE_PX
from emgvision.training.networks.head import Candidates, Head
from emgvision.training.networks.losses import class_probabilities
from emgvision.training.networks.mgnet import MGNet
from emgvision.training.networks.neck import PANet
from emgvision.training.networks.presets import Preset


class MotionDetector(nn.Module):
    """The network that finds boxes.

    Args:
        preset: Its stages.
        anchors: [6, 2] widths and heights.
        angle_scale: [2, classes]: each class's mean angle, NaN where it has none, and its spread.
        groups: Each class's group. Boxes of different groups may overlap.
    """

    angle_scale: Tensor

    def __init__(
        self,
        preset: Preset,
        anchors: Tensor,
        angle_scale: Tensor,
        *,
        groups: Sequence[int] = (),
    ) -> None:
        super().__init__()
        self.preset = preset
        self.backbone = MGNet(preset)
        self.neck = PANet(preset, self.backbone.channels)
        tall = preset.kernel[0] > 1
        grids = [(IMAGE_PX // stride if tall else 1, IMAGE_PX // stride) for stride in (16, 32)]
        self.head = Head(preset.neck_channels, angle_scale.shape[1], grids, anchors)
        self.groups, self.candidate_count = tuple(groups), len(self.head.priors)
        self.register_buffer("angle_scale", angle_scale.float())

    def forward(self, images: Tensor) -> Candidates:
        """Read pooled `images` [N, 3, H, W], from 0 to 255."""
        found: Candidates = self.head(self.neck(self.backbone(images)))
        return found

    def decode(self, images: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Corners [N, K, 4], scores and angles [N, K, classes], and `ongoing` [N, K], of pooled `images`."""
        return self._decoded(self(images))

    def _decoded(self, found: Candidates) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        xyxy, angles = found.xyxy.clamp(0, IMAGE_PX), self.angle_scale[0] + self.angle_scale[1] * found.angles
        present, ongoing = found.objectness.sigmoid()[..., None], found.ongoing.sigmoid()
        return xyxy, class_probabilities(found.classes, self.groups) * present, angles, ongoing


class Deployed(nn.Module):
    """What is exported: uint8 RGB images [N, 448, 448, 3] to decoded boxes, and then the `present` row."""

    def __init__(self, network: MotionDetector, present: nn.Module | None = None) -> None:
        super().__init__()
        self.network, self.present = network, present
        self.across = torch.eye(3).repeat(network.preset.pool, 1) / network.preset.pool

    def forward(self, images: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        pool, x = self.network.preset.pool, images.float()
        if pool > 1:
            # Two small matrix products pool the interleaved colours several times faster than ONNX's AveragePool.
            size = IMAGE_PX // pool
            rows = torch.full((1, pool), 1 / pool) @ x.reshape(-1, pool, IMAGE_PX * 3)
            x = (rows.reshape(-1, 3 * pool) @ self.across).reshape(-1, size, size, 3)
        decoded = self.network.decode(x.permute(0, 3, 1, 2))
        return self.present(x, *decoded) if self.present else decoded


def as_input(images: Tensor, device: torch.device) -> Tensor:
    """Turn uint8 `images` [N, H, W, 3] into floats [N, 3, H, W] on `device`, in the same order in memory."""
    return images.to(device).permute(0, 3, 1, 2).float()
