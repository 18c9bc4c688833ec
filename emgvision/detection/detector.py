"""Runs a model over a stored recording. `Detector` is the public way to do that."""

import logging
import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from emgvision.arrays import Array
from emgvision.detection.reader import EventReader, Found, is_mostly_unknown, with_estimated_angles
from emgvision.events import Event
from emgvision.imaging.stack import COLUMN_TICKS
from emgvision.imaging.trace import Painter, Trace, missing_ticks, model_input
from emgvision.model.baseline import Baseline, BaselineWindows
from emgvision.model.boxes.scanning import vote
from emgvision.model.boxes.votes import Votes
from emgvision.model.card import Card
from emgvision.model.feature_windows import by_tick, events_of, voted
from emgvision.model.fit import Fit
from emgvision.model.model import Model, open_model, save_calibrated
from emgvision.model.verdict import Verdict
from emgvision.recording import Recording

log = logging.getLogger(__name__)

_HELD_SHARE = 0.9  # of a recording, which then has no rest to judge the sensors by


class Detector:
    """Finds motions in recordings.

    Args:
        weights: An ONNX file, a run folder or the name of a shipped model.
        confidence: Events that score under this are left out. The default is 0.4.
        threads: The number of threads that the network may use.
    """

    def __init__(self, weights: str | os.PathLike[str], *, confidence: float | None = None, threads: int = 1) -> None:
        self._model = open_model(weights, confidence, threads)

    @property
    def classes(self) -> tuple[str, ...]:
        """The motions."""
        return self._model.card.classes

    def calibrate(
        self, *recordings: Recording, events: Sequence[Sequence[Event]] | None = None, leave_out: Sequence[str] = ()
    ) -> Verdict:
        """Fit to a person and a sitting. It works with no labels, and far better with them.

        Args:
            recordings: That person's recordings of every motion, with rest between.
            events: The labels of each. By default they are those of the tables beside the recordings, if there are any.
            leave_out: Motions to do without, as in `emgvision.calibrate`.

        Returns:
            The verdict: `is_good`; its `problems` and `notes`, which are also logged; and whether it `used_labels`.
        """
        return self._model.calibrate(recordings, labels=True if events is None else events, leave_out=leave_out)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the calibrated model, which then needs no calibration.

        Args:
            path: An .onnx file. An earlier one is kept beside it.
        """
        save_calibrated(self._model, Path(path))

    def detect(self, recording: Recording, *, person: str | None = None, keep_unknown: bool = False) -> list[Event]:
        """The motions, in order.

        Args:
            recording: It must have the model's channels.
            person: Whose gains to use, in place of the `sub-…` in the file's name.
            keep_unknown: Also give the unknown movements, as their likeliest motions. Otherwise they are only logged.
        """
        analysis = analyse(self._model, recording, person)
        if analysis.unknown and not keep_unknown:
            log.warning(
                "%s has %d unknown movement(s). To get them too, give keep_unknown=True.",
                recording.path,
                len(analysis.unknown),
            )
        return analysis.with_unknown() if keep_unknown else analysis.events


@dataclass(frozen=True, eq=False)
class Analysis:
    """A recording's events, and what lay behind them.

    Attributes:
        events: The motions, in order.
        whose_gains: Where the gains came from, in words.
        trace: What the images were drawn from.
        timings: Each image's start in seconds, and its time in ms.
        scores: [ticks, classes].
        unknown: The movements that are none of the model's motions, each under its likeliest one's name.
        angles_deg: Each joint's angle at the end of each column, by its name. NaN where data are missing.
    """

    events: list[Event]
    whose_gains: str
    trace: Trace
    timings: list[tuple[float, float]]
    scores: Array
    unknown: Sequence[Event] = ()
    angles_deg: Mapping[str, Array] = field(default_factory=dict)

    def with_unknown(self) -> list[Event]:
        """The motions and the unknown movements together, in order. The column `unknown` marks which is which."""
        marked = [
            replace(event, extra={**event.extra, "unknown": mark})
            for events, mark in ((self.events, "no"), (self.unknown, "yes"))
            for event in events
        ]
        return sorted(marked, key=lambda event: event.onset_s)


def analyse(model: Model, recording: Recording, person: str | None = None) -> Analysis:
    """Find the motions in a recording, with the fit of `person`, or of the one that its name gives."""
    if model.baseline:
        return _by_baseline(model, model.baseline, recording, person)
    (trace, fit), encoding = model.trace(recording, person), model.painter.encoding
    began = time.perf_counter()
    windows, votes = vote(trace, model.painter, model.boxes) if model.boxes else ([], None)
    found = find_events(trace, votes, model.painter, model.card, fit, model.confidence, reader_of(model))
    timings = [(window.start_tick * encoding.tick_s, window.milliseconds) for window in windows]
    if not timings:
        timings = [(0.0, 1000 * (time.perf_counter() - began) / max(1.0, recording.duration_s / encoding.window_s))]
    _warn_of_drift(found, fit, encoding.channels, recording)
    angles_deg = {}
    if found.angles_deg is not None:
        is_missing = missing_ticks(trace)[COLUMN_TICKS - 1 :: COLUMN_TICKS, None]
        curves = np.where(is_missing, np.nan, found.angles_deg).T
        angles_deg = dict(zip(model.card.angle_channels, curves, strict=True))
    return Analysis(found.events, fit.whose, trace, timings, found.scores, found.unknown, angles_deg)


def reader_of(model: Model) -> type[EventReader]:
    return model.older.reader if model.older else EventReader


def find_events(
    trace: Trace,
    votes: Votes | None,
    painter: Painter,
    card: Card,
    fit: Fit | None,
    confidence: float,
    reader: type[EventReader] = EventReader,
) -> Found:
    """The events of a trace, with their angles, from the `votes` of its boxes, if the model has any."""
    reading = reader(trace, card, fit, confidence)
    found = reading.with_angles(reading.events(votes))
    return found._replace(events=with_estimated_angles(found.events, trace, painter, card))


def _warn_of_drift(found: Found, fit: Fit, channels: Sequence[str], recording: Recording) -> None:
    if not found.reading or fit.profile_from == "others":
        return
    change = fit.drift(found.reading.rest, found.is_lost or is_mostly_unknown(found), channels)
    if found.is_lost:
        change = f"{change}. They are named by the network alone, which cannot tell unknown ones from motions"
    if change:
        is_held = any(event.duration_s > _HELD_SHARE * recording.duration_s for event in found.events)
        advice = "Unless one motion is held throughout, check" if is_held else "Check"
        log.warning(
            "%s does not look like %s: %s. %s the sensors, and calibrate again.",
            *(recording.path, fit.whose, change, advice),
        )


def _by_baseline(model: Model, baseline: Baseline, recording: Recording, person: str | None) -> Analysis:
    encoding, view = model.painter.encoding, baseline.view
    emg, fit = model_input(recording, encoding), model.fit_for(person or recording.person)
    gains = fit.gains.for_unit(emg.unit, recording.path)
    windows = BaselineWindows(baseline, emg.rate_hz, gains, emg.coarse, recording.path)
    began, stride = time.perf_counter(), view.stride(encoding.tick_s)
    parts = []

    def judge(clean: Array, missing: Array) -> None:
        ends = windows.keep(*windows.leveller.level(clean, missing)).values
        if len(ends := ends[(windows.leveller.ticks - len(ends) + 1 + np.arange(len(ends))) % stride == 0]):
            parts.append(windows.judge(ends))

    trace, _ = model.trace(recording, person, judge)
    probabilities, angles = (np.concatenate(output) for output in zip(*parts, strict=True))
    timing = (0.0, 1000 * (time.perf_counter() - began) / len(probabilities))
    probabilities, angles = (
        by_tick(values, view, encoding.tick_s, len(trace)) for values in (voted(probabilities, view.votes), angles)
    )
    events = events_of(probabilities, angles, missing_ticks(trace), view, model.card.classes, encoding.tick_s)
    sure = [event for event in events if (event.score or 0) >= model.confidence]
    return Analysis(sure, fit.whose, trace, [timing], probabilities[:, :-1])
