import math

import pytest
import torch
from torchvision.ops import distance_box_iou_loss

from emgvision.training.networks.head import Candidates
from emgvision.training.networks.losses import Targets, assign, box_loss, detection_losses, pretraining_loss

PRIORS = torch.tensor([[x, 224, 16, 448, 40, 100] for x in (8.0, 104, 120, 440)])


def test_the_pretraining_loss_by_hand():
    loss = pretraining_loss(
        torch.zeros(1, 4), torch.tensor([[0.5, 0.5]]), torch.tensor([2]), torch.tensor([[0.3, 0.9]])
    )
    assert loss.item() == pytest.approx(math.log(4) + 0.13 * 0.2 + 0.26 * 0.4)


@pytest.mark.parametrize(
    ("found", "true", "expected"),
    [
        ([0, 0, 4, 2], [0, 0, 4, 2], 0),
        ([0, 0, 4, 2], [0, 0, 2, 2], (1 - 4 / 8) + 1 / 20 + (2 - 1) / (2 + 1)),
        ([0, 0, 2, 2], [0, 0, 4, 2], (1 - 4 / 8) + 1 / 20 + (2 - 1) / (2 + 1)),  # the aspect term has no sign
        ([0, 0, 1, 1], [3, 0, 4, 1], 1 + 9 / 17),
        ([0, 0, 4, 0], [0, 0, 4, 4], 1 + 4 / 32 + 1),  # a box of no height
        ([1, 1, 1, 1], [1, 1, 1, 1], 1),
    ],
)
def test_the_box_loss_by_hand(found, true, expected):
    found = torch.tensor([found], dtype=torch.float32, requires_grad=True)
    loss, _ = box_loss(found, torch.tensor([true], dtype=torch.float32))
    loss.sum().backward()
    assert loss.item() == pytest.approx(expected, abs=1e-5)
    assert found.grad.isfinite().all()


def test_without_the_aspect_term_it_is_torchvisions_diou():
    found, true = torch.rand(2, 50, 2, 2, generator=torch.Generator().manual_seed(0)).cumsum(dim=2).flatten(2)
    torch.testing.assert_close(box_loss(found, true, 0)[0], distance_box_iou_loss(found, true), atol=1e-4, rtol=0)


def test_a_box_goes_to_the_cells_beside_its_centre_however_thin():
    boxes, candidates = assign(torch.tensor([[90.0, 100, 130, 200], [447, 100, 448, 400]]), PRIORS)
    assert list(zip(boxes.tolist(), candidates.tolist(), strict=True)) == [(0, 1), (0, 2), (1, 3)]


def losses(xyxy, angles):
    true = torch.tensor(xyxy, dtype=torch.float32).reshape(-1, 4)
    found = Candidates(
        torch.tensor([90.0, 100, 130, 200]).expand(1, 4, 4), *torch.zeros(2, 1, 4), *torch.zeros(2, 1, 4, 3), PRIORS
    )
    zeros = torch.zeros(len(true), dtype=torch.long)
    parts = detection_losses(found, Targets(zeros, true, zeros, torch.tensor(angles)))
    return {name: value.item() for name, value in parts.items()}


def test_the_detection_loss_by_hand():
    expected = {"box": 0, "object": (0.05 * 4 + 0.25) * math.log(2), "class": math.log(3), "angle": 0.25 * (2 - 0.1)}
    assert losses([[90, 100, 130, 200]], [2.0]) == pytest.approx(expected, abs=1e-5)
    assert losses([[90, 100, 130, 200]], [math.nan])["angle"] == 0


def test_with_no_boxes_only_objectness_counts():
    assert losses([], []) == pytest.approx({"box": 0, "object": 0.05 * 4 * math.log(2), "class": 0, "angle": 0})
