"""Detection on many files, each written to an output folder."""

import hashlib
import json
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from emgvision.arrays import Array
from emgvision.data.folders import find_sources, is_image, stem_of
from emgvision.detection.detector import analyse
from emgvision.errors import DataError, EmgvisionError
from emgvision.files import as_cell, read_json, set_aside, write_file, write_json
from emgvision.imaging.stack import COLUMN_TICKS
from emgvision.io import ReadOptions
from emgvision.io.events_table import format_events
from emgvision.model.model import Model

FORMAT_VERSION = 1
Result = dict[str, Any]


@dataclass(frozen=True)
class Job:
    model: Model
    out: Path
    options: ReadOptions
    person: str | None = None
    pictures: bool = True
    keep_unknown: bool = False

    def run(self, source: Path) -> Iterator[tuple[Path, Result | Exception]]:
        """Do the files of `source` on all cores, in order. A bad one gives its error, and the rest go on."""
        paths = find_sources(source, skip=[self.out])
        self.out.mkdir(parents=True, exist_ok=True)
        pool = ThreadPoolExecutor(min(8, os.cpu_count() or 1))
        try:
            yield from zip(paths, pool.map(self._attempt, paths, output_stems(paths, source, self.out)), strict=True)
        finally:
            pool.shutdown(cancel_futures=True)

    def _attempt(self, path: Path, stem: Path | None) -> Result | Exception:
        try:
            if stem is None:
                raise DataError(
                    f"{path} has the name of another file beside it, so both would write one table. Rename it."
                )
            return self._image(path, stem) if is_image(path) else self._recording(path, stem)
        except (EmgvisionError, OSError) as error:
            return error

    def _recording(self, path: Path, stem: Path) -> Result:
        table, record = Path(f"{stem}_events.tsv"), Path(f"{stem}_detection.json")
        curves, written = Path(f"{stem}_angles.tsv"), read_json(record) if record.exists() else {}
        _check_replaceable(table, written.get("table_sha256", ()))
        # Where the record has no sums of the angles, nothing shows whether they were edited, so they are kept.
        keeps_curves = bool(written) and "angles_sha256" not in written
        if self.model.card.angle_channels and not keeps_curves:
            _check_replaceable(curves, written.get("angles_sha256", ()))
        recording = self.options.read(path)
        analysis = analyse(self.model, recording, self.person)
        text = format_events(analysis.with_unknown() if self.keep_unknown else analysis.events, detections=True)
        simulated = recording.simulated or self.model.card.simulated
        # The record goes first and knows both tables, so that a kill between the two writes blocks nothing.
        sums = {"table_sha256": _digests(table, text), "angles_sha256": written.get("angles_sha256", [])}
        if analysis.angles_deg:
            angles_text = _format_angles(analysis.angles_deg, COLUMN_TICKS * self.model.painter.encoding.tick_s)
            if keeps_curves and curves.exists() and curves.read_bytes() != angles_text.encode():
                set_aside(curves)
            sums["angles_sha256"] = _digests(curves, angles_text)
        details = {
            "source": path.name,
            "model": self.model.path.name,
            "gains": analysis.whose_gains,
            "simulated": simulated,
            "unknown": [
                {"onset": round(one.onset_s, 3), "duration": round(one.duration_s, 3), "likeliest": one.motion}
                for one in analysis.unknown
            ],
        }
        images = [{"start_s": round(start_s, 3), "ms": round(ms, 3)} for start_s, ms in analysis.timings]
        write_json(
            record,
            {"format_version": FORMAT_VERSION, **details, **sums, "images": images},
            durable=False,
        )
        write_file(table, text, durable=False)
        if analysis.angles_deg:
            write_file(curves, angles_text, durable=False)
        if self.pictures:
            from emgvision.imaging.pictures import pages, png_bytes  # Pillow is slow to import

            drawn = pages(
                analysis.trace.values,
                analysis.events,
                self.model.card.classes,
                self.model.painter,
                "simulated" * simulated,
                analysis.unknown,
                analysis.angles_deg,
            )
            for number, page in enumerate(drawn, 1):
                write_file(Path(f"{stem}_boxes-{number:03d}.png"), png_bytes(page), durable=False)
        return {
            "output": str(table),
            "events": len(analysis.events),
            "unknown": len(analysis.unknown),
            "images": len(images),
            "image_ms": median(ms for _, ms in analysis.timings),
            "gains": analysis.whose_gains,
        }

    def _image(self, path: Path, stem: Path) -> Result:
        # Pillow is slow to import, and tables need none of it.
        from emgvision.data.images.labels import ImageLabels, shapes_of
        from emgvision.detection.image_files import detect_in_image
        from emgvision.imaging.pictures import png_bytes, with_boxes

        target, classes = Path(f"{stem}.json"), self.model.card.classes
        if target.exists():
            old = read_json(target)
            if ImageLabels.read(target).ours.get("detected") != _digest(json.dumps(old["shapes"]).encode()):
                raise _own_labels(target)
        detection = detect_in_image(self.model.image_network(), path)
        boxes = detection.boxes[detection.boxes.scores >= self.model.confidence]
        labels = ImageLabels(shapes_of(boxes, classes, detection.size_px, proposed=True))
        digest = _digest(json.dumps([shape.to_json() for shape in labels.shapes]).encode())
        notes = {"detected": digest, "model": self.model.path.name, "ms": round(detection.milliseconds, 3)}
        write_json(target, labels.to_json(_seen_from(target.parent, path), detection.size_px, **notes), durable=False)
        if self.pictures:
            write_file(
                Path(f"{stem}_boxes-001.png"), png_bytes(with_boxes(detection.pixels, boxes, classes)), durable=False
            )
        return {
            "output": str(target),
            "events": len(boxes),
            "images": 1,
            "image_ms": detection.milliseconds,
            "gains": None,
        }


def _format_angles(angles_deg: Mapping[str, Array], column_s: float) -> str:
    curves = list(angles_deg.values())
    table = np.column_stack([np.arange(1, len(curves[0]) + 1) * column_s, *curves])
    rows = (("%.3f" + "\t%.1f" * len(curves) + "\n") * len(table)) % tuple(table.ravel().tolist())
    return "\t".join(["time", *map(as_cell, angles_deg)]) + "\n" + rows.replace("nan", "n/a")


def _seen_from(folder: Path, image: Path) -> str:
    try:
        return Path(os.path.relpath(image, folder)).as_posix()
    except ValueError:  # on another Windows drive
        return image.resolve().as_posix()


def _own_labels(path: Path) -> DataError:
    return DataError(f"{path} holds labels of your own, which detection never overwrites. Choose another --out.")


def output_stems(paths: Sequence[Path], source: Path, out: Path) -> list[Path | None]:
    """`out`/X for each of the `paths`, or None where it would not be its own.

    Files that share a name keep their folders within `source`.
    """
    counts = Counter(stem_of(path).casefold() for path in paths)
    stems: list[Path | None] = []
    taken = set()
    for path in paths:
        folder = out / path.parent.relative_to(source) if counts[stem_of(path).casefold()] > 1 else out
        stem = folder / stem_of(path)
        stems.append(None if str(stem).casefold() in taken else stem)
        taken.add(str(stem).casefold())
    return stems


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _digests(table: Path, new_text: str) -> list[str]:
    return [_digest(new_text.encode()), *([_digest(table.read_bytes())] if table.exists() else [])]


def _check_replaceable(table: Path, written: Sequence[str]) -> None:
    """Only a table that detection wrote, and that nobody has touched since, may be replaced."""
    if table.exists() and _digest(table.read_bytes()) not in written:
        raise _own_labels(table)
