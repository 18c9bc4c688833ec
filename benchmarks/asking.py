"""Does asking again beat a fixed number of cues? Real people answer each cue of `record` with their next repetition.

python benchmarks/asking.py --data SITTINGS [--people held-out|others]

Each has six repetitions of seven motions in their third sitting. The cues take from the first four, and the model is
tested on the last two.
"""

import argparse
import logging
import tempfile
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from multiprocessing import Pool
from pathlib import Path
from typing import Any

import numpy as np
from held_out import is_held_out
from tables import table

from emgvision.arrays import Array
from emgvision.data.folders import find_recordings
from emgvision.data.labels.labelled import with_labels
from emgvision.errors import DataError
from emgvision.events import Event
from emgvision.io import ReadOptions
from emgvision.live.sources.base import Source
from emgvision.recording import Recording, person_of
from emgvision.sitting.cues import Cue, Plan
from emgvision.sitting.sitting import Sitting
from emgvision.studies.evaluation.commands import command_metrics
from emgvision.studies.evaluation.events import Outcome
from emgvision.studies.evaluation.replay import replay

OFFERED, HOLD_S, AROUND_S = 4, 5.0, 2.5
_PACKET = 10  # samples
ASKING, SAME_OWN, SAME_FOR_ALL = "Asking again", "As many cues for each person, in turn", "Their mean number for all"


class RecordedWearer(Source):
    """Answers a cue with the next of a person's `repetitions`, each with AROUND_S of its own rest on both sides."""

    label, is_live, coarse, simulated = "recorded", False, True, True  # the last makes the order of the cues repeatable

    def __init__(self, repetitions: Mapping[str, Sequence[Array]], like: Recording) -> None:
        self.names, self.rate_hz, self.unit = like.emg().names, like.emg().rate_hz, like.emg().unit
        self._repetitions, self._given, self._sent = repetitions, Counter[str](), 0
        self._before = round(AROUND_S * self.rate_hz)
        rest = np.hstack([own[0][:, self._before // 2 : self._before] for own in repetitions.values()])
        self._samples = np.tile(rest, 200)

    def connect(self) -> None:
        pass

    def prompt(self, efforts: Mapping[str, float], at_s: float, angle_deg: float | None = None) -> None:
        for motion in efforts:
            samples = self._repetitions[motion][self._given[motion] % OFFERED][:, self._before // 2 :]
            first = round(at_s * self.rate_hz) - self._before // 2
            self._samples[:, first : first + samples.shape[1]] = samples
            self._given[motion] += 1

    def read(self) -> Array:
        self._sent += _PACKET
        return self._samples[:, self._sent - _PACKET : self._sent].copy()

    def close(self) -> None:
        pass


def run(paths: Sequence[Path], cues: int | None) -> tuple[int, list[Outcome]]:
    """Record one person with this many `cues` in turn, or else ask again. Give the number of cues, and the test's."""
    repetitions: dict[str, list[Array]] = {}
    tests = []
    for item in with_labels(paths, ReadOptions()):
        emg = (recording := item.read()).emg()
        for event in item.events:
            first, stop = (round(t * emg.rate_hz) for t in (event.onset_s - AROUND_S, event.end_s + AROUND_S))
            repetitions.setdefault(event.motion, []).append(emg.read(max(0, first), stop))
        if item.path.parent.name == "test" and (late := item.events[OFFERED - 1 :]):
            from_s = late[0].onset_s - AROUND_S
            part = Recording.from_array(emg.read(round(from_s * emg.rate_hz)), emg.rate_hz, emg.names, emg.unit)
            tests.append((part, [replace(event, onset_s=event.onset_s - from_s) for event in late]))
    motions, wearer = list(repetitions), RecordedWearer(repetitions, recording)
    with tempfile.TemporaryDirectory() as scratch, Sitting(wearer, ReadOptions(), Path(scratch), False) as sitting:
        cued = sitting.begin(Plan(motions, 1, hold_s=HOLD_S, until_good=cues is None), None)
        cued.waiting.extend(Cue((motions[at % len(motions)],), hold_s=HOLD_S) for at in range(len(motions), cues or 0))
        while sitting.is_recording:
            sitting.step()
        planned = cues or len(cued.events)
        try:
            model = sitting.model().opened
        except DataError:
            return planned, [(events, list[Event]()) for _, events in tests]
    return planned, [(events, replay(model, part).commands) for part, events in tests]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--people", choices=("held-out", "others"), default="held-out", help="Choose on the others.")
    parser.add_argument("--processes", type=int)
    given = parser.parse_args()
    logging.getLogger("emgvision").setLevel(logging.ERROR)
    people: dict[object, list[Path]] = {}
    for path in find_recordings(given.data):
        if "_ses-3_" in path.name and is_held_out("sittings", path) == (given.people == "held-out"):
            people.setdefault(person_of(path), []).append(path)
    results: dict[str, Any] = {}
    with Pool(given.processes) as pool:
        for name, cues in (("One repetition", 7), ("Two", 14), (ASKING, None)):
            results[name] = pool.map(partial(run, cues=cues), people.values())
        counts = [count for count, _ in results[ASKING]]
        results[SAME_FOR_ALL] = pool.map(partial(run, cues=round(float(np.mean(counts)))), people.values())
        results[SAME_OWN] = pool.starmap(run, zip(people.values(), counts, strict=True))
    rows = []
    for name, own in results.items():
        live = command_metrics([outcome for _, outcomes in own for outcome in outcomes])
        figures = (f"{live[key]:.3f}" for key in ("right_time", "wrong_time"))
        rows.append((name, f"{np.mean([count for count, _ in own]):.1f}", *figures))
    table((f"{len(people)} people", "Cues", "Right time", "Wrong time"), rows)


if __name__ == "__main__":
    main()
