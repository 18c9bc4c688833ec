"""Training batches from recordings: spliced, augmented and then drawn."""

import random
from collections.abc import Sequence

import numpy as np

from emgvision.arrays import Array
from emgvision.boxes import IMAGE_PX
from emgvision.evaluation.evaluate import Evaluation, evaluate_traces
from emgvision.events import Event
from emgvision.imaging.geometry import frame_spans
from emgvision.imaging.trace import painter_for
from emgvision.runtime.control.live_scores import strictest_confidence
from emgvision.runtime.network import Network
from emgvision.training.data.augment import augment_power, augment_waveform
from emgvision.training.data.batches import Batch
from emgvision.training.data.column_labels import tick_labels, tick_weights
from emgvision.training.data.corpus import Corpus
from emgvision.training.data.splicing import Splicer

_CHECKED_TICKS = 40_000  # of the training recordings, when there is nothing else to measure on
# Strong augmentation alone would blur what is particular to a known person. So most windows get only a little.
_LIGHT_SHARE, _LIGHT_STRENGTH = 0.6, 0.25


class SignalData:
    def __init__(self, corpus: Corpus, strength: float = 1.0) -> None:
        assert corpus.card.encoding is not None
        self.card = corpus.card
        self.events: Sequence[Event] = [event for traced in corpus.train for event in traced.events]
        self.validation_names: Sequence[str] = [traced.name for traced in corpus.validation]
        self.corpus, self.strength = corpus, strength
        self._painter = painter_for(corpus.card.encoding)
        self._splicer = Splicer(
            corpus.train, self.card.classes, corpus.card.encoding.tick_s, self._painter.column_ticks
        )
        self._rest = np.stack([self._resting_level(person) for person in self._splicer.people])
        self.is_stack = corpus.card.encoding.name == "stack"
        if self.is_stack:
            tick_s, recordings = corpus.card.encoding.tick_s, [(corpus.values[t.ticks], t.events) for t in corpus.train]
            self._labels = np.concatenate([tick_labels(*traced, self.card.classes, tick_s) for traced in recordings])
            self._weights = np.concatenate([tick_weights(power, tick_s) for power, _ in recordings])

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
        from emgvision.training.data.image_augment import augment_images  # albumentations is slow to import

        return augment_images(batch, rng)

    def evaluate(self, network: Network, *, quick: bool = False) -> Evaluation:
        recordings = self.corpus.validation
        if not recordings:
            train = self.corpus.train
            recordings = train[:: 1 + sum(len(traced.missing) for traced in train) // _CHECKED_TICKS]
        return evaluate_traces(self.corpus.cases(recordings), self._painter, network, hop_px=112 if quick else 56)

    def live_confidence(self, network: Network) -> float:
        recordings = self.corpus.validation or self.corpus.train
        return strictest_confidence(
            [(self.corpus.values[traced.ticks], traced.events) for traced in recordings], self._painter, network
        )

    def _resting_level(self, person: str) -> Array:
        own = [self.corpus.values[traced.ticks][::16] for traced in self.corpus.train if traced.person == person]
        return np.nan_to_num(np.nanpercentile(np.concatenate(own), 20, axis=0)).astype(np.float32)
