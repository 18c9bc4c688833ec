"""From a batch to the parts of its loss."""

import numpy as np
import torch
from torch import Tensor, nn

from emgvision.boxes import IMAGE_PX
from emgvision.models.detector import as_input
from emgvision.models.losses import Targets, column_loss, detection_losses, pretraining_loss
from emgvision.training.data.batches import Batch

COLUMN_WEIGHT = 2.0


def classifier_losses(
    classifier: nn.Module, batch: Batch, size_weight: float, device: torch.device
) -> dict[str, Tensor]:
    """Give the pretraining loss.

    Args:
        classifier: The backbone with its pretraining head.
        batch: Images of at most one motion each.
        size_weight: The weight of the width and height terms.
        device: Where the classifier is.
    """
    logits, sizes = (output.float() for output in classifier(as_input(torch.from_numpy(batch.images), device)))
    image, xyxy, labels = (torch.from_numpy(array).to(device) for array in (batch.image, batch.xyxy, batch.labels))
    if not len(labels):
        return {"class": 0 * (logits.sum() + sizes.sum())}
    true_sizes = (xyxy[:, 2:] - xyxy[:, :2]) / IMAGE_PX
    return {"class": pretraining_loss(logits[image], sizes[image], labels, true_sizes, size_weight)}


def detector_losses(detector: nn.Module, batch: Batch, angle_scale: Tensor, aspect_weight: float) -> dict[str, Tensor]:
    """Give the weighted parts of the detector's loss.

    Args:
        detector: The network, perhaps wrapped for several processes.
        batch: Images with their boxes.
        angle_scale: [2, classes]: each class's mean angle and its spread.
        aspect_weight: The weight of the box loss's aspect term.
    """
    device = angle_scale.device
    image, xyxy, labels, angles_deg, imminent = (
        torch.from_numpy(array).to(device)
        for array in (batch.image, batch.xyxy, batch.labels, batch.angles_deg.astype(np.float32), batch.imminent)
    )
    mean, spread = angle_scale[:, labels]
    found = detector(as_input(torch.from_numpy(batch.images), device))
    losses = detection_losses(
        found, Targets(image, xyxy, labels, (angles_deg - mean) / spread, imminent), aspect_weight
    )
    if found.columns is not None:
        wanted = (torch.from_numpy(part).to(device) for part in (batch.column_labels, batch.column_weights))
        losses["column"] = COLUMN_WEIGHT * column_loss(found.columns, *wanted)
    return losses
