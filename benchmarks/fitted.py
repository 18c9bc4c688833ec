"""What reaches the joint from a fitted model, beside LibEMG's LDA. Run it after any change that touches a decision.

python -m venv libemg && libemg/bin/pip install libemg
python benchmarks/fitted.py --data DATA [--libemg-python libemg/bin/python] [--people held-out|others]

DATA holds biopatrec/, compound/, shift/, sittings/, efforts/, postures/, month/ and meals/. Every person is fitted with
the default settings, and their test recordings are played to the controller that `stream` runs.
"""

import argparse
import logging
import re
import tempfile
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from fitted_trials import MEANT, TENSE, TONE_FROM_S, TONES, Trial, trials
from libemg_peer import libemg_commands
from scipy.stats import pearsonr, spearmanr
from tables import table

import emgvision
from emgvision.arrays import Array
from emgvision.control.stream_controller import StreamController
from emgvision.data.labels.labelled import Labelled
from emgvision.data.simulator import Body, simulate_recording
from emgvision.decision import Decision
from emgvision.detection.detector import analyse
from emgvision.dsp.kernels import load_kernels
from emgvision.events import METHOD_MOTIONS, Event, motion_classes
from emgvision.imaging.settings import Encoding
from emgvision.model.model import Model, open_model
from emgvision.recording import Recording, person_of
from emgvision.studies.evaluation.activation import PUSH, Activations, activation_metrics
from emgvision.studies.evaluation.commands import MARGIN_S, command_metrics, seconds_within
from emgvision.studies.evaluation.events import event_metrics
from emgvision.studies.evaluation.replay import Replayed, replay

OURS, PEER = "emgvision", "LibEMG"
ROWS = (
    *("biopatrec", "compound", "shift/test", "sittings", "efforts", "shift/shifted"),
    *("postures/test", "postures/positions", "postures/after three"),
    *("month/later", "month/that day alone", "month/with that day", "sittings/with earlier ones"),
)
DAILY_LIFE_S = 8 * 60
BOTH_OVER = 0.3  # the activation from which a motion counts as seen in a co-contraction


@dataclass
class Result:
    """One test recording."""

    row: str
    item: Labelled
    seconds: float
    known: list[Event]
    commands: dict[str, list[Event]]
    found: list[Event]
    forecast: dict[str, float]
    grade: str
    stops: bool
    activations: Activations
    efforts: list[float] = field(default_factory=list)


def run_trial(trial: Trial, peer_python: Path | None) -> list[Result]:
    logging.getLogger("emgvision").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch:
        verdict = emgvision.calibrate([item.path for item in trial.calibration], model := Path(scratch, "model.onnx"))
        opened = open_model(model)
        peer = peer_commands(trial, opened.painter.encoding, peer_python) if peer_python else []
    results, forecast = [], {motion: one.right for motion, one in verdict.forecast.items()}
    for at, (row, item) in enumerate(trial.tests):
        replayed, stops = watched(opened, recording := item.read())
        known, decisions = [e for e in item.events if e.motion in opened.card.classes], replayed.decisions
        commands = {OURS: replayed.commands} | ({PEER: peer[at]} if peer else {})
        found = analyse(opened, recording).events
        judged = forecast, verdict.grade, stops, Activations.of(known, decisions)
        results.append(Result(row, item, recording.duration_s, known, commands, found, *judged))
        for event in known if row == "efforts" else ():
            held = [
                m.effort
                for d in decisions
                if event.onset_s + 1 < d.t < event.end_s
                for m in d.motions
                if m.motion == event.motion
            ]
            results[-1].efforts += [float(np.median(held))] if held else []
    return results


def watched(model: Model, recording: Recording) -> tuple[Replayed, bool]:
    """Replay all of `recording`, and say whether a stream of it would stop because its sensors have moved.

    The figures count the commands after that stop too, so that it cannot hide wrong ones.
    """
    stops: list[bool] = []

    def watch(controller: StreamController, _: Decision) -> None:
        stops.append(controller.sensors_have_moved)

    return replay(model, recording, listener=watch, stops_when_moved=False), any(stops)


