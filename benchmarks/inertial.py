"""Joint angles from inertial sensors: their labels on real curls, a vendor's angle, simulated sensors, and the time.

python benchmarks/inertial.py --data DATA [--minutes 3]

DATA holds curls/ and orientations/. With --minutes, a model is also trained on the labels that the curls' angles give.
"""

import argparse
import json
import logging
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d
from tables import table

from emgvision.data.folders import events_path, stem_of
from emgvision.data.inertial.measuring import measure_joints
from emgvision.data.inertial.request import parse_joints
from emgvision.data.joint_angles import joint_angles
from emgvision.data.simulated_arm import CHANNELS, SEGMENTS, SimulatedArm
from emgvision.data.simulator import ANGLE_RATE_HZ, PAIRS, Body, simulate_recording
from emgvision.events import DEGREES_OF_FREEDOM, METHOD_MOTIONS, Event
from emgvision.io import read
from emgvision.io.events_table import read_events
from emgvision.io.formats.numpy_files import write_npz
from emgvision.recording import Channel, Recording
from emgvision.studies.evaluation.events import event_metrics

ELBOW = DEGREES_OF_FREEDOM["elbow"]
JOINTS = ["elbow=upper arm,forearm", "forearm=upper arm,forearm", "wrist=forearm,hand"]
MOTIONS_A_MINUTE = 17.5  # at the simulator's pace


def run(*arguments: object) -> dict[str, Any]:
    command = [sys.executable, "-m", "emgvision", *map(str, arguments), "--json"]
    return dict(json.loads(subprocess.run(command, check=True, capture_output=True).stdout))


def against_marks(curls: Path, found: Path, split: str, flat: bool = False) -> list[str]:
    tables = sorted(curls.glob(f"*/{split}/*_events.tsv"))
    pairs = [(read_events(one), read_events(found / (one.name if flat else one.relative_to(curls)))) for one in tables]
    figures = event_metrics(pairs, ELBOW, {})
    return [str(figures["events"]), f"{figures['event_f1']:.3f}", f"{figures['onset_error_ms']:.0f}"]


def angles(data: Path, found: Path, metrics: dict[str, Any]) -> None:
    errors, still = [], []
    for path in sorted(data.glob("*/test/*_emg.npz")):
        times_s, ours = np.genfromtxt(found / f"{stem_of(path)}_angles.tsv", skip_header=1, delimiter="\t").T
        (true,) = joint_angles(read(path), times_s).values()
        errors += np.abs(ours - true).tolist()
        still += np.abs(true).tolist()
    live = metrics["tracking"]
    rows = [
        ("Peak angle", metrics["angle_mae_deg"], metrics["angle_mae_mean_guess_deg"]),
        ("The curve of `detect`", np.nanmean(errors), np.nanmean(still)),
        ("The live curve", live["mae_deg"], live["still_mae_deg"]),
    ]
    table(("Mean error", "The model", "Guessing"), [(name, f"{a:.1f}°", f"{b:.1f}°") for name, a, b in rows])
    print(f"Live, {metrics['live']['followed']:.0%} of the motions are followed.")


def curls(source: Path, scratch: Path, minutes: float | None) -> None:
    shutil.copytree(source, raw := scratch / "raw", ignore=shutil.ignore_patterns("*.tsv"))
    run("annotate", raw, "--joint", "elbow=wrist", "--motions", ",".join(ELBOW), "--out", data := scratch / "curls")
    rows = [[f"`annotate` on {split}/", *against_marks(source, data, split)] for split in ("train", "test")]
    if minutes:
        run("train", "--data", data, "--out", model := scratch / "run", "--minutes", minutes)
        for folder in raw.glob("*/test"):
            run("detect", "--weights", model, "--source", folder, "--out", scratch / "found", "--no-pictures")
        rows.append(["`detect` on test/", *against_marks(source, scratch / "found", "test", flat=True)])
        found = [event for one in (scratch / "found").glob("*_events.tsv") for event in read_events(one)]
        print(f"{sum(event.angle_deg is not None for event in found)} of {len(found)} detections have an angle.")
        angles(data, scratch / "found", run("evaluate", "--weights", model, "--data", data))
    table(("Against the author's marks", "Events", "Event F1", "Onset error, ms"), rows)


