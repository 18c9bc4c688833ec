"""The pretraining loss, the box loss with the aspect term, and the detector's whole loss."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional
from torchvision.ops import box_iou

from emgvision.boxes import IMAGE_PX
from emgvision.training.networks.head import Candidates

WIDTH_WEIGHT = 0.13
HEIGHT_WEIGHT = 0.26
ANCHOR_RATIO = 3.0
SAME_BOX_IOU = 0.7
FIT_SHARE = 0.6  # of a box's wanted score, that its IoU earns. The rest is the least score of an event.
_LARGEST_LOGIT = 15.0
_EPSILON = 1e-7


class Targets(NamedTuple):
    """The true boxes of a batch, one row each. `angles` is in standard deviations from the mean, or NaN."""

    image: Tensor
    xyxy: Tensor
    labels: Tensor
    angles: Tensor


def pretraining_loss(
    logits: Tensor, sizes: Tensor, labels: Tensor, true_sizes: Tensor, size_weight: float = 1
) -> Tensor:
    """The cross-entropy of `logits` and `labels`, plus `size_weight` times the published size terms.

    Those are 0.13 L1 of the width and 0.26 L1 of the height. `sizes` and `true_sizes` [N, 2] are fractions of the
    image.
    """
    width, height = (sizes - true_sizes).abs().mean(dim=0)
    return functional.cross_entropy(logits, labels) + size_weight * (WIDTH_WEIGHT * width + HEIGHT_WEIGHT * height)


def class_probabilities(logits: Tensor, groups: Sequence[int]) -> Tensor:
    """Turn `logits` [..., classes] into probabilities. A box may hold a motion of each of several `groups`."""
    if len(set(groups)) < 2:
        return logits.softmax(dim=-1)
    odds = logits.clamp(-_LARGEST_LOGIT, _LARGEST_LOGIT).exp()
    return odds / (1 + odds @ _same_group(groups, logits))


def _same_group(groups: Sequence[int], like: Tensor) -> Tensor:
    numbers = torch.tensor(groups, device=like.device)
    return (numbers[:, None] == numbers).float()


def _class_loss(logits: Tensor, box: Tensor, targets: Targets, groups: Sequence[int]) -> Tensor:
    """A candidate must name every motion that has its box, as both of a compound motion do, and no other."""
    if len(set(groups)) < 2:
        return functional.cross_entropy(logits, targets.labels[box], reduction="none", label_smoothing=0.01)
    is_same_box = (box_iou(targets.xyxy, targets.xyxy) > SAME_BOX_IOU) & (targets.image[:, None] == targets.image)
    wanted = (is_same_box.float() @ functional.one_hot(targets.labels, len(groups)).float()).clamp(max=1)[box]
    same_group, probabilities = _same_group(groups, logits), class_probabilities(logits, groups)
    of_none = (
        (1 - probabilities @ same_group).clamp(min=_EPSILON).log() * (wanted @ same_group == 0) / same_group.sum(0)
    )
    return -(wanted * probabilities.log() + of_none).sum(dim=1)


def box_loss(found: Tensor, true: Tensor, aspect_weight: float = 1) -> tuple[Tensor, Tensor]:
    """The loss and the IoU of pairs of `found` and `true` corners [N, 4].

    The loss is 1 - IoU + (centre distance / enclosing diagonal)^2 + `aspect_weight` times the aspect term.

    With r = L / W, the aspect term is |r_true - r| / (r_true + r): the published difference, unsigned and scaled
    into [0, 1]. It is cross-multiplied, so that no side divides.
    """
    size, true_size = found[:, 2:] - found[:, :2], true[:, 2:] - true[:, :2]
    shared = (torch.minimum(found[:, 2:], true[:, 2:]) - torch.maximum(found[:, :2], true[:, :2])).clamp(min=0)
    intersection = shared[:, 0] * shared[:, 1]
    iou = intersection / (size[:, 0] * size[:, 1] + true_size[:, 0] * true_size[:, 1] - intersection + _EPSILON)
    enclosing = torch.maximum(found[:, 2:], true[:, 2:]) - torch.minimum(found[:, :2], true[:, :2])
    offset = (found[:, :2] + found[:, 2:] - true[:, :2] - true[:, 2:]) / 2
    distance = offset.square().sum(dim=1) / (enclosing.square().sum(dim=1) + _EPSILON)
    ours, theirs = size[:, 0] * true_size[:, 1], true_size[:, 0] * size[:, 1]
    aspect = (theirs - ours).abs() / (theirs + ours + _EPSILON)
    return 1 - iou + distance + aspect_weight * aspect, iou


def assign(true: Tensor, priors: Tensor) -> tuple[Tensor, Tensor]:
    """Pair each `true` box with the `priors` in a cell next to its centre whose anchor fits, or fits best."""
    centre, size = (true[:, None, :2] + true[:, None, 2:]) / 2, true[:, None, 2:] - true[:, None, :2]
    near = ((centre - priors[:, :2]).abs() <= priors[:, 2:4]).all(dim=2)
    ratio = (size.clamp(min=_EPSILON) / priors[:, 4:]).log().abs().amax(dim=2).exp()
    limit = ratio.amin(dim=1, keepdim=True).clamp(min=ANCHOR_RATIO)
    box, candidate = torch.nonzero(near & (ratio <= limit), as_tuple=True)
    return box, candidate


def detection_losses(
    found: Candidates, targets: Targets, aspect_weight: float = 1, groups: Sequence[int] = ()
) -> dict[str, Tensor]:
    """The weighted parts of the loss of what was `found`, for `targets` whose classes have these `groups`.

    Each true box counts once, however many candidates it has. `aspect_weight` is that of `box_loss`.
    """
    box, candidate = assign(targets.xyxy, found.priors)
    at, true, labels = (targets.image[box], candidate), targets.xyxy[box], targets.labels[box]
    share = 1 / (torch.bincount(box, minlength=1)[box] * max(1, len(targets.labels)))
    placement, iou = box_loss(found.xyxy[at], true, aspect_weight)

    is_ongoing = (true[:, 2] >= IMAGE_PX).float()
    wanted = torch.zeros_like(found.objectness)
    # A box that fits better must score higher, or the suppression keeps the wrong one. But one that has only just
    # begun at the right edge is thin and fits badly, and a stream with no profile needs it to be sure all the same.
    wanted[at] = torch.maximum(1 - FIT_SHARE + FIT_SHARE * iou.detach(), is_ongoing)
    presence = functional.binary_cross_entropy_with_logits(found.objectness, wanted, reduction="sum")
    ongoing = functional.binary_cross_entropy_with_logits(found.ongoing[at], is_ongoing, reduction="none")
    motion = _class_loss(found.classes[at], box, targets, groups)
    true_angle = targets.angles[box]
    angle = functional.smooth_l1_loss(found.angles[(*at, labels)], true_angle.nan_to_num(), reduction="none", beta=0.2)
    # Summed over all the candidates, objectness would drown the class and the box: above all with `paper`'s thousands.
    presence_weight = min(0.05, 40 / len(found.priors))
    return {
        "box": 2 * (share * placement).sum(),
        "object": presence_weight * presence / len(wanted) + 0.25 * (share * ongoing).sum(),
        "class": (share * motion).sum(),
        "angle": 0.25 * (share * angle * true_angle.isfinite()).sum(),
    }
