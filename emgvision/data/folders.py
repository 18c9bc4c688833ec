"""Finds the recordings, images and events tables of a folder."""

import logging
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from emgvision.errors import DataError
from emgvision.io import bids
from emgvision.io.formats import SOURCE_SUFFIXES, SUFFIXES

log = logging.getLogger(__name__)

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp")
SPLITS = ("train", "val", "test")
YOLO_INDEX = "data.yaml"
_TABLE_SUFFIXES = (".tsv", ".csv", ".txt")
_GENERAL_SUFFIXES = (".xlsx", ".h5", ".sto")
_COMPANION_SUFFIXES = (".json", ".md", ".yaml", ".yml", ".toml", ".html", ".onnx", ".pt", ".bak", ".lock")
_MOST_NAMED = 10
_SIDECAR = re.compile(
    r"(.*_)?events|.*_(channels|electrodes|scans|sessions)|participants|readme|licen[cs]e|changes|classes"
    r"|.*\.test-(input|output)"
)
_PRACTICE = re.compile(r"practice-\d{8}-\d{6}(-\d+)?_emg\.csv")
_OUR_ANGLES = re.compile(r"(.*)_angles(\.\d+)?\.tsv")
_OUR_PICTURE = re.compile(r"_(boxes-\d+|info|angles)\.png$")


def walk(folder: Path, skip: Sequence[Path] = ()) -> Iterator[Path]:
    """The files of `folder` at any depth, in order, but for hidden ones, lock files and the folders to `skip`."""
    skipped = {os.path.realpath(path) for path in skip}
    for parent, folders, names in os.walk(folder, followlinks=True):
        skipped.add(os.path.realpath(parent))  # so that a link cannot lead round in a circle
        if parent != str(folder) and {"settings.json", "last.pt"} <= set(names):  # a run that lies among its data
            folders[:] = []
            continue
        not_raw = bids.NOT_RAW_FOLDERS if bids.DESCRIPTION in names else ()
        folders[:] = sorted(
            name
            for name in folders
            if name[0] != "." and name not in not_raw and os.path.realpath(Path(parent, name)) not in skipped
        )
        base = Path(parent)
        yield from (base / name for name in sorted(names) if not name.startswith((".", "~$")))


def is_image(path: Path) -> bool:
    return path.suffix.casefold() in IMAGE_SUFFIXES


def is_recording(path: Path) -> bool:
    """Whether the name of `path` is that of a recording of EMG."""
    is_other = _SIDECAR.fullmatch(path.stem.casefold()) or bids.is_other_modality(path)
    return path.suffix.casefold() in (*SUFFIXES, *SOURCE_SUFFIXES) and not is_other


def recordings_among(files: Sequence[Path]) -> list[Path]:
    """The recordings among `files`, each once. A workbook beside other recordings needs labels to be one."""
    found = [file for file in files if is_recording(file)]
    if edfs := {file for file in found if file.suffix.casefold() in (".edf", ".bdf")}:
        from emgvision.io.formats.edf import has_only_annotations  # slow to import

        found = [file for file in found if not (file in edfs and has_only_annotations(file))]
    exports = {file.with_suffix("") for file in found if file.suffix.casefold() in SUFFIXES}
    return [
        file
        for file in found
        if file.suffix.casefold() in SUFFIXES
        or not (
            file.with_suffix("") in exports
            or (exports and file.suffix.casefold() in _GENERAL_SUFFIXES and not events_path(file).exists())
        )
    ]


def _name_passed_over(files: Sequence[Path], recordings: Sequence[Path]) -> None:
    taken, records = set(recordings), {file.with_suffix("") for file in recordings if file.suffix == ".hea"}
    passed = [
        file.name
        for file in files
        if file not in taken
        and file.suffix.casefold() not in (*IMAGE_SUFFIXES, *_COMPANION_SUFFIXES)
        and not _SIDECAR.fullmatch(file.stem.casefold())
        and file.with_suffix("") not in records
    ]
    if passed:
        more = f" and {len(passed) - _MOST_NAMED} more" * (len(passed) > _MOST_NAMED)
        log.warning(
            "These files are passed over, as no recordings of EMG or as copies of one: %s%s. To read one, or to see "
            "why it cannot be read, give it to `emgvision info`.",
            *(", ".join(passed[:_MOST_NAMED]), more),
        )


def find_sources(path: Path, skip: Sequence[Path] = ()) -> list[Path]:
    """The file `path`; or that folder's recordings, or else its images, outside the folders to `skip`."""
    if not path.exists():
        raise DataError(f"{path} does not exist. Check the path.")
    return _sources_among(list(walk(path, skip)), path) if path.is_dir() else [path]


