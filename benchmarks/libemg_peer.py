"""The commands of LibEMG's LDA, which runs in an environment of its own."""

import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from emgvision.arrays import Array, runs
from emgvision.events import Event, motion_classes

WINDOW_S, STEP_S = 0.2, 0.025


def libemg_commands(
    python: Path, rate_hz: float, training: Sequence[tuple[Array, Sequence[Event]]], tests: Sequence[Array]
) -> list[list[Event]]:
    """Signals are filtered, [channels, n]. It gets a class for each combination of motions that the labels show."""
    classes = motion_classes(event.motion for _, events in training for event in events)
    masks = [np.zeros(signal.shape[1], int) for signal, _ in training]
    for (_, events), mask in zip(training, masks, strict=True):
        for event in events:
            mask[round(event.onset_s * rate_hz) : round(event.end_s * rate_hz)] |= 1 << classes.index(event.motion)
    combinations, labels = np.unique(np.concatenate(masks), return_inverse=True)
    joined = np.hstack([signal for signal, _ in training]).T
    window, step, scale = round(WINDOW_S * rate_hz), round(STEP_S * rate_hz), 1 / joined.std()
    job = {"calibration": joined * scale, "labels": labels, "window": window, "step": step, "tests": len(tests)}
    job |= {f"test {at}": signal.T * scale for at, signal in enumerate(tests)}
    with tempfile.TemporaryDirectory() as scratch:
        given, result = Path(scratch, "job.npz"), Path(scratch, "result.npz")
        np.savez(given, allow_pickle=False, **job)  # type: ignore[arg-type]
        worker = Path(__file__).with_name("libemg_worker.py")
        subprocess.run([python, worker, given, result], check=True, stdout=subprocess.DEVNULL)
        with np.load(result) as stored:
            masks = [np.where(own >= 0, combinations[own], 0) for own in stored.values()]
    return [
        [
            Event((start * step + window) / rate_hz, (stop - start) * step / rate_hz, motion)
            for label, motion in enumerate(classes)
            for start, stop in runs(mask >> label & 1 > 0)
        ]
        for mask in masks
    ]
