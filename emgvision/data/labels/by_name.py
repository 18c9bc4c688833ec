"""Labels for a study that has its motions in its files' names: as words, as codes, or by `--pattern`."""

import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from emgvision.data.folders import events_path, is_recording, stem_of
from emgvision.data.labels.libemg import class_of
from emgvision.data.labels.names import is_rest_word, motions_in_name
from emgvision.data.labels.proposals import find_bursts, propose
from emgvision.dsp.onsets import TICK_S, Burst, Envelope
from emgvision.errors import DataError, EmgvisionError, SettingsError
from emgvision.events import KNOWN_MOTIONS, REST, Event, spelling_key, tidy_motion
from emgvision.labels import NAMES, LabelChoice, is_code, label_key
from emgvision.logs import quietly
from emgvision.recording import Recording, unit_factor
from emgvision.tags import MOTION, PERSON, REPETITION, alike, fields_of, matched, tags_of

log = logging.getLogger(__name__)

_CLASS_CODE = re.compile(r"(?<![a-z])(?:c|cls|class|g|gesture|m|mov|movement|motion|label|pose)[ _-]?(\d+)")
_OVER_REST_DB = 3.0  # twice the power. Two recordings of rest differ by less.
_MOST_NEIGHBOURS = 2000  # files, among which one of rest is looked for
_USE_PATTERN = 'Say where the motion is, as in --pattern "R_{repetition}_C_{motion}.csv"'


def is_labelled_by_name(path: Path, choice: LabelChoice) -> bool:
    """Whether the motion of `path` is in its name: by the user's `choice`, or as LibEMG has it."""
    return choice.labels == NAMES or (choice.labels is None and class_of(path) is not None)


def _labels_in_name(path: Path, choice: LabelChoice) -> list[str]:
    """Its words or its code, before the user's map."""
    keys = set(map(label_key, choice.label_map))
    if choice.pattern and MOTION in fields_of(choice.pattern):
        return [tags[MOTION]] if (tags := matched(path, choice.pattern)) else []
    if stated := class_of(path):
        return [stated.code if label_key(stated.code) in keys else stated.name]
    words = motions_in_name(path, path.parent.parent)
    if keys & {*map(label_key, words)} or not any(map(is_code, keys)):
        return words
    name = stem_of(path).casefold()
    codes = _CLASS_CODE.findall(name) or _CLASS_CODE.findall(path.parent.name.casefold()) or re.findall(r"\d+", name)
    return codes if len(codes) == 1 else words


def named_motions(path: Path, choice: LabelChoice) -> list[str]:
    """The motions in the name of `path`, by the user's `choice`."""
    names = {label_key(label): motion for label, motion in choice.label_map.items()}
    return [_as_motion(names.get(label_key(label), label)) for label in _labels_in_name(path, choice)]


def _as_motion(label: str) -> str:
    known = {spelling_key(motion): motion for motion in KNOWN_MOTIONS}
    if is_code(label_key(label)):
        return label_key(label)
    return REST if is_rest_word(label) else known.get(spelling_key(label), tidy_motion(label))


def events_by_name(recording: Recording) -> list[Event]:
    """The bursts of `recording`, or all of it where its motion is held throughout, as the motions of its name."""
    path = recording.path
    if not (motions := named_motions(path, recording.label_choice)):
        raise DataError(f"Neither the name of {path} nor its folder's holds a motion. {_USE_PATTERN}.")
    if motions == [REST]:
        return []
    bursts = find_bursts(recording)
    if len(motions) == 1 and (rest := _rest_beside(recording)) and _is_held(recording, bursts, rest):
        return [Event(0, recording.duration_s, motions[0])]
    if bursts:
        return propose(recording, bursts, motions)
    log.warning("%s has no burst, so all of it is taken as %s.", path, motions[0])
    return [Event(0, recording.duration_s, motions[0], proposed=True)]


