"""The folder that is being labelled. Files are known by name, and nothing outside the folder is ever opened."""

import contextlib
import logging
import os
import threading
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache
from itertools import chain
from pathlib import Path
from typing import Any

from emgvision.data.folders import find_sources, is_image
from emgvision.data.images.files import open_image
from emgvision.data.images.labels import shapes_of
from emgvision.data.labels.names import motions_in_name
from emgvision.data.labels.proposals import find_bursts, propose
from emgvision.data.labels.tracks import labels_beside
from emgvision.detection.detector import analyse
from emgvision.detection.image_files import detect_in_image
from emgvision.errors import DataError, EmgvisionError
from emgvision.events import METHOD_MOTIONS, Event, class_index, motion_classes
from emgvision.files import check_version, read_json, write_file, write_json
from emgvision.io import ReadOptions
from emgvision.io.events_table import NO_NAME, check_within
from emgvision.model.card import person_key
from emgvision.model.model import Model
from emgvision.recording import Recording, person_of
from emgvision.web.labelling.stores import (
    Box,
    EventStore,
    ShapeStore,
    Store,
    checked,
    event_box,
    motion_name,
    revision_of,
    shape_box,
)
from emgvision.web.labelling.timeline import Timeline, own_drawing
from emgvision.web.server import ConflictError, UnknownFileError

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
MOTIONS_FILE = ".emgvision-motions.json"
_SAME_PERSON_BYTES = 12 << 20
_SURVEYED_FILES = 300


