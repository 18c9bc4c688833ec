"""What the training loop needs of its data, and how recordings supply it."""

import random
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from emgvision.arrays import Array
from emgvision.boxes import IMAGE_PX
from emgvision.evaluation.evaluate import Evaluation, evaluate_traces
from emgvision.events import Event
from emgvision.imaging.geometry import frame_spans
from emgvision.imaging.trace import painter_for
from emgvision.runtime.card import Card
from emgvision.runtime.following import strictest_confidence
from emgvision.runtime.network import Network
from emgvision.training.augment import augment_power, augment_waveform
from emgvision.training.corpus import Corpus
from emgvision.training.splicing import Splicer

_CHECKED_TICKS = 40_000  # of the training recordings, when there is nothing else to measure on


class Batch(NamedTuple):
    """uint8 `images` [N, H, W, 3], and a row for each box. Corners are in pixels of the full 448.

    `imminent` [N] marks the images in which a motion is about to begin.
    """

    images: Array
    image: Array
    xyxy: Array
    labels: Array
    angles_deg: Array
    imminent: Array

    def with_boxes(self, rows: Array) -> "Batch":
        return Batch(
            self.images, self.image[rows], self.xyxy[rows], self.labels[rows], self.angles_deg[rows], self.imminent
        )


class TrainingData(Protocol):
    card: Card
    events: Sequence[Event]
    validation_names: Sequence[str]

    def batch(self, rng: np.random.Generator, size: int, shrink: int, *, whole_motion: bool = False) -> Batch: ...

    def evaluate(self, network: Network, *, quick: bool = False) -> Evaluation:
        """On the validation part; or on some of the training data, where there is none."""


class SignalData:
    def __init__(self, corpus: Corpus, strength: float = 1.0) -> None:
        assert corpus.card.encoding is not None
        self.card = corpus.card
        self.events: Sequence[Event] = [event for take in corpus.train for event in take.events]
        self.validation_names: Sequence[str] = [take.name for take in corpus.validation]
        self._corpus, self.strength = corpus, strength
        self._painter = painter_for(corpus.card.encoding)
        self._splicer = Splicer(
            corpus.train, self.card.classes, corpus.card.encoding.tick_s, self._painter.column_ticks
        )
        self._rest = np.stack([self._resting_level(person) for person in self._splicer.people])

    def batch(self, rng: np.random.Generator, size: int, shrink: int, *, whole_motion: bool = False) -> Batch:
        painter = self._painter
        ticks, people, marks = self._splicer.sample(random.Random(rng.random()), size, whole_motion=whole_motion)
        columns = np.asarray(self._corpus.values[ticks.clip(0, len(self._corpus.values) - 1)])
        columns[ticks < 0] = np.nan
        if painter.encoding.name == "stack":
            keep_effort = bool(self.card.mean_angles_deg)
            share_db = 2.5 if len(self._rest) >= 3 else 1.2  # people differ far more than repetitions do
            columns = augment_power(columns, self._rest[people], rng, self.strength, keep_effort, share_db)
        else:
            columns = augment_waveform(columns, rng, self.strength)
        image = marks[:, 0].astype(np.int64)
        xyxy, kept = frame_spans(marks[:, 1:3], painter.heights_px(columns)[image], painter)
        imminent = np.isin(np.arange(size), image[~kept & (marks[:, 2] > IMAGE_PX)])
        labels = marks[:, 3].astype(np.int64)
        batch = Batch(painter.draw(columns, shrink), image, xyxy, labels, marks[:, 4], imminent).with_boxes(kept)
        if painter.encoding.name == "stack":
            return batch
        from emgvision.training.image_augment import augment_images  # albumentations is slow to import

        return augment_images(batch, rng)

    def evaluate(self, network: Network, *, quick: bool = False) -> Evaluation:
        takes = self._corpus.validation
        if not takes:
            train = self._corpus.train
            takes = train[:: 1 + sum(len(take.missing) for take in train) // _CHECKED_TICKS]
        return evaluate_traces(self._corpus.cases(takes), self._painter, network, hop_px=112 if quick else 56)

    def live_confidence(self, network: Network) -> float:
        takes = self._corpus.validation or self._corpus.train
        return strictest_confidence(
            [(self._corpus.values[take.ticks], take.events) for take in takes], self._painter, network
        )

    def _resting_level(self, person: str) -> Array:
        own = [self._corpus.values[take.ticks][::16] for take in self._corpus.train if take.person == person]
        return np.nan_to_num(np.nanpercentile(np.concatenate(own), 20, axis=0)).astype(np.float32)


def one_motion_each(batch: Batch) -> Batch:
    """Keep each image's widest box, and paint out the others, as pretraining is on images of one motion."""
    order = np.lexsort((batch.xyxy[:, 0] - batch.xyxy[:, 2], batch.image))
    kept = order[np.unique(batch.image[order], return_index=True)[1]]
    images = batch.images.copy()
    spans = np.rint(batch.xyxy[:, ::2] * images.shape[2] / IMAGE_PX).astype(int)
    for row in np.setdiff1d(order, kept):
        images[batch.image[row], :, slice(*spans[row])] = batch.images[batch.image[row], 0, 0]
    return batch._replace(images=images).with_boxes(kept)
