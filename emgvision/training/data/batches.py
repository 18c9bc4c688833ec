"""What the training loop needs of its data."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from emgvision.arrays import Array
from emgvision.boxes import IMAGE_PX
from emgvision.events import Event
from emgvision.model.boxes.network import Network
from emgvision.model.card import Card
from emgvision.studies.evaluation.evaluate import Evaluation


class Batch(NamedTuple):
    """uint8 `images` [N, H, W, 3], and a row for each box. Corners are in pixels of the full 448."""

    images: Array
    image: Array
    xyxy: Array
    labels: Array
    angles_deg: Array

    def with_boxes(self, rows: Array) -> "Batch":
        """A copy with only the boxes in these `rows`."""
        return self._replace(
            image=self.image[rows], xyxy=self.xyxy[rows], labels=self.labels[rows], angles_deg=self.angles_deg[rows]
        )


class TrainingData(Protocol):
    card: Card
    events: Sequence[Event]
    validation_names: Sequence[str]

    def batch(self, rng: np.random.Generator, size: int, shrink: int, *, whole_motion: bool = False) -> Batch:
        """Draw with `rng` a batch of `size` images, `shrink` times under 448 px. With `whole_motion`, each has one."""

    def evaluate(self, network: Network, *, quick: bool = False) -> Evaluation:
        """Evaluate `network` on the validation part, or else on some training data; if `quick`, on fewer windows."""


def one_motion_each(batch: Batch) -> Batch:
    """Keep each image's widest box in `batch`, and paint out the others, as pretraining needs one motion each."""
    order = np.lexsort((batch.xyxy[:, 0] - batch.xyxy[:, 2], batch.image))
    kept = order[np.unique(batch.image[order], return_index=True)[1]]
    images = batch.images.copy()
    spans = np.rint(batch.xyxy[:, ::2] * images.shape[2] / IMAGE_PX).astype(int)
    for row in np.setdiff1d(order, kept):
        images[batch.image[row], :, slice(*spans[row])] = batch.images[batch.image[row], 0, 0]
    return batch._replace(images=images).with_boxes(kept)
