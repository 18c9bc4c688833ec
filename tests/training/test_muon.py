import pytest
import torch

from emgvision.training.muon import Muon, orthogonalised


def test_a_step_keeps_the_gradients_directions_and_evens_out_their_sizes():
    torch.manual_seed(0)
    for matrices in (torch.randn(3, 8, 20), torch.randn(3, 20, 8) * torch.logspace(0, 1, 8)):
        left, _, right = torch.linalg.svd(matrices, full_matrices=False)
        sizes = left.mT @ orthogonalised(matrices) @ right.mT
        torch.testing.assert_close(sizes, torch.diag_embed(sizes.diagonal(dim1=1, dim2=2)), atol=1e-3, rtol=0)
        assert 0.6 < sizes.diagonal(dim1=1, dim2=2).min() < sizes.max() < 1.25


@pytest.mark.skipif(not hasattr(torch.optim, "Muon"), reason="this torch has no Muon to compare with")
def test_it_takes_the_steps_of_torchs_own():
    torch.manual_seed(0)
    ours, theirs = torch.zeros(6, 10, 1, 1, requires_grad=True), torch.zeros(6, 10, requires_grad=True)
    muon = Muon([ours], 0.1)
    muon.param_groups[0]["lr"] = 0.05
    reference = torch.optim.Muon([theirs], 0.05, 0.1, 0.9, adjust_lr_fn="match_rms_adamw")
    for gradient in torch.randn(5, 6, 10):
        ours.grad, theirs.grad = gradient[..., None, None].clone(), gradient.clone()
        muon.step()
        reference.step()
    torch.testing.assert_close(ours[..., 0, 0], theirs, atol=3e-3, rtol=0)  # theirs works in bfloat16
