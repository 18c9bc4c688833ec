"""`emgvision images`: a folder of recordings as a folder of images with their labels. It needs no torch."""

import json
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from emgvision.boxes import IMAGE_PX, Boxes
from emgvision.data.folders import SPLITS, YOLO_INDEX, check_data_folder, find_recordings, split_of, stem_of
from emgvision.data.images.coco import coco_file, yolo_lines
from emgvision.data.images.files import SETTINGS_FILE
from emgvision.data.images.labels import ImageLabels, shapes_of
from emgvision.data.labels.labelled import Labelled, maybe_labelled, with_labels
from emgvision.data.planning import named_channels, plan_encoding
from emgvision.data.splits import choose_validation
from emgvision.errors import DataError, SettingsError
from emgvision.events import motion_classes
from emgvision.files import write_file, write_json
from emgvision.imaging.geometry import events_to_boxes
from emgvision.imaging.pictures import png_bytes
from emgvision.imaging.trace import columns_at, painter_for, tiling_starts
from emgvision.io import ReadOptions
from emgvision.model.files import card_json
from emgvision.model.traced_recordings import trace_recordings

log = logging.getLogger(__name__)

_SIZE = (IMAGE_PX, IMAGE_PX)


@dataclass(frozen=True)
class ImageExport:
    """Recordings with no events give images with no label file, ready to be labelled; with `yolo`, no images."""

    data: Path
    out: Path
    encoding: str = "stack"
    channels: str = "all"
    hop_px: int = IMAGE_PX // 4
    yolo: bool = False
    options: ReadOptions = field(default_factory=ReadOptions)

    def run(self) -> dict[str, Any]:
        if self.out.is_dir() and any(self.out.iterdir()):
            raise SettingsError(f"{self.out} is not empty, and labels are never overwritten. Choose another --out.")
        items = self._recordings()
        others = [item for item in items if split_of(item.path, self.data) in ("val", "test")]
        train = [item for item in items if item not in others]
        train, others = (train, others) if train else (others, [])
        items = [*train, *others]
        stems = [self.out / item.path.parent.relative_to(self.data) / stem_of(item.path) for item in items]
        if len(set(stems)) < len(stems):
            raise DataError(f"Two recordings in {self.data} would give their images one name. Rename one of them.")
        classes = motion_classes(event.motion for item in items for event in item.events)
        encoding = plan_encoding(train, self.encoding, named_channels(self.channels, items))
        card, values, recordings = trace_recordings(train, others, encoding, classes)
        painter = painter_for(card.signal_encoding(self.data))
        write_json(self.out / SETTINGS_FILE, card_json(card))

        labelled: dict[Path, Boxes] = {}
        by_split: dict[str, list[Path]] = {}
        splits = self._yolo_splits(items) if self.yolo else ["train"] * len(items)
        for item, stem, split, traced in zip(items, stems, splits, recordings, strict=True):
            starts = tiling_starts(len(traced.missing), self.hop_px)
            for start in starts.tolist():
                columns = columns_at(values[traced.ticks], starts[starts == start], painter)
                image = Path(f"{stem}_tick-{start:07d}.png")
                write_file(image, png_bytes(painter.draw(columns)[0]), durable=False)
                by_split.setdefault(split, []).append(image)
                if item.reviewed:
                    labelled[image] = events_to_boxes(item.events, classes, start, columns[0], painter)
                    self._write_labels(image, labelled[image], classes, item, start * encoding.tick_s)
        names = [image.relative_to(self.out).as_posix() for image in labelled]
        write_file(self.out / "coco.json", json.dumps(coco_file(names, list(labelled.values()), classes)))
        if self.yolo:
            self._write_yolo_index(by_split, classes)
        boxes = sum(map(len, labelled.values()))
        return {
            "out": str(self.out),
            "images": sum(map(len, by_split.values())),
            "boxes": boxes,
            "classes": list(classes),
            "simulated": card.simulated,
        }

    def _write_labels(self, image: Path, boxes: Boxes, classes: Sequence[str], item: Labelled, start_s: float) -> None:
        shapes = shapes_of(boxes, classes, _SIZE, proposed=any(event.proposed for event in item.events))
        notes = {"recording": item.path.relative_to(self.data).as_posix(), "start_s": round(start_s, 4)}
        write_json(image.with_suffix(".json"), ImageLabels(shapes).to_json(image.name, _SIZE, **notes), durable=False)
        if self.yolo:
            write_file(image.with_suffix(".txt"), yolo_lines(boxes), durable=False)

    def _recordings(self) -> list[Labelled]:
        check_data_folder(self.data)
        paths = find_recordings(self.data)
        if self.yolo:  # YOLO would learn an image with no label file as background
            return with_labels(paths, self.options)
        return [maybe_labelled(path, self.options) for path in paths]

    def _yolo_splits(self, items: Sequence[Labelled]) -> list[str]:
        """Each recording's split. Where there is no `val/`, one is cut by whole recordings, as training does."""
        splits = [split_of(item.path, self.data) or "train" for item in items]
        if "val" not in splits:
            train = [index for index, split in enumerate(splits) if split == "train"]
            events, people = [items[i].events for i in train], [items[i].person for i in train]
            for position in choose_validation(events, people, seed=0):
                splits[train[position]] = "val"
            if "val" in splits:
                log.info("%s has no val/, so %d recording(s) are held out in val.txt.", self.data, splits.count("val"))
        return splits

    def _write_yolo_index(self, images: Mapping[str, Sequence[Path]], classes: Sequence[str]) -> None:
        """`images` has those of each split. JSON's strings and lists are YAML too."""
        for split, paths in images.items():
            write_file(self.out / f"{split}.txt", "".join(f"./{p.relative_to(self.out).as_posix()}\n" for p in paths))
        lists = {split: f"{split}.txt" for split in SPLITS if split in images}
        if "val" not in lists:
            log.warning(
                "%s has too few recordings to hold any out, so YOLO will validate on its training images, and its "
                "figures will flatter it. Add a val/ folder.",
                self.data,
            )
        index = {"train": "train.txt", "val": "train.txt", **lists, "names": list(classes)}
        write_file(
            self.out / YOLO_INDEX,
            "".join(f"{key}: {json.dumps(value, ensure_ascii=False)}\n" for key, value in index.items()),
        )
        write_file(self.out / "classes.txt", "".join(f"{motion}\n" for motion in classes))
