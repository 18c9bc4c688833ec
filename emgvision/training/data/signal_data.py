"""Training batches from recordings: spliced, augmented and then drawn."""

import random
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emgvision.arrays import Array
from emgvision.events import Event, find_combinations
from emgvision.imaging.geometry import frame_spans
from emgvision.imaging.trace import painter_for, values_at
from emgvision.model.boxes.network import Network
from emgvision.model.card import TrainedMotions
from emgvision.model.fitting.alignment import motion_levels
from emgvision.studies.evaluation.evaluate import Evaluation, evaluate_traces
from emgvision.training.data.augment import augment_power, augment_waveform
from emgvision.training.data.batches import Batch
from emgvision.training.data.corpus import Corpus
from emgvision.training.data.overlays import Overlays, held_motions
from emgvision.training.data.splicing import Mark, Splicer

_CHECKED_TICKS = 40_000  # of the training recordings, when there is nothing else to measure on
# Strong augmentation alone would blur what is particular to a known person. So most windows get only a little.
_LIGHT_SHARE, _LIGHT_STRENGTH = 0.6, 0.25
_MANY_PEOPLE = 3
_SHARE_DB, _SHARE_DB_OF_MANY = 1.2, 2.5  # how much a muscle's share varies between repetitions, and between people


class SignalData:
    """Batches from a corpus.

    Args:
        corpus: The recordings.
        strength: Of the augmentation.
        mixes: Whether to mix single motions into those pairs of different groups that the labels lack.
    """

    def __init__(self, corpus: Corpus, strength: float = 1.0, mixes: bool = False) -> None:
        encoding = corpus.card.signal_encoding("The data")
        self.card, self.corpus, self.strength = corpus.card, corpus, strength
        self.events: Sequence[Event] = [event for traced in corpus.train for event in traced.events]
        self.validation_names: Sequence[str] = [traced.name for traced in corpus.validation]
        self.is_stack = encoding.name == "stack"
        labels, classes, groups = [traced.events for traced in corpus.train], self.card.classes, self.card.groups
        combinations = find_combinations(labels, classes, groups, all_pairs=mixes)
        self._painter = painter_for(encoding)
        self._splicer = Splicer(corpus.train, classes, encoding.tick_s, self._painter.column_ticks)
        levels = None
        if self.is_stack:
            self._rest = np.stack([self._resting_level(person) for person in self._splicer.people])
            unseen = sorted(set(combinations) - set(find_combinations(labels, classes, groups)))
            self._overlays = Overlays(corpus.values, self._splicer, self.card, unseen, held_motions(labels, self.card))
            levels = motion_levels(self.card, list(map(corpus.trace, corpus.train)), labels)
        self.card = replace(self.card, trained=TrainedMotions(tuple(combinations), levels))

    def batch(self, rng: np.random.Generator, size: int, shrink: int, *, whole_motion: bool = False) -> Batch:
        choices = random.Random(rng.random())
        ticks, people, marks = self._splicer.sample(choices, size, whole_motion=whole_motion)
        columns = values_at(self.corpus.values, ticks)
        if not self.is_stack:
            from emgvision.training.data.image_augment import augment_images  # albumentations is slow to import

            return augment_images(self._drawn(augment_waveform(columns, rng, self.strength), marks, shrink), rng)
        if self.strength and not whole_motion:
            self._overlays.apply(columns, marks, people, self._rest, choices)
        self._augment(columns, people, rng)
        return self._drawn(columns, marks, shrink)

    def evaluate(self, network: Network, *, quick: bool = False) -> Evaluation:
        recordings = self.corpus.validation
        if not recordings:
            train = self.corpus.train
            recordings = train[:: 1 + sum(len(traced.missing) for traced in train) // _CHECKED_TICKS]
        cases = self.corpus.cases(recordings, network.card)
        return evaluate_traces(cases, self._painter, network, hop_px=112 if quick else 56)

    def _augment(self, power: Array, people: Array, rng: np.random.Generator) -> None:
        keep_effort = bool(self.card.angles.mean_deg or self.card.angle_channels)
        share_db = _SHARE_DB_OF_MANY if len(self._rest) >= _MANY_PEOPLE else _SHARE_DB
        cut = int(len(people) * _LIGHT_SHARE)
        for part, strength in ((slice(cut), _LIGHT_STRENGTH * self.strength), (slice(cut, None), self.strength)):
            if len(rest := self._rest[people[part]]):
                power[part] = augment_power(power[part], rest, rng, strength, keep_effort, share_db)

    def _drawn(self, columns: Array, marks: Sequence[Sequence[Mark]], shrink: int) -> Batch:
        table = np.array([(window, *mark) for window, own in enumerate(marks) for mark in own]).reshape(-1, 5)
        image, first, stop, labels, angles_deg = table.T
        image = image.astype(np.int64)
        heights_px = self._painter.heights_px(columns)[image]
        xyxy, kept = frame_spans(np.column_stack([first, stop]), heights_px, self._painter)
        batch = Batch(self._painter.draw(columns, shrink), image, xyxy, labels.astype(np.int64), angles_deg)
        return batch.with_boxes(kept)

    def _resting_level(self, person: str) -> Array:
        own = [self.corpus.values[traced.ticks][::16] for traced in self.corpus.train if traced.person == person]
        return np.nan_to_num(np.nanpercentile(np.concatenate(own), 20, axis=0)).astype(np.float32)
