"""Measures a saved model on a fold, through the code that `detect.py` and `stream` run."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from emgvision.data.labels.labelled import Labelled
from emgvision.detection.detector import analyse
from emgvision.events import Event
from emgvision.imaging.geometry import spans_px
from emgvision.model.model import open_model
from emgvision.studies.baselines.folds import Fold
from emgvision.studies.evaluation.replay import replay, rest_before
from emgvision.studies.evaluation.tracking import tracking_metrics

LIVE_S = 150.0  # of a comparison's test recordings are also replayed live
_CORE = 0.7  # the middle of a motion, without its rise and fall, as BioPatRec counts windows


def score_fold(model: Path, fold: Fold, live_s: float = LIVE_S) -> dict[str, Any]:
    """What `model` finds in the test recordings of a `fold`, of which `live_s` are also played live."""
    known, calibrated = open_model(model), open_model(model)
    calibration = [item.read() for item in fold.calibration]
    calibrated.calibrate(calibration, gains_only=True)  # gains only: all get the same
    strangers = {recording.person for recording in calibration}
    rows, steps_ms, tracks = [], [], []
    replayed = played_live(fold.test, live_s)
    for item in fold.test:
        recording = item.read()
        opened = calibrated if recording.person in strangers else known
        analysis, classes = analyse(opened, recording), opened.card.classes
        predicted, windows = [], []
        for event, (first, stop) in zip(
            item.events, spans_px(item.events, opened.painter.encoding.tick_s), strict=True
        ):
            total = analysis.scores[max(0, round(first)) : round(stop) + 1].sum(axis=0)
            predicted.append(classes[int(total.argmax())] if total.any() else None)
            margin = (1 - _CORE) / 2 * (stop - first)
            core = analysis.scores[max(0, round(first + margin)) : round(stop - margin)].argmax(axis=1)
            windows += [classes[label].casefold() == event.motion.casefold() for label in core.tolist()]
        row: dict[str, Any] = {
            "person": recording.person,
            "part": fold.parts.get(item.path, fold.name),
            "truth": _plain(item.events),
            "found": _plain(analysis.events),
            "verdicts": predicted,
        }
        row["windows"] = [sum(windows), len(windows)] if opened.baseline else [0, 0]
        if item in replayed:
            commands, times_ms, track, _ = replay(opened, recording, rest=rest_before(item, [*fold.test, *fold.train]))
            row["commands"] = _plain(commands)
            steps_ms += times_ms
            tracks += [track] if track else []
        rows.append(row)
    return {
        "recordings": rows,
        "predict_ms": median(steps_ms) if steps_ms else None,
        "tracking": tracking_metrics(tracks, known.card.angle_channels),
        "mean_angles_deg": dict(known.card.angles.mean_deg),
    }


def played_live(items: Sequence[Labelled], seconds: float) -> list[Labelled]:
    """Choose about so many `seconds` of the `items` that have motions, spread evenly."""
    moving = [item for item in items if item.events]
    count = round(seconds / np.mean([item.events[-1].end_s for item in moving])) if moving else 0
    return [
        moving[index]
        for index in np.unique(np.linspace(0, len(moving) - 1, max(count, bool(moving and seconds))).astype(int))
    ]


def _plain(events: Sequence[Event]) -> list[dict[str, Any]]:
    return [
        {key: value for key, value in asdict(event).items() if key in ("onset_s", "duration_s", "motion", "angle_deg")}
        for event in events
    ]
