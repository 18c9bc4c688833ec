"""The peak angle and the curve of trained models, plain and calibrated. Several runs give their mean.

python benchmarks/angles.py --data SET --weights RUN [RUN ...]
"""

import argparse
import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from tables import table

from emgvision.data.folders import find_recordings
from emgvision.data.labels.labelled import Labelled, with_labels
from emgvision.detection.detector import analyse
from emgvision.events import Event, overlap
from emgvision.io import ReadOptions
from emgvision.model.model import open_model
from emgvision.recording import Recording
from emgvision.studies.evaluation.folder import evaluate_files

KNOWN = 2  # the movements of each motion that a calibration gets
_LEAST_OVERLAP = 0.5


def calibrated_errors_deg(weights: Path, item: Labelled) -> list[tuple[float, float, float]]:
    """Calibrate `weights` on the first movements of each motion in `item`, and detect the others.

    Give, for each that is found, the error of the calibrated model, of the plain one, and of repeating their mean.
    """
    recording, model, plain = item.read(), open_model(weights), analyse(open_model(weights), item.read()).events
    known = [e for e in item.events if sum(o.motion == e.motion and o.onset_s < e.onset_s for o in item.events) < KNOWN]
    others = [event for event in item.events if event not in known]
    model.calibrate([_without(recording, others)], labels=[known])
    found, errors = analyse(model, recording).events, []
    for event in others:
        angles = [_angle_found(event, own) for own in (found, plain)]
        if event.angle_deg is not None and None not in angles:
            mean = np.mean([one.angle_deg or 0 for one in known if one.motion == event.motion])
            first, second, third = np.abs(np.array([*angles, mean], float) - event.angle_deg)
            errors.append((first, second, third))
    return errors


def _without(recording: Recording, events: Sequence[Event]) -> Recording:
    """The calibration must see nothing of the movements that are scored, so they become dropouts."""
    channels = []
    for channel in recording.channels:
        samples = np.array(channel.samples[:], np.float32)
        for event in events:
            samples[int((event.onset_s - 0.2) * channel.rate_hz) : int((event.end_s + 0.2) * channel.rate_hz)] = np.nan
        channels.append(replace(channel, samples=samples))
    return replace(recording, channels=tuple(channels))


def _angle_found(event: Event, found: Sequence[Event]) -> float | None:
    return next((e.angle_deg for e in found if e.motion == event.motion and overlap(e, event) >= _LEAST_OVERLAP), None)


def figures(weights: Path, files: Sequence[Path]) -> dict[str, float]:
    """The figures of the model `weights` on these `files`."""
    metrics = evaluate_files(open_model(weights), files, ReadOptions())[1]
    errors = [row for item in with_labels(files, ReadOptions()) for row in calibrated_errors_deg(weights, item)]
    calibrated, plain, repeated = np.mean(errors, axis=0) if errors else [np.nan] * 3
    return {
        "Peak, °": metrics["angle_mae_deg"],
        "  by guessing the mean": metrics["angle_mae_mean_guess_deg"],
        "Later movements that are found": len(errors),
        "  calibrated, °": calibrated,
        "  not calibrated": plain,
        "  by repeating the calibration's mean": repeated,
        "Curve, °": metrics["tracking"]["mae_deg"],
        "  travel": metrics["tracking"]["travel"],
        "  lag, ms": np.mean([joint["lag_ms"] for joint in metrics["tracking"]["joints"].values()]),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--weights", type=Path, nargs="+", required=True)
    given = parser.parse_args()
    logging.getLogger("emgvision").setLevel(logging.ERROR)
    runs = [figures(weights, find_recordings(given.data / "test")) for weights in given.weights]
    rows = [
        (name, *(f"{x:.2f}" for x in (np.mean([r[name] for r in runs]), *(r[name] for r in runs)))) for name in runs[0]
    ]
    table(("", "Mean", *(weights.name for weights in given.weights)), rows)