def peer_commands(trial: Trial, encoding: Encoding, python: Path) -> list[list[Event]]:
    """LibEMG gets our own causal filters."""

    def filtered(item: Labelled) -> Array:
        emg = item.read().emg()
        return np.nan_to_num(encoding.cleaner(emg.rate_hz, emg.coarse).push(emg.read())[0])

    training = [(filtered(item), item.events) for item in trial.calibration]
    return libemg_commands(python, encoding.rate_hz, training, [filtered(item) for _, item in trial.tests])


def print_commands(by_row: dict[str, list[Result]], methods: Sequence[str]) -> None:
    rows = []
    for row, method in ((row, method) for row in ROWS for method in methods):
        live = command_metrics([(one.known, one.commands[method]) for one in by_row[row]])
        classes = motion_classes(event.motion for one in by_row[row] for event in one.known)
        f1 = event_metrics([(one.known, one.found) for one in by_row[row]], classes, {})["event_f1"]
        figures = [f"{live[key]:.3f}" for key in ("right_time", "wrong_per_event", "wrong_time")]
        rows.append((row, method, *figures, f"{live['delay_ms'] or np.nan:.0f}", f"{f1:.3f}" * (method == OURS)))
    table(
        ("Set", "", "Right time", "Wrong commands for each motion", "Wrong time", "Delay, ms", "Stored event F1"), rows
    )

    def grip_s(method: str) -> float:
        grips = [(one, grip) for one in by_row["grips"] for grip in one.item.events if grip not in one.known]
        return float(
            np.mean([sum(seconds_within(c, [grip], MARGIN_S) for c in one.commands[method]) for one, grip in grips])
        )

    def a_minute(results: Sequence[Result], method: str) -> float:
        return 60 * sum(len(one.commands[method]) for one in results) / sum(one.seconds for one in results)

    def in_daily_life_s(results: Sequence[Result], method: str) -> float:
        commanded_s = sum(command.duration_s for one in results for command in one.commands[method])
        return DAILY_LIFE_S * commanded_s / sum(one.seconds for one in results)

    lives = [one for one in by_row["sittings"] if not one.known], by_row["meals"]
    table(
        (
            *("", "Seconds commanded of each unknown grip", "Commands a minute, fidgeting", "And at meals"),
            *("Seconds commanded in 8 minutes of fidgeting", "And of meals"),
        ),
        [
            (m, f"{grip_s(m):.2f}", *(f"{of(life, m):.2f}" for of in (a_minute, in_daily_life_s) for life in lives))
            for m in methods
        ],
    )


def print_activations(by_row: dict[str, list[Result]]) -> None:
    rows = []
    for row in ("biopatrec", "sittings", "postures/test", "postures/positions"):
        *shares, delay_ms = activation_metrics([one.activations for one in by_row[row]]).values()
        rows.append((row, *(f"{share:.3f}" for share in shares), f"{delay_ms:.0f}"))
    table(("Activation", "Pushed the right way", "Opposed", "Stray", "At rest", "Delay, ms"), rows)
    rows = []
    for row in (f"{name}/{tone}" for name in ("biopatrec", "sittings") for tone in TONES):
        columns = []
        for one in by_row[row]:
            own, commands = one.activations, one.commands[OURS]
            meant, tense = (own.levels.get(motion, 0 * own.times_s) for motion in (MEANT, TENSE))
            third = [command for command in commands if command.motion not in (MEANT, TENSE)]
            is_commanded = own.during([command for command in commands if command.motion == MEANT])
            found = meant - tense > PUSH, is_commanded, np.minimum(meant, tense) > BOTH_OVER, own.during(third)
            is_meant = own.during([event for event in one.known if event.motion == MEANT])
            columns.append(np.array(found)[:, is_meant & (own.times_s >= TONE_FROM_S)])
        rows.append((row, *(f"{share:.3f}" for share in np.hstack(columns).mean(axis=1))))
    table(("Extension against flexion", "Pushed", "Commanded", "Both over 0.3", "A third motion commanded"), rows)


