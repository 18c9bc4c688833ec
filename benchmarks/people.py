"""Trained models on other people, other sittings, unknown movements and compound motions.

python benchmarks/people.py forearms --from BIOPATREC --out runs/people
python benchmarks/people.py sittings --from SITTINGS --out runs/people
python benchmarks/people.py compound --from COMPOUND --out runs/people

Every training run is kept in --out, so the command goes on where it stopped. The people here played no part in
choosing the constants of the calibration and the controller.
"""

import argparse
import logging
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from held_out import HELD_OUT
from shipped import EPOCHS, singles
from tables import table

from emgvision.arrays import Array
from emgvision.data.folders import find_recordings
from emgvision.data.labels.labelled import Labelled, with_labels
from emgvision.data.labels.proposals import find_bursts
from emgvision.data.public import biopatrec, myo, store
from emgvision.detection.detector import analyse
from emgvision.dsp.edges import muscle_edges
from emgvision.events import Event, overlap
from emgvision.io import ReadOptions
from emgvision.model.model import Model, open_model
from emgvision.recording import Recording, person_of
from emgvision.studies.evaluation.commands import command_metrics
from emgvision.studies.evaluation.events import event_metrics
from emgvision.studies.evaluation.replay import replay

BASE_PEOPLE = "01 02 05 06 09 10 13 14 17 18"
PEOPLE = {"forearms": HELD_OUT["biopatrec"], "sittings": HELD_OUT["sittings"], "compound": HELD_OUT["compound"]}
COLUMNS = ("Event F1", "Followed", "Delay, ms", "Wrong commands")
STANDS_S, NEAR_S = 0.2, 0.5
Fault = Callable[[Array], Array]
FAULTS: dict[str, Fault] = {
    "electrodes shifted (40 % of a neighbour)": lambda x: 0.9 * x + 0.4 * np.roll(x, 1, axis=0),
    "all gains doubled": lambda x: 2 * x,
    "all gains halved": lambda x: x / 2,
    "one channel's gain doubled": lambda x: x * np.array([[1], [2], [1], [1]]),
    "a dead channel": lambda x: x * np.array([[1], [1], [0], [1]]),
}


@dataclass(frozen=True)
class Trial:
    """A model, and a recording to try it on."""

    model: Model
    item: Labelled
    fault: Fault | None = None


def labelled(folder: Path, person: str | None = None) -> list[Labelled]:
    items = with_labels(find_recordings(folder), ReadOptions())
    return [item for item in items if not person or person_of(item.path) == f"sub-{person}"]


def faulty(item: Labelled, fault: Fault | None) -> Recording:
    emg = (recording := item.read()).emg()
    return Recording.from_array(fault(emg.read()), emg.rate_hz, emg.names, emg.unit, item.path) if fault else recording


def trained(data: Path, out: Path, seed: int, *flags: object) -> Path:
    out = out.with_name(f"{out.name}-seed-{seed}")
    if not (out / "metrics.json").exists():
        flags = ("--data", data, "--out", out, "--seed", seed, "--resume", *flags)
        command = [sys.executable, "-m", "emgvision", "train", *flags]
        subprocess.run(list(map(str, command)), check=True, capture_output=True)
    return out


def copied(items: Sequence[Labelled], folder: Path) -> Path:
    for item in items:
        store(folder / item.path.name.removesuffix("_emg.edf"), item.read(), item.events)
    return folder


def calibrated(model: Path | str, items: Sequence[Labelled], labels: bool = True, fault: Fault | None = None) -> Model:
    opened = open_model(model)
    opened.calibrate([faulty(item, fault) for item in items], labels=labels and [item.events for item in items])
    return opened


