"""Backbone, neck and head, joined."""

import torch
from torch import Tensor, nn

from emgvision.boxes import IMAGE_PX
from emgvision.models.head import Candidates, Head
from emgvision.models.mgnet import MGNet
from emgvision.models.neck import PANet
from emgvision.models.presets import Preset


class Network(nn.Module):
    """`angle_scale` [2, classes] holds each class's mean angle, NaN where it has none, and its spread."""

    angle_scale: Tensor

    def __init__(self, preset: Preset, anchors: Tensor, angle_scale: Tensor) -> None:
        super().__init__()
        self.preset = preset
        self.backbone = MGNet(preset)
        self.neck = PANet(preset, self.backbone.channels)
        tall = preset.kernel[0] > 1
        grids = [(IMAGE_PX // stride if tall else 1, IMAGE_PX // stride) for stride in (16, 32)]
        self.head = Head(preset.neck_channels, angle_scale.shape[1], grids, anchors)
        self.register_buffer("angle_scale", angle_scale.float())

    def forward(self, images: Tensor) -> Candidates:
        """Pooled images [N, 3, H, W], from 0 to 255."""
        candidates: Candidates = self.head(self.neck(self.backbone(images)))
        return candidates

    def decode(self, images: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Corners [N, K, 4], scores and angles in degrees [N, K, classes], and the chance of going on [N, K]."""
        found = self(images)
        scores = found.classes.softmax(dim=2) * found.objectness.sigmoid()[..., None]
        angles = self.angle_scale[0] + self.angle_scale[1] * found.angles
        return found.xyxy.clamp(0, IMAGE_PX), scores, angles, found.ongoing.sigmoid()


class Deployed(nn.Module):
    """What is exported: uint8 RGB images [N, 448, 448, 3] to decoded boxes."""

    def __init__(self, network: Network) -> None:
        super().__init__()
        self.network = network
        self.across = torch.eye(3).repeat(network.preset.pool, 1) / network.preset.pool

    def forward(self, images: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        pool, x = self.network.preset.pool, images.float()
        if pool > 1:
            # Two small matrix products pool the interleaved colours several times faster than ONNX's AveragePool.
            size = IMAGE_PX // pool
            rows = torch.full((1, pool), 1 / pool) @ x.reshape(-1, pool, IMAGE_PX * 3)
            x = (rows.reshape(-1, 3 * pool) @ self.across).reshape(-1, size, size, 3)
        return self.network.decode(x.permute(0, 3, 1, 2))


def as_input(images: Tensor, device: torch.device) -> Tensor:
    """uint8 [N, H, W, 3] to float [N, 3, H, W], in the same order in memory."""
    return images.to(device).permute(0, 3, 1, 2).float()
