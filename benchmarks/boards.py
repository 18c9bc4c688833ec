"""The exported C: its size and its instructions on a Cortex-M7, and its agreement with `stream` on real recordings.

apt-get install gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm
python benchmarks/boards.py cortex
python benchmarks/boards.py agreement --data DATA [--trained RUN=SET ...]
"""

import argparse
import logging
import subprocess
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from controller import with_faults
from fitted_trials import trials
from scipy.signal import resample_poly
from tables import table

import emgvision
from emgvision.control.joints.joint_map import default_joints
from emgvision.control.joints.limiter import Limiter
from emgvision.control.rules import Policy
from emgvision.control.step import Signal, Step
from emgvision.data.folders import find_recordings
from emgvision.data.public import store
from emgvision.data.simulator import RATE_HZ, simulate_run
from emgvision.exporting.c.build import build, read_outputs, run_program, write_sources
from emgvision.exporting.c.source import source_of
from emgvision.exporting.examples import Examples
from emgvision.exporting.stream_graph import check_agreement, prove, step_to_export
from emgvision.io import ReadOptions
from emgvision.joints import Joint
from emgvision.model.model import Model, open_model
from emgvision.recording import Recording
from emgvision.studies.evaluation.replay import replay

CLOCK_HZ, LOOP_S = 600e6, 0.002  # of OpenExo, on its Teensy
CORTEX = (
    "arm-none-eabi-gcc",
    "-std=gnu99",
    "-O2",
    "-mcpu=cortex-m7",
    "-mthumb",
    "-mfloat-abi=hard",
    "-mfpu=fpv5-sp-d16",
)
_COUNTED_INSTRUCTIONS = 2e6  # in start.c


def joints_of(model: Model) -> list[Joint]:
    """A joint for each pair of the motions of `model`, in each of the modes in turn."""
    card, joints = model.card, []
    for number, joint in enumerate(default_joints(card.classes)):
        angle, sign = card.angles.motion_channels.get(next(iter(joint.motions)), (None, 1))
        if angle and number == 0:
            joints.append(replace(joint, mode="follow", angle=angle, angle_direction=sign))
        else:
            joints.append(replace(joint, mode="peak" if number % 2 else "velocity"))
    return joints


def _simulated_models(folder: Path, channels: int, rate_hz: int) -> Iterator[tuple[str, Model]]:
    """The work of a step does not depend on how well its model was trained."""
    recording, events = simulate_run(0, 1, 1)
    kept = [*recording.of_kind("emg")[: 14 : 2 if channels < 16 else 1], *recording.of_kind("emg")[14:]][:channels]
    kept = [replace(c, rate_hz=rate_hz, samples=resample_poly(c.samples, rate_hz, int(RATE_HZ))) for c in kept]
    path = store(folder / "data/a", replace(recording, channels=(*kept, *recording.of_kind("angle"))), events)
    emgvision.calibrate(emgvision.read(path), folder / "fitted.onnx")
    yield "fitted", open_model(folder / "fitted.onnx")
    emgvision.train(folder / "data", folder / "run", epochs=1, validation=False)
    yield "trained, with three angles", open_model(folder / "run")


def _on_cortex(model: Model, folder: Path, rate_hz: int) -> list[str]:
    examples = Examples(find_recordings(folder / "data"), ReadOptions())
    fit, signal = model.fit_for(None), Signal(rate_hz, "mV")
    proved = prove(*step_to_export(model, fit, examples, signal, None, joints_of(model)), model, fit)
    write_sources(source := source_of(proved.step, Path("arm.c")), folder)
    proved.samples.T.astype("<f4").tofile(folder / "in.f32")

    def run(*command: object) -> str:
        return subprocess.run(list(map(str, command)), cwd=folder, check=True, text=True, stdout=subprocess.PIPE).stdout

    run(*CORTEX, "-Wall", "-Wextra", "-Werror", "-c", "step.c")
    # Linked alone, it holds the mathematics that it needs and nothing else.
    run(*CORTEX, "step.o", "-nostartfiles", "-e", "arm_step", "-lm", "-o", "alone.elf")
    flash_bytes = int(run("arm-none-eabi-size", "alone.elf").split()[6])
    start, layout = Path(__file__).with_name("board") / "start.c", "-Wl,--section-start=.vectors=0"
    harness = ("-I.", "-DSTEP=counted_step", "-DPUSH=counted_push", "check.c", start, "--specs=rdimon.specs", layout)
    run(*CORTEX, *harness, "step.o", "-lm", "-o", "check.elf")
    files = "enable=on,target=native,arg=check,arg=in.f32,arg=out.f32"
    machine = ("-M", "mps2-an500", "-nographic", "-nic", "none", "-icount", "shift=0", "-semihosting-config", files)
    steps, ticks, most_ticks, push_ticks, counted_ticks, stack = map(
        int, run("qemu-system-arm", *machine, "-kernel", "check.elf").split()
    )
    agreement = check_agreement([(read_outputs(folder / "out.f32", source), proved.outputs)], "the C")
    counts = [count * _COUNTED_INSTRUCTIONS / counted_ticks for count in (ticks / steps, most_ticks, push_ticks)]
    sizes = [f"{size / 1000:.0f}" for size in (flash_bytes, source.state_bytes + stack, *counts)]
    return [*sizes, f"{counts[-1] / CLOCK_HZ / LOOP_S:.1%}", f"{agreement:.1%} of {steps}"]


