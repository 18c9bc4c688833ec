"""The figures of docs/evidence.md, on BioPatRec with people left out.

python benchmarks/evidence.py --from BIOPATREC --out runs/evidence

Every training run is kept in --out, so the command goes on where it stopped. `--fold N` does only the training of one
fold, so that folds can run side by side; a last call without it prints the tables.
"""

import argparse
import logging
import subprocess
import sys
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from shipped import EPOCHS, KEPT_BACK
from tables import table

from emgvision.arrays import Array
from emgvision.data.folders import Labelled, find_recordings, with_labels
from emgvision.data.public import biopatrec
from emgvision.evaluation.commands import command_metrics
from emgvision.evaluation.evaluate import Case, evaluate_traces
from emgvision.evaluation.events import event_metrics
from emgvision.evaluation.replay import replay
from emgvision.evaluation.timing import WARM_UP, timed_images
from emgvision.events import Event, overlap
from emgvision.io import ReadOptions
from emgvision.recording import Recording, person_of
from emgvision.runtime.detection.nms import hard_nms, soft_nms
from emgvision.runtime.detector_engine import DetectorEngine
from emgvision.runtime.loading import open_detector
from emgvision.training.run import run
from emgvision.training.settings import Recipe

FOLDS = 3
FULL = "the method as shipped"
VARIANTS: dict[str, tuple[str, Recipe]] = {
    FULL: ("stack", Recipe()),
    "waveform encoding": ("waveform", Recipe()),
    "no column head": ("stack", Recipe(column_head=False)),
    "MobileNetV2 backbone": ("stack", Recipe(backbone="mobilenetv2")),
    "GhostNet backbone": ("stack", Recipe(backbone="ghostnet")),
    "no pretraining": ("stack", Recipe(pretraining_share=0)),
    "no width and height losses": ("stack", Recipe(size_weight=0)),
    "no aspect term": ("stack", Recipe(aspect_weight=0)),
    "no signal augmentation": ("stack", Recipe(augmentation=0)),
}
Fault = Callable[[Array, Sequence[Event]], Array]


def _weakened(samples: Array, events: Sequence[Event]) -> Array:
    for event in events:
        samples[:, round(event.onset_s * biopatrec.RATE_HZ) : round(event.end_s * biopatrec.RATE_HZ)] *= 0.6
    return samples


def _humming(samples: Array, events: Sequence[Event]) -> Array:
    phase = 2 * np.pi * 60.1 * np.arange(samples.shape[1]) / biopatrec.RATE_HZ
    return samples + samples.std(axis=1, keepdims=True) * (2 * np.sin(phase) + 0.3 * np.sin(3 * phase))


FAULTS: dict[str, Fault] = {
    "none": lambda x, _: x,
    "electrodes shifted (40 % of a neighbour)": lambda x, _: 0.9 * x + 0.4 * np.roll(x, 1, axis=0),
    "all gains doubled": lambda x, _: 2 * x,
    "all gains halved": lambda x, _: x / 2,
    "one channel's gain doubled": lambda x, _: x * np.array([[1], [2], [1], [1]]),
    "weak contractions (60 %)": _weakened,
    "a dead channel": lambda x, _: x * np.array([[1], [1], [0], [1]]),
    "60 Hz hum, twice the signal's RMS": _humming,
}


