"""Checkpoints 3 and 4: the last row of their image graph, which comes from the column head."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from emgvision.imaging.stack import LANE_RANGE_DB, Stack
from emgvision.legacy.models.head import head_of
from emgvision.model.card import Card
from emgvision.training.networks.present_row import edge_weights, with_last_row


class HeadRow(nn.Module):
    """Runs the column head on the lanes of images that are `pool` times smaller than 448 px.

    They show no correlations; the head has learned to do without.
    """

    def __init__(self, card: Card, pool: int) -> None:
        super().__init__()
        head = head_of(card)
        self._lags, self._membership = head.motions.lags, torch.from_numpy(head.membership)
        pairs = zip(head.motions.weights, head.motions.biases, strict=True)
        self._layers = [(torch.from_numpy(weight), torch.from_numpy(bias)) for weight, bias in pairs]
        self._rows = torch.tensor(Stack(card.signal_encoding("The model")).lane_rows_px // pool)

    def forward(
        self, images: Tensor, xyxy: Tensor, scores: Tensor, angles: Tensor, ongoing: Tensor
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Add the row to the decoded candidates of pooled `images` [N, rows, columns, 3]."""
        low, high = (level_db / 10 for level_db in LANE_RANGE_DB)
        lanes = images[:, :, -1 - sum(self._lags) :][:, self._rows].transpose(1, 2).flatten(2)
        features = functional.pad(low + lanes * ((high - low) / 255), (0, len(self._rows)))
        now = self._logits(features)[:, -1:].softmax(dim=2)[..., : len(self._membership)] @ self._membership
        return with_last_row(xyxy, scores, angles, ongoing, now, edge_weights(xyxy, scores, ongoing))

    def _logits(self, features: Tensor) -> Tensor:
        (first, first_bias), *middle, (last, last_bias) = self._layers
        hidden = (features @ first + first_bias).relu()
        for lag, (weight, bias) in zip(self._lags, middle, strict=True):
            earlier = functional.pad(hidden[:, :-lag], (0, 0, lag, 0))
            hidden = hidden + (torch.cat([hidden, earlier], dim=2) @ weight + bias).relu()
        return hidden @ last + last_bias
