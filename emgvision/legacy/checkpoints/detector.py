"""Checkpoint 2: a detector with a column head on its stem, and an effort line."""

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor

from emgvision.legacy.checkpoints.effort import EffortLine
from emgvision.legacy.checkpoints.image_columns import ImageColumnHead, summed_within, with_present
from emgvision.training.networks.detector import MotionDetector
from emgvision.training.networks.presets import Preset

_BOX_WEIGHT = 0.5  # the weight of a box's own class logits, beside the vote of its columns


class Checkpoint2Detector(MotionDetector):
    """Has those parts that the stored `weights` have. `preset`, `anchors`, `angle_scale` and `groups` are as usual."""

    def __init__(
        self, preset: Preset, anchors: Tensor, angle_scale: Tensor, groups: Sequence[int], weights: Mapping[str, Tensor]
    ) -> None:
        super().__init__(preset, anchors, angle_scale, groups=groups)
        classes = angle_scale.shape[1]
        self.columns = ImageColumnHead(preset.stem_channels, classes) if "columns.head.weight" in weights else None
        self.effort = EffortLine(weights["effort.rows"], classes) if "effort.rows" in weights else None
        self.candidate_count += bool(self.columns)

    def decode(self, images: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        stem = self.backbone.stem(images)
        found = self.head(self.neck(self.backbone.after_stem(stem)))
        xyxy, scores, angles, ongoing = self._decoded(found)
        angles = self.effort(images, xyxy, angles) if self.effort else angles
        if not self.columns:
            return xyxy, scores, angles, ongoing
        probabilities = self.columns(stem).softmax(dim=2)[..., :-1]
        classes = (_BOX_WEIGHT * found.classes + (summed_within(xyxy, probabilities) + 1e-6).log()).softmax(dim=2)
        scores = classes * found.objectness.sigmoid()[..., None]
        return with_present(xyxy, scores, angles, ongoing, probabilities[:, -1:])


def without_version_2_parts(weights: Mapping[str, torch.Tensor]) -> dict[str, torch.Tensor]:
    """Leave the column head and the effort line of checkpoint version 2 out of `weights`."""
    return {name: tensor for name, tensor in weights.items() if not name.startswith(("columns.", "effort."))}
