"""The last row of an image graph's outputs: the motion that is in progress at the image's right edge."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from emgvision.boxes import IMAGE_PX
from emgvision.cards.card import Card
from emgvision.imaging.stack import LANE_RANGE_DB, Stack
from emgvision.models.column_head import ColumnLayers


class PresentRow(nn.Module):
    """Runs the column head on the image's lanes. They show no correlations; the head has learned to do without.

    Args:
        card: A model with a column head.
        pool: How many times smaller than 448 px its images are.
    """

    def __init__(self, card: Card, pool: int) -> None:
        super().__init__()
        assert card.columns is not None and card.encoding is not None
        stored = card.columns.motions
        self.layers = ColumnLayers.from_card(stored)
        self._rows, self._reach = torch.tensor(Stack(card.encoding).lane_rows_px // pool), 1 + sum(stored.lags)
        self._membership = torch.from_numpy(card.columns.membership)

    def forward(
        self, images: Tensor, xyxy: Tensor, scores: Tensor, angles: Tensor, ongoing: Tensor
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Add the row to `xyxy`, `scores`, `angles` and `ongoing`, from pooled `images` [N, rows, columns, 3]."""
        low, high = (level_db / 10 for level_db in LANE_RANGE_DB)
        lanes = images[:, :, -self._reach :][:, self._rows].transpose(1, 2).flatten(2)
        features = functional.pad(low + lanes * ((high - low) / 255), (0, len(self._rows)))
        now = self.layers(features)[:, -1:].softmax(dim=2)[..., : len(self._membership)] @ self._membership
        return with_last_row(xyxy, scores, angles, ongoing, now, edge_weights(xyxy, scores, ongoing))


def edge_weights(xyxy: Tensor, scores: Tensor, ongoing: Tensor) -> Tensor:
    """Give [N, 1, K]: weights that pick the likeliest boxes at the right edge, by `xyxy`, `scores` and `ongoing`."""
    at_edge = (xyxy[..., 2] / IMAGE_PX + 1e-3).log() * 30
    return (4 * ((scores.sum(dim=2) * ongoing + 1e-6).log() + at_edge)).softmax(dim=1)[:, None]


def with_last_row(
    xyxy: Tensor, scores: Tensor, angles: Tensor, ongoing: Tensor, now: Tensor, weights: Tensor
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Add to `xyxy`, `scores`, `angles` and `ongoing` one last candidate, which alone counts as going on.

    Its scores are the last column's, `now` [N, 1, classes].

    Its box and angles are the mean of the others', by their `weights`.
    """
    return (
        torch.cat([xyxy, weights @ xyxy], dim=1),
        torch.cat([scores, now], dim=1),
        torch.cat([angles, weights @ angles], dim=1),
        functional.pad(0 * ongoing, (0, 1), value=1.0),
    )