class Project:
    def __init__(self, folder: Path, options: ReadOptions, model: Model | None = None) -> None:
        if not folder.is_dir():
            raise DataError(f"{folder} is not a folder. Give the folder that holds the recordings or images.")
        self.folder, self._options, self._model = folder.resolve(), options, model
        self.id = revision_of(os.fsencode(self.folder))
        self._holds = cache(lambda parent: parent.resolve().is_relative_to(self.folder))
        sources = find_sources(self.folder)
        self.has_images = is_image(sources[0])
        skipped = len(self.folder.parts)
        self._sources = {"/".join(path.parts[skipped:]): path for path in sources if self._is_inside(path)}
        if not self._sources:
            raise DataError(
                f"{folder} holds only links to files outside it, which are not served. Give the files' own folder."
            )
        if model:
            model.image_network() if self.has_images else model.card.signal_encoding(model.path)
        self._writing, self._opening, self._detecting = threading.RLock(), threading.Lock(), threading.Lock()
        self._timeline = lru_cache(maxsize=2)(self._open)
        self._read = lru_cache(maxsize=16)(self._options.read)
        self._duration_s = cache(lambda name: self.timeline(name).recording.duration_s)
        self._kept_motions: list[str] = []
        self._motions = self._first_motions()

    def describe(self) -> dict[str, Any]:
        model = self._model and self._model.path.parent.name
        return {
            "name": self.folder.name,
            "id": self.id,
            "images": self.has_images,
            "files": list(self._sources),
            "motions": self._motions,
            "model": model,
        }

    def progress(self, first: int, count: int) -> list[dict[str, Any]]:
        """The status of `count` files, from the `first` on."""
        return [{"name": name, **_status(self.labels(name))} for name in list(self._sources)[first : first + count]]

    def source(self, name: str) -> Path:
        """The path of the file `name`, if it lies in the folder."""
        if name not in self._sources or not self._is_inside(self._sources[name]):
            raise UnknownFileError("The folder has no such file.")
        return self._sources[name]

    def labels(self, name: str) -> dict[str, Any]:
        """The labels of the file `name`. `revision` is empty where they have never been saved."""
        with self._writing:
            try:
                store = self._store(name)
                revision = store.revision()
                return {"revision": revision, "boxes": store.load() if revision else [], "damaged": None}
            except UnknownFileError:
                raise
            except (EmgvisionError, OSError) as error:
                return {"revision": "", "boxes": [], "damaged": str(error)}

    def open(self, name: str) -> dict[str, Any]:
        """All that the page needs to show the file `name`."""
        labels = self.labels(name)
        if self.has_images:
            with open_image(self.source(name)) as image:
                return {**labels, "width": image.width, "height": image.height}
        timeline = self.timeline(name)
        if not labels["revision"] and not labels["damaged"]:
            try:
                labels["boxes"] = _boxes_within(timeline.recording)
            except EmgvisionError as error:
                log.warning("%s", error)
        with self._writing:
            self._motions = _joined(self._motions, motion_classes(box["motion"] for box in labels["boxes"]))
        return {**labels, **timeline.describe(), "motions": self._motions}

    def save(self, name: str, revision: object, boxes: object) -> str:
        """Write the `boxes` of the file `name`, unless it has changed since its `revision`. Give the new one."""
        valid = checked(boxes, self.has_images)
        if not self.has_images:
            events = [Event(box["x0"], box["x1"] - box["x0"], box["motion"]) for box in valid]
            check_within(events, self._duration_s(name), self._store(name).target)
        with self._writing:
            saved = self._write(name, revision, valid)
            # The number keys stay as they are now, also for the motions that have no event yet.
            if (motions := _joined(self._motions, (box["motion"] for box in valid))) != self._kept_motions:
                self._keep_motions(motions)
        return saved

    def _write(self, name: str, revision: object, boxes: Sequence[Box]) -> str:
        with self._writing:
            store = self._store(name)
            content = store.render(boxes)
            # A save that is sent again, because its answer was lost, is no conflict with itself.
            if store.revision() not in (revision, revision_of(content)):
                raise ConflictError(
                    f"{store.path.name} was changed elsewhere, perhaps in another tab, since it was opened here."
                )
            write_file(store.target, content)
            return revision_of(content)

    def timeline(self, name: str) -> Timeline:
        """The tiles of the recording `name`."""
        path = self.source(name)
        with self._opening:
            return self._timeline(path)

    def proposals(self, name: str) -> dict[str, Any]:
        """Boxes for the file `name`, from the model or else the onsets; and the onsets' edges, to snap to."""
        path, model = self.source(name), self._model
        if self.has_images:
            if model is None:
                return {"boxes": [], "edges": []}
            detection = detect_in_image(model.image_network(), path)
            shapes = shapes_of(
                detection.boxes[detection.boxes.scores >= 0.25], model.card.classes, detection.size_px, proposed=True
            )
            return {"boxes": [shape_box(shape) for shape in shapes], "edges": []}
        recording = self.timeline(name).recording
        bursts = find_bursts(recording)
        if model:
            with self._detecting:
                self._fit(model, recording)
                events = analyse(model, recording).events
        else:
            known = class_index(self._motions)
            named = [self._motions[known[motion]] for motion in motions_in_name(path) if motion in known]
            events = propose(recording, bursts, named or [NO_NAME])
        boxes = [event_box(event) | {"proposed": True, "unnamed": event.motion == NO_NAME} for event in events]
        for box in boxes:
            box |= {
                key: None if box[key] is None else round(box[key], 1 if key == "angle" else 3)
                for key in ("x0", "x1", "angle", "score")
            }
        return {"boxes": boxes, "edges": [round(edge, 3) for burst in bursts for edge in (burst.onset_s, burst.end_s)]}

    def add_motion(self, text: object) -> list[str]:
        """Add the motion that the page sent as `text`, and give them all."""
        with self._writing:
            if (name := motion_name(text)).casefold() not in class_index(self._motions):
                self._keep_motions([*self._motions, name])
            return self._motions

    def rename_motion(self, old: object, new: object) -> dict[str, Any]:
        """Rename `old` to `new` in the labels of every file. If that motion is there already, the two are merged."""
        old, new = motion_name(old).casefold(), motion_name(new)
        changed, skipped = 0, []
        with self._writing:
            for name in self._sources:
                labels = self.labels(name)
                if not (labels["revision"] or labels["damaged"] or self.has_images):
                    try:
                        labels["boxes"] = _boxes_within(self._options.read(self.source(name)))
                    except (EmgvisionError, OSError) as error:
                        labels["damaged"] = str(error)
                if labels["damaged"]:
                    skipped.append(name)
                elif any(box["motion"].casefold() == old for box in labels["boxes"]):
                    boxes = [
                        box | {"motion": new} if box["motion"].casefold() == old else box for box in labels["boxes"]
                    ]
                    self._write(name, labels["revision"], boxes)
                    changed += 1
            self._keep_motions(
                list(dict.fromkeys(new if motion.casefold() == old else motion for motion in self._motions))
            )
        return {"motions": self._motions, "changed": changed, "skipped": skipped}

    def _is_inside(self, path: Path) -> bool:
        return self._holds(path.resolve().parent if path.is_symlink() else path.parent)

    def _store(self, name: str) -> Store:
        store = (ShapeStore if self.has_images else EventStore)(self.source(name), self._options.text_encoding)
        if not self._is_inside(store.path):
            raise DataError(f"{store.path.name} is a link to a file outside the folder, which is not opened.")
        return store

    def _of_same_person(self, path: Path) -> list[Recording]:
        """As many of this person's other recordings as can be read in a moment."""
        others = [other for other in self._sources.values() if other != path and person_of(other) == person_of(path)]
        read, left = [], _SAME_PERSON_BYTES
        for other in others[:: 1 + len(others) // 8]:
            with contextlib.suppress(EmgvisionError, OSError):
                if (left := left - other.stat().st_size) < 0:
                    break
                read.append(self._read(other))
        return read

    def _fit(self, model: Model, recording: Recording) -> None:
        """A person whom the model does not know is calibrated from their own files, where those allow it."""
        model.calibrate([])
        if person_key(recording.person) not in model.card.people:
            with contextlib.suppress(DataError):
                model.calibrate([recording, *self._of_same_person(recording.path)], labels=False)

    def _open(self, path: Path) -> Timeline:
        recording = self._options.read(path)
        if self._model is None:
            return Timeline(recording, *own_drawing(recording, self._of_same_person(path)))
        if person_key(recording.person) in self._model.card.people:
            return Timeline(recording, self._model.painter, self._model.card.stored_fit(recording.person).gains)
        return Timeline(recording, *own_drawing(recording, self._of_same_person(path), self._model.painter))

    def _first_motions(self) -> list[str]:
        """Those that were stored, in their order, which is that of the number keys; then any that the labels name."""
        if (path := self.folder / MOTIONS_FILE).exists() and self._is_inside(path):
            values = read_json(path)
            check_version(values, FORMAT_VERSION, path)
            self._kept_motions = [motion_name(motion) for motion in values.get("motions", [])]
        names = list(self._sources)
        surveyed = (self.labels(name)["boxes"] for name in names[:: 1 + len(names) // _SURVEYED_FILES])
        found = motion_classes(box["motion"] for boxes in surveyed for box in boxes)
        return _joined(self._kept_motions, self._model.card.classes if self._model else (), found) or [*METHOD_MOTIONS]

    def _keep_motions(self, motions: list[str]) -> None:
        write_json(self.folder / MOTIONS_FILE, {"format_version": FORMAT_VERSION, "motions": motions})
        self._motions = self._kept_motions = motions


def _joined(*groups: Iterable[str]) -> list[str]:
    """The motions of all the `groups`, each in its first spelling."""
    spellings: dict[str, str] = {}
    for motion in filter(None, chain(*groups)):
        spellings.setdefault(motion.casefold(), motion)
    return list(spellings.values())


def _boxes_within(recording: Recording) -> list[Box]:
    return [event_box(event) for event in labels_beside(recording) or ()]


def _status(labels: dict[str, Any]) -> dict[str, Any]:
    boxes: Sequence[Box] = labels["boxes"]
    if labels["damaged"] or not labels["revision"]:
        status = "damaged" if labels["damaged"] else "new"
    else:
        status = "proposed" if any(box["proposed"] for box in boxes) else "done" if boxes else "empty"
    return {"status": status, "counts": Counter(box["motion"] for box in boxes if not box["proposed"])}
