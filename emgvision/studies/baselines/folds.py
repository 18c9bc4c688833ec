"""The ways to split a comparison. Every method gets the same folds."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from emgvision.data.folders import check_data_folder, find_recordings, split_of
from emgvision.data.labels.labelled import Labelled, say_understood, with_labels
from emgvision.data.sittings import name_order
from emgvision.data.splits import choose_validation
from emgvision.defaults import COMPARE_FOLDS
from emgvision.errors import DataError, SettingsError
from emgvision.events import POSITION, position_of
from emgvision.io import ReadOptions
from emgvision.tags import MOTION, PERSON

log = logging.getLogger(__name__)

SPLITS = ("folder", "person", "people")
_HELD_SHARE = 0.25


@dataclass(frozen=True)
class Fold:
    """`calibration` are recordings of the people left out.

    They give those people's gains, and their labels go unused. `parts` names the held-out part of each test recording,
    where that is not the fold itself.
    """

    name: str
    train: list[Labelled]
    test: list[Labelled]
    calibration: list[Labelled] = field(default_factory=list)
    parts: dict[Path, str] = field(default_factory=dict)


def make_folds(
    data: Path,
    split: str,
    options: ReadOptions,
    seed: int,
    skip: Path,
    most_folds: int = COMPARE_FOLDS,
    first: int | None = None,
) -> list[Fold]:
    """Cut `data`, less `skip`, by `split` into up to `most_folds`, from `seed`. `options` say how to read it.

    A `split` that is not one of SPLITS is a tag. Each person's `first` parts by it may be all that is trained on.
    """
    if first and split in SPLITS:
        raise SettingsError("--train-first needs parts that follow each other. Add --split sitting, or another tag.")
    check_data_folder(data)
    say_understood(items := with_labels(find_recordings(data, [skip]), options))
    if split not in SPLITS:
        return _by_tag(data, items, split, first)
    splits = [split_of(item.path, data) for item in items]
    if held := next((name for name in ("test", "val") if name in splits), None):
        test = [item for item, own in zip(items, splits, strict=True) if own == held]
    else:
        people = [item.person for item in items]
        test = [items[index] for index in choose_validation([item.events for item in items], people, seed, _HELD_SHARE)]
    train = [item for item in items if item not in test]

    def of(items: list[Labelled], *people: str | None) -> list[Labelled]:
        return [item for item in items if item.person in people]

    everyone = list(dict.fromkeys(item.person for item in items))
    if split == "people":
        if len(everyone) < 2:
            raise DataError(
                f"{data} has one person, so nobody can be left out. Name the files sub-…, or use another --split."
            )
        count = min(most_folds, len(everyone))
        folds: list[Fold] = []
        for left_out in (everyone[index::count] for index in range(count)):
            own = [
                (of(train, person) or of(test, person), of(test, person) or of(train, person)) for person in left_out
            ]
            others = [item for item in items if item.person not in left_out]
            calibration, tested = ([item for pair in own for item in pair[side]] for side in (0, 1))
            folds.append(Fold(f"fold-{len(folds) + 1}", others, tested, calibration))
        return folds
    if split == "person":
        folds = [Fold(_folder_name(person or "unnamed"), of(train, person), of(test, person)) for person in everyone]
    else:
        known = {item.person for item in train}
        folds = [Fold("all", train, test, [item for item in test if item.person not in known])]
    if not (folds := [fold for fold in folds if fold.train and fold.test]):
        raise DataError(
            f"{data} has too little to hold a test out. Put recordings of each person in train/ and in test/."
        )
    return folds


def _tags(item: Labelled) -> dict[str, str]:
    """Those of its path, and the arm's position if all its events have the same."""
    positions = {*map(position_of, item.events)}
    return ({POSITION: min(positions)} if len(positions) == 1 and min(positions) else {}) | item.tags


def _by_tag(data: Path, items: Sequence[Labelled], tag: str, first: int | None) -> list[Fold]:
    """For each person, each part is held out in turn; or all those after the `first`."""
    tags = {item.path: _tags(item) for item in items}
    if tag not in (known := {name for own in tags.values() for name in own} - {PERSON, MOTION}):
        raise SettingsError(
            f'--split is "{tag}", which {data} does not show. Choose from: {", ".join([*SPLITS, *sorted(known)])}. '
            "--pattern gives further tags."
        )
    parts = {path: own[tag] for path, own in tags.items() if tag in own}
    if untagged := [path for path in tags if path not in parts]:
        log.warning("%d file(s) show no %s and are left out, such as %s.", len(untagged), tag, untagged[0])
    people: dict[str, list[Labelled]] = {}
    for item in items:
        people.setdefault(item.person or "unnamed", []).extend([item] * (item.path in parts))
    folds = []
    for person, own in people.items():
        names = sorted({parts[item.path] for item in own if item.events}, key=name_order)
        if len(names) <= (first or 1):
            log.warning("%s has %d part(s) by %s, which is too few, and is left out.", person, len(names), tag)
            continue
        for held in [names[first:]] if first else [[name] for name in names]:
            test = [item for item in own if parts[item.path] in held]
            others = [item for item in own if parts[item.path] not in held]
            train = [item for item in others if not first or parts[item.path] in names[:first]]
            name = _folder_name(f"{person}_first-{first}" if first else f"{person}_{held[0]}")
            folds.append(Fold(name, train, test, parts={item.path: parts[item.path] for item in test}))
    if not folds:
        raise DataError(f"Nobody in {data} has over {first or 1} part(s) by {tag}. Choose another --split.")
    return folds


def _folder_name(name: str) -> str:
    """A table's cell may hold anything. Names that differ stay different."""
    return re.sub(r"[^\w -]", lambda sign: f"%{ord(sign[0]):02x}", name)
