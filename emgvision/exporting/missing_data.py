"""`GapFinder` and the rule for long gaps, in operators that export to ONNX."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from emgvision.missing import LARGEST, dropout_samples, has_offset, stuck_samples


class GapMender(nn.Module):
    """Finds missing samples as `GapFinder` does, holds the last good value over them, and takes the offset away."""

    def __init__(self, rate_hz: float, coarse: bool) -> None:
        super().__init__()
        self.coarse, self.dropout_samples, self.stuck_samples = coarse, dropout_samples(rate_hz), stuck_samples(rate_hz)

    def forward(self, samples: Tensor) -> tuple[Tensor, Tensor]:
        """`samples` [channels, n] mended, and the mask of missing ones."""
        is_finite, is_zero = samples.abs() < LARGEST, samples == 0
        is_good = is_finite & ~is_zero
        finite = torch.where(is_finite, samples, 0.0)
        first_good = finite.gather(1, is_good.float().argmax(dim=1, keepdim=True))
        # The good samples are packed in order behind the first of them. Each sample then looks up the last good one.
        good_so_far = is_good.float().cumsum(dim=1)
        places = (good_so_far * is_good).long()
        packed = functional.pad(finite, (1, 0)).scatter(1, places, torch.where(is_good, finite, first_good))
        packed = torch.cat([first_good, packed[:, 1:]], dim=1)
        held = packed.gather(1, good_so_far.long())
        is_suspect = is_zero & has_offset(held) if self.coarse else is_zero
        mended = torch.where(is_zero & ~is_suspect, finite, held)
        repeats = functional.pad((samples[:, 1:] == samples[:, :-1]).float(), (1, 0))
        is_stuck = all_of_last(repeats, self.stuck_samples - 1)
        is_dropout = is_suspect & all_of_last(repeats, self.dropout_samples - 1)
        has_no_value = (good_so_far == 0) & (first_good == 0)
        return mended - first_good, ~is_finite | is_stuck | is_dropout | has_no_value


def all_of_last(flags: Tensor, count: int) -> Tensor:
    """Mark where the last `count` of the 0 or 1 `flags` [rows, n] are all 1."""
    total = flags.cumsum(dim=1)
    return total - functional.pad(total[:, :-count], (count, 0)) > count - 0.5


def long_gaps(missing: Tensor, ticks: int) -> Tensor:
    """Mark the whole of each run of at least `ticks` ones in `missing` [n]."""
    run_ends = all_of_last(missing[None], ticks).float()
    return functional.max_pool1d(functional.pad(run_ends, (0, ticks - 1))[None], ticks, 1)[0, 0]
