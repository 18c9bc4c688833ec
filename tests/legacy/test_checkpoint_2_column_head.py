import numpy as np
import pytest
import torch

from emgvision.legacy.checkpoints.image_columns import ImageColumnHead, summed_within, with_present


def test_a_column_depends_on_itself_and_the_seven_before_it():
    torch.manual_seed(0)
    stem = torch.randn(1, 16, 1, 40, requires_grad=True)
    ImageColumnHead(16, 3).eval()(stem)[0, 20].sum().backward()
    assert stem.grad.abs().sum(dim=(0, 1, 2)).nonzero().flatten().tolist() == list(range(13, 21))


def test_a_box_sums_the_parts_of_the_columns_that_it_covers():
    values = torch.tensor([1.0, 10, 100, 1000])[None, :, None]  # each is 112 px wide
    boxes = torch.tensor([[[0, 0, 448, 9], [56, 0, 252, 9], [300, 0, 300, 9]]], dtype=torch.float32)
    assert summed_within(boxes, values).flatten().tolist() == pytest.approx([1111, 0.5 + 10 + 25, 0])


@pytest.mark.parametrize(("now", "left_of_open_box"), [([0.1, 0.9], 0.5), ([0.0, 0.0], 0.0)], ids=["moving", "at rest"])
def test_the_present_is_one_last_candidate_at_the_right_edge(now, left_of_open_box):
    boxes = torch.tensor([[[100, 50, 200, 300], [400, 80, 448, 300]]], dtype=torch.float32)
    scores, angles = torch.tensor([[[0.9, 0], [0.5, 0]]]), torch.tensor([[[10.0, 20], [30, 40]]])
    found = with_present(boxes, scores, angles, torch.tensor([[0.0, 1]]), torch.tensor([[now]]))
    boxes, scores, angles, ongoing = (output[0].numpy() for output in found)
    assert ongoing.tolist() == [0, 0, 1]
    np.testing.assert_allclose(scores, [[0.9, 0], [left_of_open_box, 0], now], atol=1e-6)
    np.testing.assert_allclose([*boxes[2], *angles[2]], [400, 80, 448, 300, 30, 40], atol=1e-3)
