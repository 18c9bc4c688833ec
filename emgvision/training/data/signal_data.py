"""Training batches from recordings: spliced, augmented and then drawn."""

import random
from collections.abc import Sequence

import numpy as np

from emgvision.arrays import Array
from emgvision.boxes import IMAGE_PX
from emgvision.calibration.column_labels import tick_labels, tick_weights
from emgvision.control.column_head import features_of
from emgvision.detection.network import Network
from emgvision.evaluation.evaluate import Evaluation, evaluate_traces
from emgvision.events import Event
from emgvision.imaging.geometry import frame_spans
from emgvision.imaging.trace import painter_for
from emgvision.overlaps import Combination, find_combinations
from emgvision.training.data.augment import augment_correlations, augment_power, augment_waveform
from emgvision.training.data.batches import Batch, ColumnBatch
from emgvision.training.data.corpus import Corpus
from emgvision.training.data.overlays import Overlays, Windows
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
        self.combinations: Sequence[Combination] = find_combinations(labels, classes, groups, all_pairs=mixes)
        self._painter = painter_for(encoding)
        self._splicer = Splicer(corpus.train, classes, encoding.tick_s, self._painter.column_ticks)
        if self.is_stack:
            self._rest = np.stack([self._resting_level(person) for person in self._splicer.people])
            self._ticks = self._columns_at_every_tick(encoding.tick_s)
            unseen = sorted(set(self.combinations) - set(find_combinations(labels, classes, groups)))
            self._overlays = Overlays(self._ticks, self._splicer, groups, self.combinations, unseen, encoding.tick_s)

    def batch(self, rng: np.random.Generator, size: int, shrink: int, *, whole_motion: bool = False) -> Batch:
        choices = random.Random(rng.random())
        ticks, people, marks = self._splicer.sample(choices, size, whole_motion=whole_motion)
        if not self.is_stack:
            from emgvision.training.data.image_augment import augment_images  # albumentations is slow to import

            extremes = np.asarray(self.corpus.values[ticks.clip(0, len(self.corpus.values) - 1)])
            extremes[ticks < 0] = np.nan
            return augment_images(self._drawn(augment_waveform(extremes, rng, self.strength), marks, shrink), rng)
        windows = self._ticks.at(ticks)
        if self.strength and not whole_motion:
            self._overlays.apply(windows, marks, people, self._rest, choices)
        self._augment(windows, people, rng)
        columns = ColumnBatch(
            features_of(windows.power, windows.correlations),
            windows.labels.astype(np.int64),
            windows.weights,
        )
        return self._drawn(windows.power, marks, shrink)._replace(columns=columns)

    def evaluate(self, network: Network, *, quick: bool = False) -> Evaluation:
        recordings = self.corpus.validation
        if not recordings:
            train = self.corpus.train
            recordings = train[:: 1 + sum(len(traced.missing) for traced in train) // _CHECKED_TICKS]
        cases = self.corpus.cases(recordings, network.card)
        return evaluate_traces(cases, self._painter, network, hop_px=112 if quick else 56)

    def _augment(self, windows: Windows, people: Array, rng: np.random.Generator) -> None:
        keep_effort = bool(self.card.mean_angles_deg or self.card.angle_channels)
        share_db = _SHARE_DB_OF_MANY if len(self._rest) >= _MANY_PEOPLE else _SHARE_DB
        cut = int(len(people) * _LIGHT_SHARE)
        for part, strength in ((slice(cut), _LIGHT_STRENGTH * self.strength), (slice(cut, None), self.strength)):
            if len(rest := self._rest[people[part]]):
                windows.power[part] = augment_power(windows.power[part], rest, rng, strength, keep_effort, share_db)
                windows.correlations[part] = augment_correlations(windows.correlations[part], rng, strength)
        windows.correlations[np.isnan(windows.power[..., 0])] = 0

    def _drawn(self, columns: Array, marks: Sequence[Sequence[Mark]], shrink: int) -> Batch:
        table = np.array([(window, *mark) for window, own in enumerate(marks) for mark in own]).reshape(-1, 5)
        image, first, stop, labels, angles_deg = table.T
        image = image.astype(np.int64)
        heights_px = self._painter.heights_px(columns)[image]
        xyxy, kept = frame_spans(np.column_stack([first, stop]), heights_px, self._painter)
        imminent = np.isin(np.arange(len(columns)), image[~kept & (stop > IMAGE_PX)])
        batch = Batch(self._painter.draw(columns, shrink), image, xyxy, labels.astype(np.int64), angles_deg, imminent)
        return batch.with_boxes(kept)

    def _columns_at_every_tick(self, tick_s: float) -> Windows:
        train, values = self.corpus.train, self.corpus.values
        labels = [
            tick_labels(values[one.ticks], (*one.events, *one.others), self.card.classes, tick_s, self.combinations)
            for one in train
        ]
        weights = [tick_weights(values[one.ticks], tick_s) * (own >= 0) for one, own in zip(train, labels, strict=True)]

        def placed(parts: Sequence[Array]) -> Array:
            """At each recording's own ticks, since the corpus may hold others before it."""
            whole = np.zeros((max(one.ticks.stop for one in train), *parts[0].shape[1:]), parts[0].dtype)
            for one, part in zip(train, parts, strict=True):
                whole[one.ticks.start : one.ticks.start + len(part)] = part
            return whole

        return Windows(
            values,
            np.nan_to_num(placed([one.correlations for one in train])).astype(np.float32),
            placed(labels).clip(0),
            placed(weights),
        )

    def _resting_level(self, person: str) -> Array:
        own = [self.corpus.values[traced.ticks][::16] for traced in self.corpus.train if traced.person == person]
        return np.nan_to_num(np.nanpercentile(np.concatenate(own), 20, axis=0)).astype(np.float32)