def print_checks(by_row: dict[str, list[Result]]) -> None:
    for row in ("shift/test", "shift/shifted", "biopatrec", "compound", "sittings", "efforts", "meals"):
        stops = sum(one.stops for one in by_row[row])
        print(f"A stream stops with sensors_moved in {stops} of {len(by_row[row])} recordings of {row}.")
    stated = [int(re.findall(r"effort-(\d+)", one.item.path.name)[0]) for one in by_row["efforts"] for _ in one.efforts]
    efforts = [effort for one in by_row["efforts"] for effort in one.efforts]
    medians = {
        level: round(float(np.median(np.compress(np.equal(stated, level), efforts))), 2)
        for level in sorted(set(stated))
    }
    print(
        f"Effort against the stated level: r = {pearsonr(stated, efforts)[0]:.2f} "
        f"over {len(efforts)} motions; {medians}."
    )
    people: dict[object, list[Result]] = defaultdict(list)
    for one in (one for row in ("biopatrec", "compound", "shift/test", "efforts") for one in by_row[row]):
        people[one.row, person_of(one.item.path)].append(one)

    def right_time(results: Sequence[Result], motions: Sequence[str]) -> float:
        outcomes = [([e for e in one.known if e.motion in motions], one.commands[OURS]) for one in results]
        return float(command_metrics(outcomes)["right_time"])

    by_person = [
        (np.mean(list(own[0].forecast.values())), right_time(own, list(own[0].forecast))) for own in people.values()
    ]
    by_motion = [
        (share, right_time(own, [motion])) for own in people.values() for motion, share in own[0].forecast.items()
    ]
    for name, pairs in (("people", by_person), ("motions", by_motion)):
        forecast, later = np.array(pairs).T
        print(
            f"Forecast against later right time, {len(pairs)} {name}: Spearman {spearmanr(forecast, later)[0]:.2f}; "
            f"means {forecast.mean():.2f} and {later.mean():.2f}."
        )
    for grade in sorted({own[0].grade for own in people.values()}):
        later = [
            round(pair[1], 2) for own, pair in zip(people.values(), by_person, strict=True) if own[0].grade == grade
        ]
        print(f"Later right time of those called {grade}: {sorted(later)}")


def print_fit_time(scratch: Path) -> None:
    rng = np.random.default_rng(0)
    recording, events = simulate_recording(Body.draw(rng), METHOD_MOTIONS * 4, rng)
    load_kernels()
    began = time.process_time()
    emgvision.calibrate(recording, scratch / "timed.onnx", events=[events])
    print(f"A fit on {recording.duration_s:.0f} s of 16 simulated channels took {time.process_time() - began:.2f} s.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--libemg-python", type=Path)
    parser.add_argument("--people", choices=("held-out", "others"), default="held-out", help="Choose on the others.")
    parser.add_argument("--processes", type=int)
    given = parser.parse_args()
    logging.getLogger("emgvision").setLevel(logging.ERROR)
    by_row: dict[str, list[Result]] = defaultdict(list)
    with tempfile.TemporaryDirectory() as scratch, Pool(given.processes) as pool:
        chosen = trials(given.data, Path(scratch), given.people == "held-out")
        for results in pool.imap(partial(run_trial, peer_python=given.libemg_python), list(chosen)):
            for result in results:
                by_row[result.row].append(result)
        print_commands(by_row, [OURS, *[PEER] * bool(given.libemg_python)])
        print_activations(by_row)
        print_checks(by_row)
        print_fit_time(Path(scratch))


if __name__ == "__main__":
    main()
