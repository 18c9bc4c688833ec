"""The live controller's speed and endurance, and whether its angle follows the muscles or the clock.

python benchmarks/controller.py speed --lda LDA.onnx [--older MODEL]     # both for the simulator's 16 channels
python benchmarks/controller.py endurance [--hours 8]
python benchmarks/controller.py rest --weights RUN --data ELBOW_ANGLE
python benchmarks/controller.py agreement --weights RUN --data SET
"""

import argparse
import logging
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from tables import table

import emgvision
from emgvision.arrays import Array
from emgvision.control.graph_controller import GraphController
from emgvision.control.rules import Policy
from emgvision.control.starting import controller_of
from emgvision.control.step import Signal, Step
from emgvision.data.folders import find_recordings
from emgvision.data.simulator import RATE_HZ, simulate_run
from emgvision.decision import Decision
from emgvision.exporting.stream_graph import run_graph
from emgvision.io import read
from emgvision.model.files import open_session
from emgvision.model.model import Model, open_model
from emgvision.recording import Recording
from emgvision.studies.evaluation.replay import replay

QUIET_S = 0.5


def speed(arguments: argparse.Namespace) -> None:
    recording, events = simulate_run(0, 1, 1)
    samples = recording.emg().read()

    def times_ms(opened: Model) -> Iterator[float]:
        decider = controller_of(opened, opened.fit_for(opened.only_person()), Signal(RATE_HZ, "mV"), Policy())
        size = round(decider.step_s * RATE_HZ)
        for first in range(0, samples.shape[1] - size, size):
            began = time.perf_counter()
            if list(decider.push(samples[:, first : first + size])):
                yield 1000 * (time.perf_counter() - began)

    with tempfile.TemporaryDirectory() as scratch:
        emgvision.calibrate(recording, fitted := Path(scratch, "fitted.onnx"), events=[events])
        models = {"fitted": fitted, "with angles": "simulated", "lda": arguments.lda, "older": arguments.older}
        models = {name: open_model(model) for name, model in models.items() if model}
    models["with angles"].calibrate([recording], labels=[events])
    clocks = {name: times_ms(opened) for name, opened in models.items()}
    turns = [[[next(clock) for _ in range(50)] for clock in clocks.values()] for _ in range(20)]
    table(
        ("A decision", "Median, ms"), [(n, f"{ms:.3f}") for n, ms in zip(clocks, np.median(turns, (0, 2)), strict=True)]
    )


def endurance(arguments: argparse.Namespace) -> None:
    """Play one recording over and over. The last round must be decided as the second was."""
    model, recording = open_model("simulated"), simulate_run(0, 1, 1)[0]
    model.calibrate([recording])
    decider = controller_of(model, model.fit_for(None), Signal(RATE_HZ, "mV"), Policy())
    assert isinstance(decider, GraphController)
    samples = recording.emg().read(0, len(recording.emg()) // decider.step.samples * decider.step.samples)
    rounds: list[list[Decision]] = []
    while decider.t < 3600 * arguments.hours:
        rounds[2:] = [list(decider.push(samples))]
    pairs = list(zip(rounds[1], rounds[-1], strict=True))
    same = np.mean([(a.motion, a.state) == (b.motion, b.state) for a, b in pairs])
    angles = np.array([[list((one.angles_deg or {}).values()) for one in pair] for pair in pairs])
    worst_deg = np.ptp(angles, axis=1).max()
    print(f"After {decider.t / 3600:.1f} h, {same:.2%} of the steps agree, and the angles within {worst_deg:.4f}°.")


def rest(arguments: argparse.Namespace) -> None:
    """The set has no rest to speak of, so its quietest half second stands in, in pieces of random order and sign."""
    model, rng, rows = open_model(arguments.weights), np.random.default_rng(0), []
    for index, path in enumerate(find_recordings(arguments.data / "test")):
        emg = read(path).emg(model.painter.encoding.channels)
        samples, size = emg.read(), round(QUIET_S * emg.rate_hz)
        blocks = samples[:, : samples.shape[1] // size * size].reshape(len(samples), -1, size)
        at = 4 + int(np.argmin(np.log(blocks.std(axis=2)).mean(axis=0)[4:-12]))
        centre = blocks[:, at].mean(axis=1, keepdims=True)
        seconds = 600 if index == 0 else 20
        quiet = [
            centre + rng.choice([-1, 1]) * np.roll(blocks[:, at] - centre, rng.integers(size), axis=1)
            for _ in range(round(seconds / QUIET_S))
        ]
        spliced = np.hstack([samples[:, : at * size], *quiet, samples[:, at * size :]])
        plain, paused = (
            replay(model, Recording.from_array(x, emg.rate_hz, emg.names, emg.unit, path)).track
            for x in (samples, spliced)
        )
        assert plain
        assert paused
        start_s = at * QUIET_S
        settled = paused.estimated_deg[(paused.times_s > start_s + 5) & (paused.times_s < start_s + seconds), 0]
        first, last = np.array_split(settled, 2)
        after = plain.times_s > start_s + 3
        again = np.interp(plain.times_s[after] + seconds, paused.times_s, paused.estimated_deg[:, 0])
        figures = settled.std(), last.mean() - first.mean(), np.abs(again - plain.estimated_deg[after, 0]).mean()
        rows.append((path.name, str(seconds), *(f"{value:.2f}" for value in figures)))
    table(("Recording", "Rest, s", "Its standard deviation, °", "Drift, °", "Change in the angle afterwards, °"), rows)


def agreement(arguments: argparse.Namespace) -> None:
    """The graph under ONNX Runtime alone against `stream`'s controller, on each test recording and with faults."""
    model, steps, same, worst_deg = open_model(arguments.weights), 0, 0, 0.0
    for path in find_recordings(arguments.data / "test"):
        emg, fit = (recording := read(path)).emg(model.painter.encoding.channels), model.fit_for(recording.person)
        assert fit.profile is not None
        step = Step(model.card, fit, Signal(emg.rate_hz, emg.unit, emg.coarse), Policy())
        samples = with_faults(emg.read(), round(emg.rate_hz))
        outputs = run_graph(open_session(step.graph()), samples)
        decisions = replay(model, Recording.from_array(samples, emg.rate_hz, emg.names, emg.unit, path)).decisions
        for index, decision in enumerate(decisions):
            active = {model.card.classes[label] for label in np.flatnonzero(outputs["active"][index])}
            steps, same = steps + 1, same + (active == {one.motion for one in decision.motions})
            if decision.angles_deg:
                worst_deg = max(
                    worst_deg, np.abs(outputs["angles_deg"][index] - list(decision.angles_deg.values())).max()
                )
    print(f"{same / steps:.2%} of {steps} steps agree, and the angles within {worst_deg:.4f}°.")


def with_faults(samples: Array, second: int) -> Array:
    """Put each fault into the `samples`, of which a `second` has so many, and then an offset."""
    for start, value in enumerate((0, np.nan, samples[0, 0] + 1e-3, 100 * np.abs(samples).max()), 1):
        samples[0, 5 * start * second :][: second // 3] = value
    return samples + np.float32(np.rint(10 * np.nanstd(samples[1:]))) * (np.arange(samples.shape[1]) > 25 * second)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (speed, endurance, rest, agreement)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=studies)
    for flag in ("--lda", "--older", "--weights", "--data"):
        parser.add_argument(flag, type=Path)
    parser.add_argument("--hours", type=float, default=8)
    logging.getLogger("emgvision").setLevel(logging.ERROR)
    given = parser.parse_args()
    studies[given.study](given)