class Study:
    def __init__(self, source: Path, out: Path) -> None:
        self.out, self.items = out, {}
        for motions in ("6", "10"):
            if not (out / motions).exists():
                list(biopatrec.convert(source, out / motions, motions))
            items = with_labels(find_recordings(out / motions), ReadOptions())
            self.items[motions] = [item for item in items if person_of(item.path) not in KEPT_BACK]
        self.people = sorted({person_of(item.path) or "" for item in self.items["6"]})

    def of(self, people: Iterable[str], split: str = "", motions: str = "6") -> list[Labelled]:
        wanted = set(people)
        return [i for i in self.items[motions] if person_of(i.path) in wanted and split in ("", i.path.parent.name)]

    def base(self, variant: str, fold: int) -> Path:
        """Trained on the ten people outside the fold."""
        out, (encoding, recipe) = self.out / f"{variant.replace(' ', '-')}-{fold}", VARIANTS[variant]
        if not (out / "metrics.json").exists():
            others = [item.path for item in self.of(set(self.people) - set(self.people[fold::FOLDS]))]
            given = {"data": self.out / "6", "encoding": encoding, "epochs": EPOCHS, "validation": False}
            run(given, out, resume=True, recipe=recipe, only=others)
        return out

    def tuned(self, person: str, motions: str) -> Path:
        """As a user would, from a base model that has not seen this person."""
        out, data = self.out / f"{person}-{motions}", self.out / f"{person}-{motions}-data"
        if not (out / "metrics.json").exists():
            data.mkdir(exist_ok=True)
            for path in (self.out / motions / "train").glob(f"{person}_*"):
                (data / path.name).write_bytes(path.read_bytes())
            base = self.base(FULL, self.people.index(person) % FOLDS)
            flags = ["--data", data, "--out", out, "--weights", base, "--minutes", "1", "--resume"]
            subprocess.run(
                [sys.executable, "-m", "emgvision", "train", *map(str, flags)], check=True, capture_output=True
            )
        return out

    def stranger(self, variant: str, person: str, balance: bool = True) -> DetectorEngine:
        engine = open_detector(self.base(variant, self.people.index(person) % FOLDS))
        engine.calibrate([item.read() for item in self.of([person], "train")], balance=balance)
        return engine

    def f1(self, engine_for: Callable[[str], DetectorEngine], motions: str = "6", fault: Fault | None = None) -> str:
        """On repetition 3: pooled, and the standard deviation over people."""
        outcomes = []
        for person in self.people:
            (item,) = self.of([person], "test", motions)
            recording, engine = item.read(), engine_for(person)
            if fault:
                samples = fault(recording.emg().read(), item.events)
                recording = Recording.from_array(samples, biopatrec.RATE_HZ, biopatrec.CHANNELS, "V", item.path)
            outcomes.append((item.events, engine.analyse(recording).events))
        pooled, *each = (
            event_metrics(part, engine.card.classes, {})["event_f1"] for part in (outcomes, *zip(outcomes))
        )
        return f"{pooled:.3f} ± {np.std(each, ddof=1):.2f}"

    def live(self, engine_for: Callable[[str], DetectorEngine], motions: str) -> list[str]:
        tests = [(item, engine_for(person)) for person in self.people for item in self.of([person], "test", motions)]
        metrics = command_metrics([(item.events, replay(engine, item.read())[0]) for item, engine in tests])
        return [f"{metrics['followed']:.3f}", f"{metrics['delay_ms']:.0f}", f"{metrics['wrong_per_event']:.3f}"]

    def ablation(self, variant: str, suppress: Any = soft_nms) -> list[str]:
        """All three repetitions of the people left out, with gains alone: the mean and deviation over the folds."""
        folds = []
        for fold in range(FOLDS):
            engine, people = open_detector(self.base(variant, fold)), self.people[fold::FOLDS]
            engine.calibrate([item.read() for item in self.of(people, "train")], balance=False)
            cases = [Case(item.path.name, engine.trace(item.read())[0], item.events) for item in self.of(people)]
            metrics = evaluate_traces(cases, engine.painter, engine.network, suppress=suppress).metrics()
            folds.append([metrics[key] for key in ("event_f1", "map50", "map50_95")])
        network_ms = np.median([times[1] for _, times in islice(timed_images(engine, None), WARM_UP, 200)])
        figures = [
            f"{mean:.3f} ± {sd:.3f}" for mean, sd in zip(np.mean(folds, 0), np.std(folds, 0, ddof=1), strict=True)
        ]
        return [*figures, f"{network_ms:.2f}", f"{engine.path.stat().st_size / 1000:.0f}"]

    def unknown_motions(self, engine_for: Callable[[str], DetectorEngine], least_score: float) -> str:
        """The share of the four other grips that are reported as a known motion, and the known ones' recall."""
        taken: dict[bool, list[bool]] = {True: [], False: []}
        for person in self.people:
            (item,) = self.of([person], "test", "10")
            engine = engine_for(person)
            found = [event for event in engine.analyse(item.read()).events if (event.score or 0) >= least_score]
            for true in item.events:
                is_known = true.motion in engine.card.classes
                taken[is_known].append(
                    any(overlap(true, e) >= 0.5 and (e.motion == true.motion or not is_known) for e in found)
                )
        return f"{np.mean(taken[False]):.2f} taken, recall {np.mean(taken[True]):.2f}"


def report(study: Study) -> None:
    tuned = {
        motions: {p: open_detector(study.tuned(p, motions)) for p in study.people}.__getitem__
        for motions in ("6", "10")
    }
    calibrated, plain, bare = (
        {person: study.stranger(variant, person, balance) for person in study.people}.__getitem__
        for variant, balance in ((FULL, True), (FULL, False), ("no signal augmentation", True))
    )
    table(
        ("New person", "Event F1"),
        [
            (
                "six motions, the base model's median gains",
                study.f1(lambda p: open_detector(study.base(FULL, study.people.index(p) % FOLDS))),
            ),
            ("six motions, gains alone", study.f1(plain)),
            ("six motions, `--calibrate`: gains and class balance", study.f1(calibrated)),
            ("six motions, two repetitions, `--minutes 1`", study.f1(tuned["6"])),
            ("ten motions, two repetitions, `--minutes 1`", study.f1(tuned["10"], "10")),
        ],
    )
    engines = (bare, calibrated, tuned["6"])
    rows = [(name, *(study.f1(engine, fault=fault) for engine in engines)) for name, fault in FAULTS.items()]
    rows += [
        (f"unknown motions, score from {score}", *(study.unknown_motions(e, score) for e in engines))
        for score in (0.4, 0.8)
    ]
    table(("Fault", "Calibrated, no augmentation", "Calibrated", "Tuned"), rows)
    ablations = [(variant, *study.ablation(variant)) for variant in VARIANTS] + [
        ("hard NMS", *study.ablation(FULL, hard_nms))
    ]
    table(("Variant", "Event F1", "mAP@.5", "mAP@.5:.95", "Network, ms", "kB"), ablations)
    table(
        ("Live", "Followed", "Median delay, ms", "Wrong commands for each motion"),
        [
            ("six motions, `--calibrate`", *study.live(calibrated, "6")),
            ("six motions, tuned", *study.live(tuned["6"], "6")),
            ("ten motions, tuned", *study.live(tuned["10"], "10")),
        ],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--from", dest="source", type=Path, required=True)
    parser.add_argument("--out", type=Path, default=Path("runs/evidence"))
    parser.add_argument("--fold", type=int, choices=range(FOLDS))
    arguments = parser.parse_args()
    logging.getLogger("emgvision").setLevel(logging.ERROR)
    study = Study(arguments.source, arguments.out)
    if arguments.fold is None:
        return report(study)
    for motions in ("6", "10"):
        for person in study.people[arguments.fold :: FOLDS]:
            print(study.tuned(person, motions), flush=True)
    for variant in VARIANTS:
        print(study.base(variant, arguments.fold), flush=True)


if __name__ == "__main__":
    main()