def measure(trials: Sequence[Trial], live: bool = True) -> dict[str, float]:
    """Pool the figures of `trials`. Motions that a model lacks are its unknown movements, and are counted apart."""
    outcomes, commanded, detected, stood, fidgets, rest_s = [], [], [], [], 0, 0.0
    for trial in trials:
        recording, classes = faulty(trial.item, trial.fault), trial.model.card.classes
        known = [event for event in trial.item.events if event.motion in classes]
        unknown = [event for event in trial.item.events if event.motion not in classes]
        found = analyse(trial.model, recording).events
        commands = replay(trial.model, recording, stops_when_moved=False).commands if live else []
        outcomes.append((known, [event for event in found if not any(overlap(event, one) for one in unknown)]))
        detected += [any(overlap(event, one) for event in found) for one in unknown]
        stood += [any(overlap(c, one) and c.duration_s >= STANDS_S for c in commands) for one in unknown]
        if trial.item.events:
            apart = [
                c for c in commands if not any(u.onset_s - NEAR_S <= c.onset_s <= u.end_s + NEAR_S for u in unknown)
            ]
            commanded.append((known, apart))
        else:
            fidgets, rest_s = fidgets + len(commands), rest_s + recording.duration_s
    return {
        "f1": event_metrics(outcomes, classes, {})["event_f1"],
        **command_metrics(commanded),
        "unknown_detected": sum(detected) / (len(detected) or np.nan),
        "unknown_commanded": sum(stood) / (len(stood) or np.nan),
        "fidgets": 60 * fidgets / (rest_s or np.nan),
    }


def row(name: str, trials: Sequence[Trial], *more: str) -> list[str]:
    figures = measure(trials)
    usual = [f"{figures['f1']:.3f}", f"{figures['followed']:.3f}", f"{figures['delay_ms']:.0f}"]
    return [name, *usual, *(f"{figures[key]:.2f}" for key in ("wrong_per_event", *more))]


def forearms(source: Path, out: Path, people: Sequence[str], seed: int) -> None:
    six, ten = (out / f"biopatrec-{motions}" for motions in ("6", "10"))
    for folder, motions in ((six, "6"), (ten, "10")):
        if not folder.exists():
            list(biopatrec.convert(source, folder, motions))
    others = copied([item for person in BASE_PEOPLE.split() for item in labelled(six, person)], out / "base-data")
    base = trained(others, out / "base", seed, "--epochs", EPOCHS, "--no-validation")
    own = {person: labelled(six / "train", person) for person in people}
    runs = {
        p: trained(copied(own[p], out / f"data-{p}"), out / f"tuned-{p}", seed, "--weights", base, "--minutes", 1)
        for p in own
    }

    def trials(model_for: Callable[[str], Model], folder: Path, fault: Fault | None = None) -> list[Trial]:
        return [Trial(model_for(p), item, fault) for p in people for item in labelled(folder / "test", p)]

    def tuned(person: str) -> Model:
        return open_model(runs[person])

    def shuffle(samples: Array) -> Array:
        return 30 * samples[[2, 0, 3, 1]]

    unknown = ("unknown_detected", "unknown_commanded")
    table(
        ("A new person", *COLUMNS, "Unknown grips detected", "And commanded"),
        [
            row("calibrated without labels", trials(lambda p: calibrated(base, own[p], False), ten), *unknown),
            row("calibrated with labels", trials(lambda p: calibrated(base, own[p]), ten), *unknown),
            row(
                "the same, sensors shuffled, 30 times the gain",
                trials(lambda p: calibrated(base, own[p], True, shuffle), ten, shuffle),
                *unknown,
            ),
            row("tuned for a minute", trials(tuned, ten), *unknown),
        ],
    )
    rows = []
    for name, fault in FAULTS.items():
        as_it_is = measure(trials(tuned, six, fault), live=False)["f1"]
        again = trials(lambda p: calibrated(runs[p], own[p], True, fault), six, fault) if "dead" not in name else []  # noqa: B023
        rows.append((name, f"{as_it_is:.3f}", f"{measure(again, live=False)['f1']:.3f}" if again else "refused"))
    table(("Fault, after tuning", "Event F1", "Calibrated again"), rows)
    began = time.process_time()
    calibrated(base, own[people[0]])
    took_s = time.process_time() - began
    print(f"A calibration on {sum(item.read().duration_s for item in own[people[0]]):.0f} s took {took_s:.2f} s")
    print(f"Edges moved from the cues: event F1 {_cue_edges([i for p in people for i in labelled(six, p)]):.3f}")