def _sources_among(files: Sequence[Path], where: object) -> list[Path]:
    images = [file for file in files if is_image(file) and not _OUR_PICTURE.search(file.name)]
    # YOLO's text labels carry the name of their image, and its lists of images that of their split.
    yolo_stems = {image.stem for image in images} | set(SPLITS if any(f.name == YOLO_INDEX for f in files) else ())
    records = {file for file in files if file.name.endswith("_detection.json")}
    files = [
        file
        for file in files
        if not (
            (angles := _OUR_ANGLES.fullmatch(file.name)) and file.with_name(f"{angles[1]}_detection.json") in records
        )
    ]
    # The signal of a practice has no labels, and does not belong with the sittings beside it.
    practices = {file for file in files if _PRACTICE.fullmatch(file.name) and not events_path(file).exists()}
    if any(is_recording(file) and file not in practices for file in files):
        files = [file for file in files if file not in practices]
    files = [file for file in files if not (file.suffix == ".txt" and file.stem in yolo_stems)]
    if (recordings := recordings_among(files)) or not images:
        _name_passed_over(files, recordings)
    if not recordings and not images:
        raise DataError(
            f"{where} holds no recordings ({', '.join((*SUFFIXES, *SOURCE_SUFFIXES))}) and no images. Check the path."
        )
    return recordings or images


def find_recordings(path: Path, skip: Sequence[Path] = ()) -> list[Path]:
    """The file `path`, or the recordings in that folder outside the folders to `skip`."""
    sources = find_sources(path, skip)
    if is_image(sources[0]):
        raise DataError(f"{path} holds images, and this needs recordings. Check the path.")
    return sources


def stem_of(recording: Path) -> str:
    """The `X` of a `recording` called `X_emg.edf`, `X.csv` or `X.png`."""
    return recording.stem if is_image(recording) else re.sub(r"(?i)(?<=.)_emg$", "", recording.stem)


def events_path(recording: Path) -> Path:
    """The table of `recording`, also if a spreadsheet saved it under another suffix; else where it belongs."""
    tables = [recording.with_name(f"{stem_of(recording)}_events{suffix}") for suffix in _TABLE_SUFFIXES]
    return next((table for table in tables if table.exists()), tables[0])


def labels_table(recording: Path) -> Path:
    """The table with the labels of `recording`: its own, or else one that it inherits as BIDS has it."""
    return own if (own := events_path(recording)).exists() else bids.inherited(recording, "events") or own


def split_of(path: Path, folder: Path) -> str | None:
    """The split of the file `path`: "train", "val" or "test", from a folder of that name at any depth of `folder`.

    Where it lies in several, the most guarded one counts, so that test data never reach training.
    """
    names = {name.casefold() for name in path.relative_to(folder).parts[:-1]}
    return next((split for split in reversed(SPLITS) if split in names), None)


def check_data_folder(folder: Path) -> None:
    """Refuse a `folder` that is not there, or is a file."""
    if not folder.is_dir():
        raise DataError(f"{folder} {'is not a folder' if folder.exists() else 'does not exist'}. Check --data.")


def training_sources(folder: Path, skip: Sequence[Path] = ()) -> tuple[list[Path], list[Path]]:
    """The files to train on, and those of `val/`. No file in a `test/` folder at any depth is opened.

    Args:
        folder: The data folder. If it has a `train/` of its own, files outside the split's folders are left out.
        skip: Folders to pass over, such as the run's own.
    """
    check_data_folder(folder)
    has_train = any(child.name.casefold() == "train" for child in folder.iterdir() if child.is_dir())
    files = list(walk(folder, skip))
    splits = [split_of(file, folder) for file in files]
    train, validation = (
        [file for file, split in zip(files, splits, strict=True) if split in wanted]
        for wanted in (("train",) if has_train else ("train", None), ("val",))
    )
    where = f"{folder}, outside its val/ and test/," if len(train) < len(files) else folder
    return _sources_among(train, where), _sources_among(validation, f"The val/ of {folder}") if validation else []


def report_sources(folder: Path) -> tuple[list[Path], str | None]:
    """The files of `folder` that figures come from, and their split: `test/`, or else `val/`, or else all."""
    check_data_folder(folder)
    files = list(walk(folder))
    for split in ("test", "val"):
        if own := [file for file in files if split_of(file, folder) == split]:
            return _sources_among(own, f"The {split}/ of {folder}"), split
    return _sources_among(files, folder), None
