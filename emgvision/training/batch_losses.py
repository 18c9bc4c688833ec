"""From a batch to the parts of its loss."""

import numpy as np
import torch
from torch import Tensor, nn

from emgvision.arrays import Array
from emgvision.boxes import IMAGE_PX
from emgvision.training.data.batches import Batch
from emgvision.training.networks.detector import MotionDetector, as_input
from emgvision.training.networks.losses import Targets, detection_losses, pretraining_loss


def classifier_losses(
    classifier: nn.Module, batch: Batch, size_weight: float, device: torch.device
) -> dict[str, Tensor]:
    """The pretraining loss.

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


def detector_losses(
    shared: nn.Module, network: MotionDetector, batch: Batch, aspect_weight: float
) -> dict[str, Tensor]:
    """The weighted parts of the detector's loss.

    Args:
        shared: The network, perhaps wrapped for several processes.
        network: The network itself.
        batch: Images with their boxes.
        aspect_weight: The weight of the box loss's aspect term.
    """

    def tensor(array: Array) -> Tensor:
        return torch.from_numpy(array).to(network.angle_scale.device)

    labels = tensor(batch.labels)
    mean, spread = network.angle_scale[:, labels]
    angles = (tensor(batch.angles_deg.astype(np.float32)) - mean) / spread
    targets = Targets(tensor(batch.image), tensor(batch.xyxy), labels, angles)
    found = shared(as_input(torch.from_numpy(batch.images), labels.device))
    return detection_losses(found, targets, aspect_weight, network.groups)
