"""Runs a network over labelled traces or images, and gathers every figure."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from emgvision.arrays import Array
from emgvision.boxes import IMAGE_PX, Boxes, soft_nms
from emgvision.data.images.files import LabelledImage, load_image
from emgvision.detection.detector import find_events
from emgvision.detection.image_files import detect_in_image
from emgvision.detection.reader import EventReader
from emgvision.events import Event, class_index, motion_classes
from emgvision.imaging.geometry import boxes_to_events, events_to_boxes
from emgvision.imaging.stack import COLUMN_TICKS
from emgvision.imaging.trace import Painter, Trace, columns_at, tiling_starts
from emgvision.model.boxes.network import Network
from emgvision.model.boxes.scanning import HOP_PX, scan, vote
from emgvision.model.boxes.votes import CONFIDENCE
from emgvision.model.card import Card
from emgvision.model.fit import Fit
from emgvision.studies.evaluation.boxes import mean_average_precision, published_angle_error_deg
from emgvision.studies.evaluation.commands import command_metrics
from emgvision.studies.evaluation.events import Outcome, event_metrics
from emgvision.studies.evaluation.tracking import Track, tracking_metrics

IMAGE_HOP_PX = IMAGE_PX // 2
EXAMPLES = 8


class Case(NamedTuple):
    """A recording to evaluate on. `angles_deg` [ticks, angle channels] are the true ones, NaN where unknown."""

    name: str
    trace: Trace
    events: Sequence[Event]
    fit: Fit | None = None
    angles_deg: Array | None = None


class ExampleImage(NamedTuple):
    caption: str
    draw: Callable[[], Array]
    truth: Boxes
    found: Boxes


@dataclass
class Evaluation:
    """`classes` are the model's, followed by any that only the labels name."""

    card: Card
    confidence: float = CONFIDENCE
    has_time: bool = True
    classes: list[str] = field(default_factory=list)
    outcomes: list[Outcome] = field(default_factory=list)
    truth: list[Boxes] = field(default_factory=list)
    found: list[Boxes] = field(default_factory=list)
    milliseconds: list[float] = field(default_factory=list)
    examples: list[ExampleImage] = field(default_factory=list)
    tracks: list[Track] = field(default_factory=list)
    commands: list[Outcome] = field(default_factory=list)

    def learn_motions(self, motions: Iterable[str]) -> None:
        """Add those `motions` to the classes that the model lacks."""
        self.classes = self.classes or list(self.card.classes)
        known = class_index(self.classes)
        self.classes += motion_classes(motion for motion in motions if motion.casefold() not in known)

    def add_image(self, example: ExampleImage, milliseconds: float) -> None:
        self.truth.append(example.truth)
        self.found.append(example.found)
        self.milliseconds.append(milliseconds)
        # A reservoir sample, so the report's examples are not picked for looking good.
        slot = int(np.random.default_rng(len(self.truth)).integers(len(self.truth)))
        if len(self.examples) < EXAMPLES:
            self.examples.append(example)
        elif slot < EXAMPLES:
            self.examples[slot] = example

    def metrics(self) -> dict[str, Any]:
        boxes = mean_average_precision(self.truth, self.found, len(self.classes))
        curves = {self.classes[label]: curve for label, curve in boxes.pop("precision_curves").items()}
        return {
            **boxes,
            "angle_mae_published_deg": published_angle_error_deg(self.truth, self.found),
            "images": len(self.truth),
            "image_ms": median(self.milliseconds) if self.milliseconds else None,
            "simulated": self.card.simulated,
            **event_metrics(self.outcomes, self.classes, self.card.angles.mean_deg),
            **({} if self.has_time else {"onset_error_ms": None}),
            "tracking": tracking_metrics(self.tracks, self.card.angle_channels),
            "live": command_metrics(self.commands) if self.commands else None,
            "precision_curves": curves,
        }


def evaluate_traces(
    cases: Iterable[Case],
    painter: Painter,
    network: Network,
    confidence: float = CONFIDENCE,
    hop_px: int = HOP_PX,
    suppress: Callable[[Boxes], Boxes] = soft_nms,
    reader: type[EventReader] = EventReader,
) -> Evaluation:
    """Evaluate `network` on the `cases`, as `painter` draws them. Boxes come from windows half a window apart.

    Events come as in `detect`, from windows that are `hop_px` apart.
    """
    result = Evaluation(network.card, confidence)
    for name, trace, events, fit, angles_deg in cases:
        result.learn_motions(event.motion for event in events)
        windows, votes = vote(trace, painter, network, hop_px, suppress)
        found = find_events(trace, votes, painter, network.card, fit, confidence, reader)
        result.outcomes.append((events, found.events))
        if found.angles_deg is not None and angles_deg is not None and angles_deg.size:
            true = angles_deg[COLUMN_TICKS - 1 :: COLUMN_TICKS]
            times_s = (np.arange(len(true)) + 1) * COLUMN_TICKS * painter.encoding.tick_s
            result.tracks.append(Track(name, times_s, true, found.angles_deg))
        starts = tiling_starts(len(trace), IMAGE_HOP_PX)
        seen = {window.start_tick: window for window in windows}
        unseen = np.array([start for start in starts.tolist() if start not in seen], int)
        seen.update((window.start_tick, window) for window in scan(trace.values, unseen, painter, network, suppress))
        for start, columns in zip(starts.tolist(), columns_at(trace.values, starts, painter), strict=True):
            truth = events_to_boxes(events, result.classes, start, columns, painter)
            caption = f"{name}, from {start * painter.encoding.tick_s:.1f} s"
            example = ExampleImage(caption, partial(_draw, painter, columns.copy()), truth, seen[start].boxes)
            result.add_image(example, seen[start].milliseconds)
    return result


def evaluate_images(images: Sequence[LabelledImage], network: Network, confidence: float = CONFIDENCE) -> Evaluation:
    """Evaluate `network` on `images`, each as a recording of its own, at this `confidence`.

    Onsets have a time only where the model knows the encoding.
    """
    result, encoding = Evaluation(network.card, confidence), network.card.encoding
    result.learn_motions(shape.motion for image in images for shape in image.labels.shapes)
    result.has_time = encoding is not None
    for path, labels in images:
        detection = detect_in_image(network, path)
        truth, sure = (
            labels.boxes(result.classes, detection.size_px),
            detection.boxes[detection.boxes.scores >= confidence],
        )
        true, found = (boxes_to_events(b, result.classes, 0, encoding.tick_s if encoding else 1) for b in (truth, sure))
        result.outcomes.append((true, found))
        result.add_image(ExampleImage(path.name, partial(_load, path), truth, detection.boxes), detection.milliseconds)
    return result


def _load(path: Path) -> Array:
    return load_image(path)[0]


def _draw(painter: Painter, columns: Array) -> Array:
    return np.asarray(painter.draw(columns[None])[0])
