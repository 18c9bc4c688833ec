"""Finds the recordings and images of a folder, and pairs them with their labels."""

import logging
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from emgvision.errors import DataError
from emgvision.events import Event
from emgvision.io import ReadOptions
from emgvision.io.events_table import check_within, read_events
from emgvision.io.reader import SUFFIXES
from emgvision.recording import Recording

log = logging.getLogger(__name__)

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp")
SPLITS = ("train", "val", "test")
_TABLE_SUFFIXES = (".tsv", ".csv", ".txt")
_SIDECAR = re.compile(r".*_(events|channels|electrodes|scans|sessions)|participants|readme|licen[cs]e|changes|classes")
_OUR_PICTURE = re.compile(r"_(boxes-\d+|info)\.png$")


def walk(folder: Path, skip: Sequence[Path] = ()) -> Iterator[Path]:
    """The files at any depth, in order. Hidden files and the lock files of office programs are passed over."""
    skipped = {os.path.realpath(path) for path in skip}
    for parent, folders, names in os.walk(folder, followlinks=True):
        skipped.add(os.path.realpath(parent))  # so that a link cannot lead round in a circle
        folders[:] = sorted(
            name for name in folders if name[0] != "." and os.path.realpath(Path(parent, name)) not in skipped
        )
        base = Path(parent)
        yield from (base / name for name in sorted(names) if not name.startswith((".", "~$")))


def is_image(path: Path) -> bool:
    return path.suffix.casefold() in IMAGE_SUFFIXES


def is_recording(path: Path) -> bool:
    return path.suffix.casefold() in SUFFIXES and not _SIDECAR.fullmatch(path.stem.casefold())


def find_sources(path: Path, skip: Sequence[Path] = ()) -> list[Path]:
    """A file itself; or a folder's recordings; or else its images."""
    if not path.exists():
        raise DataError(f"{path} does not exist. Check the path.")
    if not path.is_dir():
        return [path]
    files = list(walk(path, skip))
    images = [file for file in files if is_image(file) and not _OUR_PICTURE.search(file.name)]
    image_stems = {image.stem for image in images}
    # YOLO's text labels carry the name of their image.
    recordings = [
        file for file in files if is_recording(file) and not (file.suffix == ".txt" and file.stem in image_stems)
    ]
    if not recordings and not images:
        raise DataError(f"{path} holds no recordings ({', '.join(SUFFIXES)}) and no images. Check the path.")
    return recordings or images


def find_recordings(path: Path, skip: Sequence[Path] = ()) -> list[Path]:
    sources = find_sources(path, skip)
    if is_image(sources[0]):
        raise DataError(f"{path} holds images, and this needs recordings. Check the path.")
    return sources


def stem_of(recording: Path) -> str:
    """`X` of `X_emg.edf`, `X.csv` or `X.png`."""
    return recording.stem if is_image(recording) else re.sub(r"(?i)(?<=.)_emg$", "", recording.stem)


def events_path(recording: Path) -> Path:
    """The table that is there, also when a spreadsheet has saved it under another suffix; else where it belongs."""
    tables = [recording.with_name(f"{stem_of(recording)}_events{suffix}") for suffix in _TABLE_SUFFIXES]
    return next((table for table in tables if table.exists()), tables[0])


def split_folders(folder: Path) -> dict[str, Path]:
    """Those of `train/`, `val/` and `test/` that are there."""
    if not folder.is_dir():
        raise DataError(f"{folder} {'is not a folder' if folder.exists() else 'does not exist'}. Check --data.")
    return {
        child.name.casefold(): child for child in folder.iterdir() if child.is_dir() and child.name.casefold() in SPLITS
    }


def training_sources(folder: Path, skip: Sequence[Path] = ()) -> tuple[list[Path], list[Path]]:
    """The files to train on, and those of `val/`. Nothing under `test/` is opened."""
    splits = split_folders(folder)
    train = find_sources(splits.get("train", folder), [*skip, *(splits[name] for name in SPLITS[1:] if name in splits)])
    return train, find_sources(splits["val"]) if "val" in splits and any(walk(splits["val"])) else []


def report_folder(folder: Path) -> Path:
    """Where figures come from: `test/`, or else `val/`, or else the whole folder."""
    splits = split_folders(folder)
    return splits.get("test") or splits.get("val") or folder


@dataclass(frozen=True)
class Labelled:
    """A recording's path and its events. The samples are read on demand, since a folder may outgrow memory.

    A recording that is not `reviewed` has no labels, which is not the same as having no motions.
    """

    path: Path
    events: tuple[Event, ...]
    options: ReadOptions = field(default_factory=ReadOptions)
    reviewed: bool = True

    def read(self) -> Recording:
        recording = self.options.read(self.path)
        check_within(self.events, recording.duration_s, events_path(self.path))
        return recording


def maybe_labelled(path: Path, options: ReadOptions) -> Labelled:
    """The events of its table, or else those that an EDF file holds itself."""
    if (table := events_path(path)).exists():
        return Labelled(path, tuple(read_events(table)), options)
    notes = options.read(path).annotations if path.suffix.casefold() in (".edf", ".bdf") else ()
    return Labelled(path, notes, options, reviewed=bool(notes))


def with_labels(recordings: Sequence[Path], options: ReadOptions) -> list[Labelled]:
    """Recordings with no labels are left out, since nobody has said that they are rest."""
    owners: dict[Path, Path] = {}
    for path in recordings:
        if (table := events_path(path)).exists() and owners.setdefault(table, path) != path:
            raise DataError(f"{table} pairs with both {owners[table].name} and {path.name}. Move one of them away.")
    items = [maybe_labelled(path, options) for path in recordings]
    labelled, unlabelled = [item for item in items if item.reviewed], [item.path for item in items if not item.reviewed]
    if not labelled:
        raise DataError(
            f"No events were found: {recordings[0]} has no {events_path(recordings[0]).name} beside it, and no other "
            "recording has its own. Make them with `emgvision annotate` or `emgvision label`."
        )
    if unlabelled:
        log.warning("%d file(s) have no events table and are left out, such as %s.", len(unlabelled), unlabelled[0])
    if proposed := sum(event.proposed for item in labelled for event in item.events):
        log.warning("%d event(s) are proposals that nobody has reviewed. Check them with `emgvision label`.", proposed)
    return labelled
