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
from emgvision.training.moments import tick_labels, tick_weights
from emgvision.training.splicing import Splicer

_CHECKED_TICKS = 40_000  # of the training recordings, when there is nothing else to measure on
# Strong augmentation alone would blur what is particular to a known person. So most windows get only a little.
_LIGHT_SHARE, _LIGHT_STRENGTH = 0.6, 0.25


class Batch(NamedTuple):
    """uint8 `images` [N, H, W, 3], and a row for each box. Corners are in pixels of the full 448.

    `imminent` [N] marks the images in which a motion is about to begin. The last two, [N, columns], are what the
    column head learns from.
    """

    images: Array
    image: Array
    xyxy: Array
    labels: Array
    angles_deg: Array
    imminent: Array
    column_labels: Array | None = None
    column_weights: Array | None = None

    def with_boxes(self, rows: Array) -> "Batch":
        return self._replace(
            image=self.image[rows], xyxy=self.xyxy[rows], labels=self.labels[rows], angles_deg=self.angles_deg[rows]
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
        self.corpus, self.strength = corpus, strength
        self._painter = painter_for(corpus.card.encoding)
        self._splicer = Splicer(
            corpus.train, self.card.classes, corpus.card.encoding.tick_s, self._painter.column_ticks
        )
        self._rest = np.stack([self._resting_level(person) for person in self._splicer.people])
        self.is_stack = corpus.card.encoding.name == "stack"
        if self.is_stack:
            tick_s, takes = corpus.card.encoding.tick_s, [(corpus.values[t.ticks], t.events) for t in corpus.train]
            self._labels = np.concatenate([tick_labels(*take, self.card.classes, tick_s) for take in takes])
            self._weights = np.concatenate([tick_weights(power, tick_s) for power, _ in takes])

    def batch(self, rng: np.random.Generator, size: int, shrink: int, *, whole_motion: bool = False) -> Batch:
        painter = self._painter
        ticks, people, marks = self._splicer.sample(random.Random(rng.random()), size, whole_motion=whole_motion)
        columns = np.asarray(self.corpus.values[ticks.clip(0, len(self.corpus.values) - 1)])
        columns[ticks < 0] = np.nan
        if self.is_stack:
            keep_effort, cut = bool(self.card.mean_angles_deg), int(size * _LIGHT_SHARE)
            share_db = 2.5 if len(self._rest) >= 3 else 1.2  # people differ far more than repetitions do
            for part, strength in ((slice(cut), _LIGHT_STRENGTH * self.strength), (slice(cut, None), self.strength)):
                if len(rest := self._rest[people[part]]):
                    columns[part] = augment_power(columns[part], rest, rng, strength, keep_effort, share_db)
        else:
            columns = augment_waveform(columns, rng, self.strength)
        image = marks[:, 0].astype(np.int64)
        xyxy, kept = frame_spans(marks[:, 1:3], painter.heights_px(columns)[image], painter)
        imminent = np.isin(np.arange(size), image[~kept & (marks[:, 2] > IMAGE_PX)])
        labels = marks[:, 3].astype(np.int64)
        batch = Batch(painter.draw(columns, shrink), image, xyxy, labels, marks[:, 4], imminent).with_boxes(kept)
        if self.is_stack:
            return batch._replace(
                column_labels=self._labels.take(ticks, mode="clip").astype(np.int64),
                column_weights=self._weights.take(ticks, mode="clip").astype(np.float32) * (ticks >= 0),
            )
        from emgvision.training.image_augment import augment_images  # albumentations is slow to import

        return augment_images(batch, rng)

    def evaluate(self, network: Network, *, quick: bool = False) -> Evaluation:
        takes = self.corpus.validation
        if not takes:
            train = self.corpus.train
            takes = train[:: 1 + sum(len(take.missing) for take in train) // _CHECKED_TICKS]
        return evaluate_traces(self.corpus.cases(takes), self._painter, network, hop_px=112 if quick else 56)

    def live_confidence(self, network: Network) -> float:
        takes = self.corpus.validation or self.corpus.train
        return strictest_confidence(
            [(self.corpus.values[take.ticks], take.events) for take in takes], self._painter, network
        )

    def _resting_level(self, person: str) -> Array:
        own = [self.corpus.values[take.ticks][::16] for take in self.corpus.train if take.person == person]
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
