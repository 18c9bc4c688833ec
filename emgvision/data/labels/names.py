"""The motions that the name of a recording, or of its folder, says that it holds."""

import logging
import re
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path

from emgvision.data.folders import SPLITS, stem_of
from emgvision.events import KNOWN_MOTIONS, REST, composed

log = logging.getLogger(__name__)

_NOTHING = [f"no{between}{what}" for what in ("motion", "movement", "gesture") for between in ("", " ", "_", "-")]
REST_WORDS = (REST, "resting", *_NOTHING)
_REST_NAMES = (*REST_WORDS, "relax", "relaxed", "idle", "neutral")  # in a table, these may be the user's own motions
_FOLDERS = 2  # that are looked at, from the nearest up
_MIN_WORD_LETTERS = 3  # a shorter word in a file's name is more likely a label than a motion
_FILLER = re.compile(
    r"(sub|ses|run|acq)-[^\W_]+|(?<![^\W\d_])(emg|trial|rep|run|number|take|test|data|recording|plot|and|store|"
    r"subject|subj|person|participant|user|patient|session|day|repetition|export|raw|task|[a-z])(?![^\W\d_])|\d+"
)


def motions_in_name(path: Path, root: Path | None = None) -> list[str]:
    """The motions that the name of `path` holds, or else the name of a folder that it lies in.

    Known motions come first, and then the words that are left when the numbering is taken out. A folder's words count
    only if it lies within `root`.
    """
    names = _names(path)
    if found := next(filter(None, map(_known_in, names)), None):
        return found
    depth = len(path.relative_to(root).parts) if root and root != path else 1
    words = next(filter(None, map(_own_words, names[:depth])), [])
    return (
        [REST] if is_named_rest(path) or {*words[:1], *words[-1:]} & {*REST_WORDS} else ["_".join(words)] * bool(words)
    )


def is_named_rest(path: Path) -> bool:
    """Whether `path`, or its folder if it has only a number, is called rest or resting and nothing else."""
    return is_rest_word(" ".join(next(filter(None, map(_own_words, _names(path)[:2])), [])))


def is_rest_word(name: str) -> bool:
    """Whether a file's or a class's `name` means rest."""
    return name.casefold() in _REST_NAMES


def motions_for(path: Path, motions: Sequence[str]) -> Sequence[str]:
    """The motions that a file holds: those that its name or else its folder's names, or else all.

    Args:
        path: A recording, such as `P01_wrist_flexion_trial2.csv`, `P01-Flexion2.csv` or `flexion/1.csv`.
        motions: The motions that the user gave, in turn.
    """
    held = next(filter(None, (_named_among(name, motions) for name in _names(path))), [])
    in_name = motions_in_name(path)
    if in_name == [REST] and (is_named_rest(path) or not held):
        return in_name
    if strangers := [motion for motion in in_name if motion in KNOWN_MOTIONS and motion not in motions]:
        log.warning("%s is named for %s, which is not among --motions. Check its labels.", path, strangers[0])
    return held if 0 < len(held) < len(set(motions)) else motions


def _names(path: Path) -> list[str]:
    return [stem_of(path), *(folder.name for folder in path.parents[:_FOLDERS] if folder.name.casefold() not in SPLITS)]


def _known_in(name: str) -> list[str]:
    known = "|".join(motion.replace("_", r"[\W_]?") for motion in KNOWN_MOTIONS)
    by_letters = {motion.replace("_", ""): motion for motion in KNOWN_MOTIONS}
    return [by_letters[re.sub(r"[\W_]", "", text)] for text in re.findall(known, name.casefold())]


def _own_words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", _FILLER.sub(" ", composed(name).casefold()))


def _named_among(name: str, motions: Sequence[str]) -> list[str]:
    words_of = {motion: _words(motion) for motion in motions}
    shared = set.intersection(*map(set, words_of.values())) if len(words_of) > 1 else set()
    in_name = _words(name)
    joined = {"".join(in_name[first:stop]) for first, stop in combinations(range(len(in_name) + 1), 2)}
    named = {
        motion: set(words)
        for motion, words in words_of.items()
        if len("".join(words)) >= _MIN_WORD_LETTERS
        and ("".join(words) in joined or set() < set(words) - shared <= set(in_name))
    }
    # "power_grip" in a name does not name "grip" as well.
    return [motion for motion, words in named.items() if not any(words < others for others in named.values())]


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", composed(name))
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold())