def cortex(_: argparse.Namespace) -> None:
    rows = []
    for channels, rate_hz in ((8, 1000), (16, 2000)):
        with tempfile.TemporaryDirectory() as scratch:
            for name, model in _simulated_models(Path(scratch), channels, rate_hz):
                rows.append((f"{channels} at {rate_hz} Hz, {name}", *_on_cortex(model, Path(scratch), rate_hz)))
    heads = (
        "Code and weights, kB",
        "Memory, kB",
        "Instructions of a step, thousands",
        "At most",
        "At most in one push",
        "Of a loop of 2 ms",
        "Vectors that agree",
    )
    table(("Channels and model", *heads), rows)


def _compared(model: Model, recordings: Sequence[Recording], folder: Path) -> Iterator[tuple[int, int, float]]:
    """For each recording, with faults in it: its steps, those with the same commands, and the joints' worst gap."""
    joints, encoding, programs = joints_of(model), model.painter.encoding, {}
    for recording in recordings:
        emg = encoding.emg_of(recording)
        samples = with_faults(emg.read(), round(emg.rate_hz))
        spoiled = Recording.from_array(samples, emg.rate_hz, emg.names, emg.unit, recording.path)
        if (key := (recording.person, encoding.emg_of(spoiled).coarse)) not in programs:
            signal = Signal(emg.rate_hz, emg.unit, key[1])
            source = source_of(Step(model.card, model.fit_for(key[0]), signal, Policy(), joints), Path("arm.c"))
            programs[key] = build(source, "gcc", Path(tempfile.mkdtemp(dir=folder))), source
        outputs, decisions = (
            run_program(*programs[key], samples),
            map(Limiter(joints).apply, replay(model, spoiled).decisions),
        )
        same, worst_deg = 0, 0.0
        for decision, active, joints_deg in zip(decisions, outputs["active"], outputs["joints_deg"], strict=True):
            same += {one.motion for one in decision.motions} == set(np.array(model.card.classes)[active > 0])
            worst_deg = max(worst_deg, np.abs(joints_deg - list((decision.joints or {}).values())).max())
        yield len(outputs["active"]), same, worst_deg


def agreement(arguments: argparse.Namespace) -> None:
    """One held-out person of each set for the fitted models, and all the test recordings for the trained ones."""
    results: dict[str, list[tuple[int, int, float]]] = defaultdict(list)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for trial in trials(arguments.data, folder, held_out=True):
            if trial.tests[0][0] not in results:
                emgvision.calibrate([one.path for one in trial.calibration], model := folder / f"{len(results)}.onnx")
                for row in dict.fromkeys(row for row, _ in trial.tests):
                    tests = [item.read() for own, item in trial.tests if own == row][:4]
                    results[row] += _compared(open_model(model), tests, folder)
        for run, data in (given.split("=") for given in arguments.trained):
            tests = list(map(emgvision.read, find_recordings(Path(data, "test"))))
            results[f"{Path(data).name}, trained"] += _compared(open_model(run), tests, folder)
    rows = [
        (name, str(sum(steps)), f"{sum(same) / sum(steps):.3%}", f"{max(worst_deg):.4f}")
        for name, own in results.items()
        for steps, same, worst_deg in [zip(*own, strict=True)]
    ]
    table(("Set", "Steps", "Same commands", "Largest difference of a joint, °"), rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=(studies := {"cortex": cortex, "agreement": agreement}))
    parser.add_argument("--data", type=Path)
    parser.add_argument("--trained", nargs="*", default=[], metavar="RUN=SET")
    logging.getLogger("emgvision").setLevel(logging.ERROR)
    given = parser.parse_args()
    studies[given.study](given)
