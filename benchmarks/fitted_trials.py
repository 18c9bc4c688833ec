"""What `fitted.py` calibrates each person on, and what it then plays to them."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from held_out import is_held_out

from emgvision.data.folders import find_recordings, stem_of
from emgvision.data.labels.labelled import Labelled, maybe_labelled, with_labels
from emgvision.data.public import biopatrec, store
from emgvision.io import ReadOptions
from emgvision.recording import Recording, person_of

FIRST_DAYS = 10  # of month/
TENSE, MEANT = "wrist_flexion", "wrist_extension"
TONES = {"tone": 0.4, "co-contraction": 1.0}  # amplitudes, of the person's own flexion
TONE_FROM_S, _RISE_S = 2.0, 0.6


class Trial(NamedTuple):
    """One calibration of one person, and their test recordings by the row that they count for."""

    calibration: list[Labelled]
    tests: list[tuple[str, Labelled]]


def trials(data: Path, scratch: Path, held_out: bool) -> Iterator[Trial]:
    def people(name: str, folder: Path) -> Iterator[dict[str, list[Labelled]]]:
        by_person: dict[object, dict[str, list[Labelled]]] = defaultdict(lambda: defaultdict(list))
        for item in with_labels(find_recordings(folder), ReadOptions()):
            if is_held_out(name, item.path) == held_out:
                by_person[person_of(item.path)][item.path.parent.name].append(item)
        return iter(by_person.values())

    def rows(row: str, items: list[Labelled]) -> list[tuple[str, Labelled]]:
        return [(row, item) for item in items]

    def toned(calibration: list[Labelled], items: list[Labelled], name: str) -> list[tuple[str, Labelled]]:
        meant = [item for item in items if any(event.motion == MEANT for event in item.events)]
        return [
            (f"{name}/{row}", with_tone(item, calibration, amplitude, scratch / name / row))
            for row, amplitude in TONES.items()
            for item in meant
        ]

    for motions in ("6", "10"):
        list(biopatrec.convert(data / "biopatrec", scratch / motions, motions))
    for six, ten in zip(people("biopatrec", scratch / "6"), people("biopatrec", scratch / "10"), strict=True):
        tests = rows("biopatrec", six["test"]) + rows("grips", ten["test"])
        yield Trial(six["train"], tests + toned(six["train"], six["test"], "biopatrec"))
    for own in people("compound", data / "compound"):
        yield Trial(own["train"], rows("compound", own["test"]))
    meals = rows("meals", with_labels(find_recordings(data / "meals"), ReadOptions()))
    for own in people("shift", data / "shift"):
        yield Trial(own["calibration"], rows("shift/test", own["test"]) + rows("shift/shifted", own["shifted"]))
    for at, own in enumerate(people("sittings", data / "sittings")):
        tests = [*rows("sittings", own["test"]), meals[at % len(meals)]]
        yield Trial(own["calibration"], tests + toned(own["calibration"], own["test"], "sittings"))
        yield Trial(own["train"] + own["calibration"], rows("sittings/with earlier ones", own["test"]))
    for own in people("efforts", data / "efforts"):
        yield Trial(own["calibration"], rows("efforts", own["test"]))
    for own in people("postures", data / "postures"):
        tests = rows("postures/test", own["test"]) + rows("postures/positions", own["positions"])
        yield Trial(own["calibration"], tests)
        yield Trial(own["calibration"] + own["positions"][:2], rows("postures/after three", own["positions"][2:]))
    for own in people("month", data / "month"):
        first = own["calibration"][:FIRST_DAYS]
        yield Trial(first, rows("month/later", own["test"][FIRST_DAYS:]))
        for today, test in zip(own["calibration"][FIRST_DAYS:], own["test"][FIRST_DAYS:], strict=True):
            yield Trial([*first, today], [("month/with that day", test)])
            yield Trial([today], [("month/that day alone", test)])


def with_tone(item: Labelled, calibration: list[Labelled], amplitude: float, folder: Path) -> Labelled:
    """Write `item` to `folder`, with the steady part of the calibration's flexions added to it, round and round."""
    emg, held = item.read().emg(), []
    for one in calibration:
        for event in (event for event in one.events if event.motion == TENSE):
            span = (round(time_s * emg.rate_hz) for time_s in (event.onset_s + _RISE_S, event.end_s - _RISE_S / 2))
            held.append((samples := one.read().emg().read(*span)) - samples.mean(axis=1, keepdims=True))
    samples, tone, first = emg.read(), np.hstack(held), round(TONE_FROM_S * emg.rate_hz)
    added = amplitude * tone[:, np.arange(samples.shape[1] - first) % tone.shape[1]]
    samples[:, first:] += np.rint(added) if emg.coarse else added
    folder.mkdir(parents=True, exist_ok=True)
    path = store(
        folder / stem_of(item.path), Recording.from_array(samples, emg.rate_hz, emg.names, emg.unit), item.events
    )
    return maybe_labelled(path, ReadOptions())