def _rest_beside(recording: Recording) -> Recording | None:
    """A recording of the same person that is named as rest, from its folder or else from one beside that."""
    path, choice = recording.path, recording.label_choice
    person = tags_of(path, choice.pattern).get(PERSON)
    with suppress(OSError, EmgvisionError), quietly():
        if choice.pattern and MOTION in fields_of(choice.pattern):
            near = alike(path, choice.pattern, (MOTION, REPETITION))
        else:
            folder = path.absolute().parent
            resting = [one for one in sorted(folder.parent.iterdir()) if named_motions(one / "1", choice) == [REST]]
            near = [file for one in (folder, *resting) for file in sorted(one.glob(f"*{path.suffix}"))]
        for file in filter(is_recording, near[:_MOST_NEIGHBOURS]):
            is_own = tags_of(file, choice.pattern).get(PERSON) == person
            if is_own and recording.read_alike and named_motions(file, choice) == [REST]:
                return recording.read_alike(file)
    return None


def _is_held(recording: Recording, bursts: Sequence[Burst], rest: Recording) -> bool:
    """Whether what lies between the `bursts` is more like them than like `rest`."""
    emg, quiet = recording.emg(), rest.emg()
    if emg.names != quiet.names or not (factor := unit_factor(quiet.unit, emg.unit)):
        return False
    envelope, resting = Envelope.of(emg), Envelope.of(quiet)
    if not (alive := envelope.alive & resting.alive).any():
        return False
    over_rest = envelope.power[:, alive] / (factor**2 * np.nanmedian(resting.power[:, alive], axis=0))
    level_db = 10 * np.log10(np.nan_to_num(over_rest, nan=1).mean(axis=1))
    in_burst = np.zeros(len(level_db), bool)
    for burst in bursts:
        in_burst[round(burst.onset_s / TICK_S) : round(burst.end_s / TICK_S)] = True
    halfway_db = np.median(level_db[in_burst]) / 2 if in_burst.any() else 0
    return bool(in_burst.all() or np.median(level_db[~in_burst]) > max(_OVER_REST_DB, halfway_db))


def checked_names(paths: Sequence[Path], choice: LabelChoice) -> list[Path]:
    """Those `paths` that fit the pattern of the user's `choice`. A map or names that mislabel them are refused."""
    if pattern := choice.pattern:
        if not (kept := [path for path in paths if matched(path, pattern)]):
            raise SettingsError(f'--pattern "{pattern}" fits no recording, such as {paths[0]}. Write it as that ends.')
        if others := sorted({*paths} - {*kept}):
            log.warning("%d file(s) don't fit --pattern and are left out, such as %s.", len(others), others[0])
        paths = kept
    named = [path for path in paths if not events_path(path).exists() and is_labelled_by_name(path, choice)]
    labels = {path: _labels_in_name(path, choice) for path in named}
    found, keys = {label_key(one) for own in labels.values() for one in own}, {*map(label_key, choice.label_map)}
    if named and keys and not keys & found and len(named) == len(paths):
        raise SettingsError(
            f"--label-map names nothing in the name of {named[0]} or of any recording with it. They have: "
            f"{', '.join(sorted(found)[:8]) or 'no motion'}. Correct the map. {_USE_PATTERN}."
        )
    if codes := sorted(filter(is_code, found - keys), key=int):
        log.warning("The codes %s have no name, and keep their numbers. Name them with --label-map.", ", ".join(codes))
    if MOTION not in fields_of(choice.pattern):
        _refuse_lost_codes({path: own[0] for path, own in labels.items() if own and not class_of(path)}, len(paths))
    return list(paths)


def _refuse_lost_codes(labels: dict[Path, str], recordings: int) -> None:
    """Files whose names differ by a code must not all take one word, such as their folder's, as their motion."""
    is_only_one = len(labels) == recordings and len(set(labels.values())) == 1
    first: dict[str, tuple[Path, list[str]]] = {}
    for path, label in labels.items():
        if label in (*KNOWN_MOTIONS, REST) or is_code(label):
            continue
        name = stem_of(path).casefold()
        codes = _CLASS_CODE.findall(name) or re.findall(r"\d+", name) * is_only_one
        if (other := first.setdefault(label, (path, codes)))[1] != codes:
            raise DataError(
                f'{other[0]} and {path.name} would both be the motion "{label}", though their names differ by a code. '
                f"{_USE_PATTERN}, and name its codes with --label-map."
            )
