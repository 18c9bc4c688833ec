"""The effort line of checkpoint version 2: a regression of the angle on each muscle's level within the box.

It is kept so that those checkpoints still export.
"""

import math

import torch
from torch import Tensor, nn

from emgvision.dsp.moments import BANDS
from emgvision.imaging.stack import LANE_RANGE_DB
from emgvision.legacy.checkpoints.image_columns import summed_within

_NATS_PER_DB = math.log(10) / 10
_PEAK_POWER = 3  # a mean of cubes lies near the peak, and is steadier


class EffortLine(nn.Module):
    """On a few dozen events the head learns each one by heart. A line cannot, and their mean is better than either.

    It is fitted in closed form, and not trained. `rows` are those of the muscles' lanes in the pooled image. For each
    class, `blend_weight` is its weight beside the head's, and `limits` are its least and greatest angle.
    """

    rows: Tensor
    slopes: Tensor
    intercepts: Tensor
    limits: Tensor
    say: Tensor

    def __init__(self, rows: Tensor, classes: int) -> None:
        super().__init__()
        self.register_buffer("rows", rows.long())
        self.register_buffer("slopes", torch.zeros(len(rows) * (1 + BANDS), classes))
        self.register_buffer("intercepts", torch.zeros(classes))
        self.register_buffer("limits", torch.zeros(2, classes))
        self.register_buffer("say", torch.zeros(classes))

    @property
    def blend_weight(self) -> Tensor:
        """Checkpoints store it under the key `say`."""
        return self.say

    def features(self, images: Tensor, xyxy: Tensor) -> Tensor:
        """[N, K, features] in dB over black, for the boxes `xyxy` of `images`: peaks, and then tilts."""
        low, high = LANE_RANGE_DB
        channels = len(self.rows)
        power = (images[:, :, self.rows].permute(0, 3, 2, 1) * (_NATS_PER_DB * (high - low) / 255)).exp()
        level = power.mean(dim=3)
        sums = summed_within(
            xyxy, torch.cat([torch.ones_like(level[..., :1]), level**_PEAK_POWER, power.flatten(2)], 2)
        )
        means_db = ((sums[..., 1:] + 1e-3) / (sums[..., :1] + 1e-3)).log() / _NATS_PER_DB
        bands_db = means_db[..., channels:].reshape(-1, int(xyxy.shape[1]), channels, BANDS)
        tilt_db = bands_db - bands_db.mean(dim=3, keepdim=True)
        return torch.cat([means_db[..., :channels] / _PEAK_POWER, tilt_db.flatten(2)], dim=2)

    def forward(self, images: Tensor, xyxy: Tensor, angles_deg: Tensor) -> Tensor:
        """Move `angles_deg` of the boxes `xyxy` towards the line's; but not where a lane of `images` is black."""
        features = self.features(images, xyxy)
        own = torch.minimum(torch.maximum(features @ self.slopes + self.intercepts, self.limits[0]), self.limits[1])
        alive = features[..., : len(self.rows)].amin(dim=2, keepdim=True).clamp(0, 1)
        return angles_deg + self.blend_weight * alive * (own - angles_deg)