def _cue_edges(items: Sequence[Labelled]) -> float:
    """Against the bursts that `annotate` finds in the whole recording, with no knowledge of the cues."""
    outcomes = []
    for item in items:
        recording = item.read()
        cues = [(event.onset_s - biopatrec.LAG_S, event.end_s - biopatrec.LAG_S) for event in item.events]
        moved = [edges for cue in cues if (edges := muscle_edges(recording.emg(), *cue))]
        own = [Event(burst.onset_s, burst.duration_s, "any") for burst in find_bursts(recording)]
        outcomes.append((own, [Event(onset_s, end_s - onset_s, "any") for onset_s, end_s in moved]))
    return float(event_metrics(outcomes, ["any"], {})["event_f1"])


def sittings(source: Path, out: Path, people: Sequence[str], seed: int) -> None:
    folders = {person: source / f"sub-{person}" for person in people}
    runs = {p: trained(folder / "train", out / f"sittings-{p}", seed, "--epochs", 6) for p, folder in folders.items()}

    def trials(model: str | None, labels: bool) -> list[Trial]:
        models = {p: calibrated(model or runs[p], labelled(folders[p] / "calibration"), labels) for p in people}
        return [Trial(models[p], item) for p in people for item in labelled(folders[p] / "test")]

    table(
        ("A third sitting", *COLUMNS, "Commands a minute, fidgeting"),
        [
            row("own model, calibrated with labels", trials(None, True), "fidgets"),
            row("own model, calibrated without", trials(None, False), "fidgets"),
            row("`armband`, calibrated with labels", trials("armband", True), "fidgets"),
        ],
    )


def compound(source: Path, out: Path, people: Sequence[str], seed: int) -> None:
    def trials(run_of: Callable[[str], Path], among: Sequence[str]) -> list[Trial]:
        return [Trial(open_model(run_of(p)), item) for p in among for item in labelled(source / f"sub-{p}" / "test")]

    def on_all(person: str) -> Path:
        return trained(source / f"sub-{person}" / "train", out / f"compound-{person}", seed, "--minutes", 2)

    def on_singles(person: str) -> Path:
        for item in labelled(source / f"sub-{person}" / "train"):
            (samples, events), emg = singles(item), item.read().emg()
            stem = out / f"singles-data-{person}" / item.path.name.removesuffix("_emg.edf")
            store(stem, Recording.from_array(samples, myo.RATE_HZ, emg.names, emg.unit), events)
        groups = "wrist_flexion,wrist_extension,radial_deviation,ulnar_deviation;pronation,supination;hand_close"
        return trained(stem.parent, out / f"singles-{person}", seed, "--minutes", 1, "--groups", groups)

    table(
        ("Trained on", *COLUMNS),
        [row("all 21 motions", trials(on_all, people)), row("the 7 single ones", trials(on_singles, people[:3]))],
    )


def main() -> None:
    studies = {"forearms": forearms, "sittings": sittings, "compound": compound}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--from", dest="source", type=Path, required=True)
    parser.add_argument("--out", type=Path, default=Path("runs/people"))
    parser.add_argument("--people", nargs="+", help="Their numbers, in place of those that we report on.")
    parser.add_argument("--seed", type=int, default=0, help="That of the training.")
    arguments = parser.parse_args()
    logging.getLogger("emgvision").setLevel(logging.ERROR)
    people = arguments.people or PEOPLE[arguments.study].split()
    studies[arguments.study](arguments.source, arguments.out, people, arguments.seed)


if __name__ == "__main__":
    main()
