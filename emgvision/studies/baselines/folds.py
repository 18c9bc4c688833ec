"""The three ways to split a comparison. Every method gets the same folds."""

from dataclasses import dataclass, field
from pathlib import Path

from emgvision.data.folders import check_data_folder, find_recordings, split_of
from emgvision.data.labels.labelled import Labelled, with_labels
from emgvision.data.splits import choose_validation
from emgvision.defaults import COMPARE_FOLDS
from emgvision.errors import DataError, SettingsError
from emgvision.io import ReadOptions
from emgvision.recording import person_of

SPLITS = ("folder", "person", "people")
_HELD_SHARE = 0.25


@dataclass(frozen=True)
class Fold:
    """`calibration` are recordings of the people left out.

    They give those people's gains, and their labels go unused.
    """

    name: str
    train: list[Labelled]
    test: list[Labelled]
    calibration: list[Labelled] = field(default_factory=list)


def make_folds(
    data: Path, split: str, options: ReadOptions, seed: int, skip: Path, most_folds: int = COMPARE_FOLDS
) -> list[Fold]:
    """Cut `data`, less `skip`, by `split` into up to `most_folds`, from `seed`. `options` say how to read it."""
    if split not in SPLITS:
        raise SettingsError(f'--split is "{split}". Choose from: {", ".join(SPLITS)}.')
    check_data_folder(data)
    items = with_labels(find_recordings(data, [skip]), options)
    splits = [split_of(item.path, data) for item in items]
    if held := next((name for name in ("test", "val") if name in splits), None):
        test = [item for item, own in zip(items, splits, strict=True) if own == held]
    else:
        people = [person_of(item.path) for item in items]
        test = [items[index] for index in choose_validation([item.events for item in items], people, seed, _HELD_SHARE)]
    train = [item for item in items if item not in test]

    def of(items: list[Labelled], *people: str | None) -> list[Labelled]:
        return [item for item in items if person_of(item.path) in people]

    everyone = list(dict.fromkeys(person_of(item.path) for item in items))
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
            others = [item for item in items if person_of(item.path) not in left_out]
            calibration, tested = ([item for pair in own for item in pair[side]] for side in (0, 1))
            folds.append(Fold(f"fold-{len(folds) + 1}", others, tested, calibration))
        return folds
    if split == "person":
        folds = [Fold(person or "unnamed", of(train, person), of(test, person)) for person in everyone]
    else:
        known = {person_of(item.path) for item in train}
        folds = [Fold("all", train, test, [item for item in test if person_of(item.path) not in known])]
    if not (folds := [fold for fold in folds if fold.train and fold.test]):
        raise DataError(
            f"{data} has too little to hold a test out. Put recordings of each person in train/ and in test/."
        )
    return folds