def orientations(source: Path, scratch: Path) -> None:
    for written in run("annotate", source, "--joint", JOINTS[0], "--out", scratch / "orientations")["files"]:
        with np.load(written["recording"]) as stored:
            vendors, ours = (row[np.isfinite(row)] for row in stored["emg"])
        errors = ours - np.interp(np.arange(len(ours)) / 100, np.arange(len(vendors)) / 200, vendors)
        errors = np.abs(errors - np.median(errors))
        print(f"{Path(written['source']).name}: {errors.mean():.2f}° from the vendor's, {errors.max():.2f}° at most")


def worn(minutes: float, seed: int, sway_deg: float) -> tuple[Recording, Recording, list[Event]]:
    """Single motions and pairs: with inertial sensors, and with the true angles; and their events."""
    rng = np.random.default_rng(seed)
    motions = rng.choice([*METHOD_MOTIONS * 2, *PAIRS], round(minutes * MOTIONS_A_MINUTE)).tolist()
    true, events = simulate_recording(Body.draw(rng), motions, rng)
    angles_deg = gaussian_filter1d([one.samples[:] for one in true.of_kind("angle")], 4)  # less a goniometer's noise
    rows = SimulatedArm(ANGLE_RATE_HZ, rng, sway_deg).push(angles_deg)
    names = [(f"{segment}: {name}", unit) for segment in SEGMENTS for name, unit in CHANNELS]
    added = [Channel(name, "other", ANGLE_RATE_HZ, unit, row) for (name, unit), row in zip(names, rows, strict=True)]
    return replace(true, channels=(*true.of_kind("emg"), *added)), true, events


def simulated() -> None:
    errors: dict[str, list[Any]] = {}
    outcomes = []
    for seed in range(5):
        recording, true, events = worn(5, seed, 25)
        angles = measure_joints(recording, parse_joints(JOINTS)).angles
        outcomes.append((events, [event for one in angles for event in one.events]))
        for channel in true.of_kind("angle"):
            own = next(one.channel for one in angles if one.channel.name == channel.name)
            error = np.abs(own.samples[:] - channel.samples[:])
            errors.setdefault(channel.name, []).append([np.nanmean(error), *map(np.nanmean, np.array_split(error, 5))])
    table(
        ("Simulated, the worst of five", "Mean error", "In the first minute", "In the last"),
        [(name, *(f"{value:.1f}°" for value in np.max(own, axis=0)[[0, 1, -1]])) for name, own in errors.items()],
    )
    print(f"Event F1 of their labels: {event_metrics(outcomes, METHOD_MOTIONS, {})['event_f1']:.3f}")


def timed(scratch: Path) -> None:
    recording, _, _ = worn(10, 0, 25)
    inertial = recording.of_kind("other")
    idle = [replace(one, name=f"sensor {n}: {one.name.partition(': ')[2]}") for n in range(13) for one in inertial[:6]]
    write_npz(path := scratch / "long_emg.npz", recording, (*inertial, *idle))
    began = time.perf_counter()
    subprocess.run([sys.executable, "-c", f"import emgvision; emgvision.read({str(path)!r})"], check=True)
    reading_s, began = time.perf_counter() - began, time.perf_counter()
    written = run("annotate", path, "--joint", ";".join(JOINTS), "--out", scratch / "long")["files"][0]
    assert len(read(written["recording"]).of_kind("angle")) == len(JOINTS)
    assert read_events(events_path(Path(written["recording"])))
    print(
        f"{recording.duration_s / 60:.1f} minutes of 16 simulated sensors: {reading_s:.1f} s to read, and "
        f"{time.perf_counter() - began:.1f} s for `annotate` with three joints."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--minutes", type=float)
    given = parser.parse_args()
    logging.getLogger("emgvision").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch:
        curls(given.data / "curls", Path(scratch), given.minutes)
        orientations(given.data / "orientations", Path(scratch))
        simulated()
        timed(Path(scratch))


if __name__ == "__main__":
    main()
