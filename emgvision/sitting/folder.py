"""The files of a person's folder, and what the last sitting in it says about the next."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from emgvision.data.folders import stem_of
from emgvision.errors import EmgvisionError
from emgvision.files import check_version, read_json
from emgvision.io.bids import channels_path, source_names
from emgvision.recording import person_of
from emgvision.sitting.cues import Plan

log = logging.getLogger(__name__)

CUES_FORMAT_VERSION = 1


def cues_path(recording: Path) -> Path:
    """Give the place of the cues of `recording`."""
    return recording.with_name(f"{stem_of(recording)}_cues.json")


def model_path(recording: Path, refit: int = 0) -> Path:
    """Give the place of the model of `recording`, or of its `refit` of this number."""
    return recording.with_name(f"{stem_of(recording)}{f'_refit-{refit}' * bool(refit)}_model.onnx")


def recording_of(file: Path) -> Path:
    """Give the place of the recording that a `file` of cues, or a model, was made with."""
    stem = file.stem.removesuffix("_cues").removesuffix("_model").partition("_refit-")[0]
    return file.with_name(f"{stem}_emg.csv")


def read_cues(path: Path) -> dict[str, Any]:
    """Read the file of cues `path`."""
    check_version(stored := read_json(path), CUES_FORMAT_VERSION, path)
    return stored


@dataclass(frozen=True)
class LastSitting:
    """The newest sitting of a folder that has a model.

    Attributes:
        recording: Its file.
        person: Whose arm it was.
        names: The muscle of each sensor that it used, by the source's name for that.
        plan: Its cues, cut to one round.
    """

    recording: Path
    person: str | None
    names: dict[str, str]
    plan: Plan


def last_sitting(folder: Path, person: str | None = None) -> LastSitting | None:
    """Find the last sitting in `folder`, of the `person` with this `sub-…` if one is given."""
    models = sorted(folder.glob("*run-*_model.onnx"), key=lambda path: (path.stat().st_mtime, path.name), reverse=True)
    for recording in map(recording_of, models):
        if person and person_of(recording) != person.casefold():
            continue
        try:
            stored = read_cues(cues_path(recording))
            motions = [motion for cue in stored["cues"] for motion in cue["motions"] if motion != "other"]
            plan = Plan.from_json(stored.get("plan") or {"motions": list(dict.fromkeys(motions))})
            names = source_names(channels_path(recording))
        except (EmgvisionError, OSError, LookupError, TypeError) as error:
            log.warning("The sitting of %s cannot be read, so this one does not start from it (%s).", recording, error)
            continue
        name = recording.name.partition("_")[0].removeprefix("sub-") if recording.name.startswith("sub-") else None
        return LastSitting(recording, name, names, replace(plan, repetitions=1))
    return None
