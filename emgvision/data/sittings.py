"""Tells one person's sittings apart: by their paths, or by when `record` began each recording."""

import logging
import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from emgvision.errors import EmgvisionError
from emgvision.files import read_json
from emgvision.io.source import cues_path
from emgvision.tags import SITTING, tags_of

log = logging.getLogger(__name__)

# A recording that only adds motions has too few in common to show whether the sensors have moved. So its time decides.
ADDITION = timedelta(minutes=30)
LEAST_SHARED = 2  # motions, from which the signal can show it
_PHASES = {"baseline": -2, "pre": -1, "post": 1, "followup": 2}  # names of sittings that don't sort by the alphabet


class _Run(NamedTuple):
    """What `record` has stored of a recording."""

    began: datetime
    motions: frozenset[str]


def sitting_ages(paths: Sequence[Path], pattern: str | None = None) -> list[int]:
    """For each of the `paths`, read by a `pattern`, how many sittings came after. With none, it counts as newest."""
    runs = {path: run for path in paths if (run := _run_of(path))}
    sittings: dict[Path, str] = {path: label for path in paths if (label := tags_of(path, pattern).get(SITTING))}
    labels = sorted(set(sittings.values()), key=name_order)
    loose = sorted(runs.keys() - sittings.keys(), key=lambda path: (runs[path].began, path.name))
    for before, path in zip([None, *loose], loose, strict=False):
        sittings[path] = sittings[before] if before and _only_adds(runs[path], runs[before]) else str(path)
    began = {sittings[path]: runs[path].began for path in sorted(runs, key=lambda path: runs[path].began)}
    names = [*labels, *dict.fromkeys(sittings[path] for path in loose)]
    if began.keys() >= set(names):
        names.sort(key=began.__getitem__)
    ages = {name: age for age, name in enumerate(reversed(names))}
    return [ages[sittings[path]] if path in sittings else 0 for path in paths]


def _only_adds(run: _Run, before: _Run) -> bool:
    return run.began - before.began < ADDITION and len(run.motions & before.motions) < LEAST_SHARED


def name_order(name: str) -> tuple[object, ...]:
    """Numbers count by their size, so that `ses-10` follows `ses-9`."""
    words = re.split(r"(\d+)", name.removeprefix("ses-"))
    return (_PHASES.get(words[0], 0), *(int(word) if at % 2 else word for at, word in enumerate(words)))


def _run_of(recording: Path) -> _Run | None:
    if not (path := cues_path(recording)).is_file():
        return None
    try:
        stored = read_json(path)
        motions = frozenset(motion.casefold() for cue in stored["cues"] for motion in cue["motions"])
        return _Run(datetime.fromisoformat(stored["began"]).astimezone(), motions)
    except (EmgvisionError, OSError, LookupError, TypeError, ValueError, AttributeError, OverflowError):
        log.warning("%s does not say when it began. To tell its sitting apart, put ses-NAME into its name.", recording)
        return None
