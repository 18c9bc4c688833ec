"""The files of a person's folder, and what the last sitting in it says about the next."""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from emgvision.data.folders import stem_of
from emgvision.data.inertial.request import JointSensors, checked_joints
from emgvision.errors import EmgvisionError, SettingsError
from emgvision.events import OTHER
from emgvision.files import check_version, read_json
from emgvision.io.bids import channels_path, source_names
from emgvision.io.source import cues_path
from emgvision.recording import person_of
from emgvision.sitting.cues import Plan

log = logging.getLogger(__name__)

CUES_FORMAT_VERSION = 1


def person_label(person: str | None) -> str:
    """`sub-NAME_` for this `person`, as file names begin. BIDS allows no signs there, so `P-01` is `sub-P01_`."""
    if person and not (len(person) <= 44 and re.fullmatch(r"[^\W_]+([-_. ][^\W_]+)*", person)):
        raise SettingsError(f'The person is "{person[:60]}". Give a name of letters and digits, such as anna or 01.')
    return f"sub-{re.sub(r'^sub-|[-_. ]', '', person)}_" if person else ""


def model_path(recording: Path, refit: int = 0) -> Path:
    """The place of the model of `recording`, or of its `refit` of this number."""
    return recording.with_name(f"{stem_of(recording)}{f'_refit-{refit}' * bool(refit)}_model.onnx")


def recording_of(file: Path) -> Path:
    """The place of the recording that a `file` of cues, or a model, was made with."""
    stem = file.stem.removesuffix("_cues").removesuffix("_model").partition("_refit-")[0]
    return file.with_name(f"{stem}_emg.csv")


def read_cues(path: Path) -> dict[str, Any]:
    check_version(stored := read_json(path), CUES_FORMAT_VERSION, path)
    return stored


@dataclass(frozen=True)
class LastSitting:
    """A sitting that has a model, as the next one starts from it.

    Attributes:
        recording: Its file.
        person: Whose arm it was.
        names: The muscle of each sensor that it used, by the source's name for that.
        plan: Its cues, cut to one round.
        joints: Those whose angles it had from inertial sensors.
    """

    recording: Path
    person: str | None
    names: dict[str, str]
    plan: Plan
    joints: Sequence[JointSensors] = ()


def last_sitting(folder: Path, person: str | None = None) -> LastSitting | None:
    """Find the last sitting in `folder`, of this `person` if one is given."""
    return next(earlier_sittings(folder, person), None)


def earlier_sittings(folder: Path, person: str | None = None) -> Iterator[LastSitting]:
    """Those in `folder` that have a model, the newest first."""
    label = person_label(person).removesuffix("_").casefold()
    models = sorted(folder.glob("*run-*_model.onnx"), key=lambda path: (path.stat().st_mtime, path.name), reverse=True)
    for recording in dict.fromkeys(map(recording_of, models)):
        if label and person_of(recording) != label:
            continue
        try:
            stored = read_cues(cues_path(recording))
            motions = [motion for cue in stored["cues"] for motion in cue["motions"] if motion != OTHER]
            plan = Plan.from_json(stored.get("plan") or {"motions": list(dict.fromkeys(motions))})
            names, joints = source_names(channels_path(recording)), checked_joints(stored.get("joints", {}).items())
        except (EmgvisionError, OSError, LookupError, TypeError, AttributeError) as error:
            log.warning("The sitting of %s cannot be read, so this one does not start from it (%s).", recording, error)
            continue
        name = recording.name.partition("_")[0].removeprefix("sub-") if recording.name.startswith("sub-") else None
        yield LastSitting(recording, name, names, replace(plan, repetitions=1), joints)
