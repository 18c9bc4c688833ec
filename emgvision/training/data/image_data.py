"""Training data from a folder of labelled images."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from emgvision.boxes import IMAGE_PX
from emgvision.data.disk_array import DiskArray
from emgvision.data.images.files import SETTINGS_FILE, LabelledImage, load_image
from emgvision.data.splits import SPLIT_RULES, SplitRules, choose_validation
from emgvision.events import Event, find_groups
from emgvision.files import read_json
from emgvision.imaging.geometry import MIN_BOX_PX
from emgvision.model.boxes.network import Network
from emgvision.model.card import Angles, Card
from emgvision.model.files import read_card
from emgvision.model.traced_recordings import angle_summary
from emgvision.recording import person_of
from emgvision.studies.evaluation.evaluate import Evaluation, evaluate_images
from emgvision.training.data.batches import Batch
from emgvision.training.data.corpus import training_classes

_MOST_CHECKED = 200
_NOISE = 5


_APART_PX = 1e6


def _events(image: LabelledImage) -> list[Event]:
    return [
        Event(shape.xyxy[0], shape.xyxy[2] - shape.xyxy[0], shape.motion, shape.angle_deg, proposed=shape.proposed)
        for shape in image.labels.shapes
    ]


def _recording_of(image: LabelledImage) -> str:
    """Images cut from one recording overlap, so they stay on one side of the split."""
    cut = re.fullmatch(r"(.*)_tick-\d+", image.path.stem)
    return str(image.labels.ours.get("recording") or image.path.with_name(cut[1] if cut else image.path.name))


def split_images(
    images: Sequence[LabelledImage], seed: int, split_rules: SplitRules = SPLIT_RULES
) -> tuple[list[LabelledImage], list[LabelledImage]]:
    """Split `images` into training and validation by their recordings, from `seed` and the `split_rules`."""
    groups: dict[str, list[LabelledImage]] = {}
    for image in images:
        groups.setdefault(_recording_of(image), []).append(image)
    members = list(groups.values())
    events = [  # the images of a group side by side, so that only boxes of one image overlap
        [replace(one, onset_s=one.onset_s + at * _APART_PX) for at, image in enumerate(group) for one in _events(image)]
        for group in members
    ]
    held = set(choose_validation(events, [person_of(group[0].path) for group in members], seed, rules=split_rules))
    train, validation = (
        [image for i, group in enumerate(members) if (i in held) == side for image in group] for side in (False, True)
    )
    return train, validation


def drawing_card(image: Path, data: Path) -> Card | None:
    """What `emgvision images` noted, in the folder `data`, about how it drew this `image`, if it did."""
    for folder in image.resolve().parents:
        if (folder / SETTINGS_FILE).is_file():
            return read_card(read_json(folder / SETTINGS_FILE), folder / SETTINGS_FILE)
        if folder == data.resolve().parent:
            break
    return None


class ImageData:
    """Images are slid and stretched along time, and given a little noise, none of which changes their meaning."""

    def __init__(
        self,
        train: Sequence[LabelledImage],
        validation: Sequence[LabelledImage],
        drawn: Card | None,
        pool: int,
        augment: bool,
    ) -> None:
        self.events: Sequence[Event] = [event for image in train for event in _events(image)]
        self.validation_names: Sequence[str] = [image.path.name for image in validation]
        classes = training_classes([event.motion for event in self.events], train[0].path.parent)
        means, peaks = angle_summary(self.events, classes)
        groups, angles = find_groups(map(_events, train), classes), Angles(means, peaks)
        self.card = replace(drawn or Card((), None), classes=classes, groups=groups, angles=angles)
        self._augment = augment or bool(drawn and drawn.encoding and drawn.encoding.name == "waveform")
        self._checked = validation or train
        stored, self._boxes = DiskArray(), []
        for path, labels in train:
            pixels, size_px = load_image(path, IMAGE_PX // pool)
            stored.add(pixels[None])
            self._boxes.append(labels.boxes(classes, size_px))
        for path, _ in validation:
            load_image(path, 1)  # a damaged one is named now, and not after the first epoch
        self._pixels = stored.whole()
        self._filled = np.flatnonzero([len(boxes) for boxes in self._boxes])

    def batch(self, rng: np.random.Generator, size: int, shrink: int, *, whole_motion: bool = False) -> Batch:
        side, stored = IMAGE_PX // shrink, self._pixels.shape[1]
        chosen = rng.choice(self._filled if whole_motion else np.arange(len(self._boxes)), size)
        stretch = np.where(rng.random(size) < 0.7, np.exp(rng.uniform(-0.15, 0.25, size)), 1)
        slide = (
            np.where(rng.random(size) < 0.3, rng.uniform(-0.5, 0.5, size), rng.random(size) * (1 - stretch)) * IMAGE_PX
        )
        images = np.empty((size, side, side, 3), np.uint8)
        for image, index, factor, shift in zip(images, chosen, stretch, slide, strict=True):
            source = ((np.arange(side) + 0.5 - shift / shrink) / factor * stored / side).astype(int)
            pixels = self._pixels[index]
            image[:] = cv2.resize(pixels.take(source, axis=1, mode="clip"), (side, side))
            image[:, (source < 0) | (source >= stored)] = 0 if self.card.encoding else pixels[0, 0]
        # Noise that is the same down a column or along a row is like a change of level, which the stem cannot average
        # out.
        noise = rng.integers(-_NOISE, _NOISE + 1, (size, 1, side, 3), np.int16) + rng.integers(
            -_NOISE, _NOISE + 1, (size, side, 1, 3), np.int16
        )
        images = ((images + noise).clip(0, 255) * (images > 0)).astype(np.uint8)

        boxes = [self._boxes[index] for index in chosen]
        owner = np.repeat(np.arange(size), [len(own) for own in boxes])
        xyxy, labels, angles = (
            np.concatenate([getattr(own, name) for own in boxes]) for name in ("xyxy", "labels", "angles_deg")
        )
        xyxy[:, ::2] = (xyxy[:, ::2] * stretch[owner, None] + slide[owner, None]).clip(0, IMAGE_PX)
        batch = Batch(images, owner, xyxy, labels, angles).with_boxes(xyxy[:, 2] - xyxy[:, 0] >= MIN_BOX_PX)
        if not self._augment:
            return batch
        from emgvision.training.data.image_augment import augment_images  # albumentations is slow to import

        return augment_images(batch, rng)

    def evaluate(self, network: Network, *, quick: bool = False) -> Evaluation:
        step = 1 + len(self._checked) // _MOST_CHECKED if quick or not self.validation_names else 1
        return evaluate_images(self._checked[::step], network)
