"""A model together with its fit to a person: what the commands work with."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from emgvision.arrays import Array
from emgvision.calibration.verdict import log_verdict
from emgvision.cards.angles import AngleCalibration
from emgvision.cards.card import UNNAMED, Card, person_key
from emgvision.cards.verdict import Verdict
from emgvision.control.controller import StreamController
from emgvision.control.fit import Fit
from emgvision.control.rules import Policy
from emgvision.control.step import Signal, Step
from emgvision.data.labels.labelled import calibration_labels, given_events
from emgvision.detection.column_reader import ColumnReader
from emgvision.detection.spans import CONFIDENCE, long_gaps
from emgvision.errors import DataError, SettingsError
from emgvision.events import Event
from emgvision.imaging.gains import calibration_gains
from emgvision.imaging.settings import Encoding
from emgvision.imaging.trace import (
    Gains,
    Painter,
    Tap,
    Trace,
    dead_channels,
    missing_ticks,
    model_input,
    painter_for,
    trace_of,
)
from emgvision.recording import Recording

log = logging.getLogger(__name__)

WITHOUT_LABELS = (
    "It used no labels, so nothing shows that its motions are the right ones. Calibrate on labelled recordings, as "
    "`emgvision record` makes them."
)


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
    unknown: list[Event] = field(default_factory=list)
    angles_deg: Mapping[str, Array] = field(default_factory=dict)

    def with_unknown(self) -> list[Event]:
        """Give the motions and the unknown movements together, in order. The column `unknown` marks which is which."""
        marked = [
            replace(event, extra={**event.extra, "unknown": mark})
            for events, mark in ((self.events, "no"), (self.unknown, "yes"))
            for event in events
        ]
        return sorted(marked, key=lambda event: event.onset_s)


class Pipeline(NamedTuple):
    """The classes that run a model. The loader gives an older model others."""

    fit: type[Fit] = Fit
    step: type[Step] = Step
    reader: type[ColumnReader] = ColumnReader


class Engine(ABC):
    """The model at `path`, with its `card`, the least `confidence` of an event, and the `pipeline` that runs it."""

    def __init__(self, path: Path, card: Card, confidence: float | None, pipeline: Pipeline | None = None) -> None:
        if confidence is not None and not 0 < confidence < 1:
            raise SettingsError(f"--confidence is {confidence:g}. Give a value between 0 and 1.")
        self.path, self.card, self.confidence = path, card, confidence or CONFIDENCE
        self.calibrations: dict[str | None, Fit] = {}
        self._stored, self.pipeline = card, pipeline or Pipeline()
        self._painter: Painter | None = None

    @property
    def painter(self) -> Painter:
        if self._painter is None or self._painter.encoding is not self.card.encoding:
            self._painter = painter_for(self.card.signal_encoding(self.path))
        return self._painter

    def rename_channels(self, names: Sequence[str]) -> None:
        """Call the model's channels by these `names`, in order, as the sensors of a new calibration are called."""
        self.card = self._stored = replace(
            self.card, encoding=replace(self.painter.encoding, channels=tuple(names), sensors=())
        )

    def calibrate(
        self,
        recordings: Iterable[Recording],
        *,
        balance: bool = True,
        labels: bool | Sequence[Sequence[Event]] = True,
        leave_out: Sequence[str] = (),
    ) -> Verdict:
        """Give each person among the recordings a fit of their own. Log the verdict on them all, and return it.

        Args:
            recordings: Recordings of every motion.
            balance: With False, take only the gains.
            labels: Each recording's events; or True, for the tables that lie beside them; or False, for none.
            leave_out: Motions whose labelled repetitions are not used, and that are never commanded.
        """
        recordings = list(recordings)
        events: Sequence[Sequence[Event] | None]
        if isinstance(labels, bool):
            events = (
                calibration_labels(recordings, self.card.classes) if labels and balance else [None] * len(recordings)
            )
        else:
            events = given_events(labels, recordings)
        # A calibration holds for the sensors that it was made with, so from now on those are the ones to read.
        encoding = (self.card if recordings else self._stored).encoding
        if encoding and recordings:
            encoding = encoding.made_with(recordings) if len({one.person for one in recordings}) == 1 else encoding
        self.card, fits = replace(self.card, encoding=encoding), {}
        for person in dict.fromkeys(recording.person for recording in recordings):
            own = [index for index, recording in enumerate(recordings) if recording.person == person]
            whose = f"the calibration of {person}" if person else "the calibration"
            theirs = [recordings[index] for index in own]
            fit = (
                self._fit(theirs, [events[index] for index in own], whose, leave_out)
                if balance
                else self._gains_only(theirs, whose)
            )
            fit = self._with_angles(fit, theirs, [events[index] for index in own])
            if not fit.verdict.used_labels:
                if leave_out:
                    raise SettingsError(
                        f"--leave-out needs labels that fit {theirs[0].path}. Label it, or leave that out."
                    )
                fit = replace(fit, verdict=fit.verdict.no_better_than(self._verdict_before(person)))
            if balance:
                log_verdict(fit.verdict, theirs[0].path)
            fits[person] = fit
        self.calibrations = fits
        return Verdict.of_all([fit.verdict for fit in fits.values()])

    def fit_for(self, person: str | None) -> Fit:
        """Give the fit for `person`: their calibration, or what the model has stored."""
        person = person_key(person) or None
        if not self.calibrations:
            self.card.signal_encoding(self.path)
            if saved := self.card.calibration:
                for problem in saved.problems:
                    log.warning("%s was saved from a calibration that is %s. %s", self.path, saved.grade, problem)
            return self.pipeline.fit.stored(self.card, person)
        if person in self.calibrations:
            return self.calibrations[person]
        if len(self.calibrations) == 1:
            ((owner, fit),) = self.calibrations.items()
            if owner and person:
                log.warning("The calibration is of %s, and is used for %s.", owner, person)
            return replace(fit, verdict=fit.verdict.for_person(owner, person))
        raise DataError(
            f"The calibration holds several people ({', '.join(map(str, self.calibrations))}), and not "
            f"{person or 'this unnamed one'}. Calibrate on this person's own recordings, or give --person."
        )

    def only_person(self) -> str | None:
        """Give the one person whom the model knows, for a source that does not say whose it is."""
        return next(iter(self.card.people)) if len(self.card.people) == 1 and not self.calibrations else None

    def calibrated_card(self) -> Card:
        """Give a card that holds the present calibration in place of the people of the training."""
        if len(self.calibrations) != 1:
            raise DataError(
                f"A saved calibration is one person's, and there are {len(self.calibrations)}. Calibrate on one."
            )
        ((person, fit),) = self.calibrations.items()
        if not fit.has_profile:
            raise DataError(
                f"{self.path} has no column head, so it can hold only a calibration on labelled recordings. Label "
                "them, or give --calibrate to each command."
            )
        return replace(
            fit.stored_in(self.card.without_people()),
            people={person or UNNAMED: fit.gains},
            median_gains=fit.gains,
            network_weight=fit.network_weight,
            calibration=fit.verdict,
            angle_calibration=fit.angles,
        )

    def trace(self, recording: Recording, person: str | None = None, tap: Tap | None = None) -> tuple[Trace, Fit]:
        """Trace `recording` with the gains of `person`, or of the one that its name gives. `tap` is `trace_of`'s."""
        model_input(recording, self.painter.encoding)  # a missing channel matters more than missing gains
        fit = self.fit_for(person or recording.person)
        trace = trace_of(recording, self.painter, fit.gains, tap, moments=fit.profile is not None)
        check_signal(trace, fit, self.painter.encoding, recording)
        return trace, fit

    def is_quick_live(self, person: str | None) -> bool:
        """Say whether its controller for `person` is faster than the signal comes."""
        return True

    @abstractmethod
    def analyse(self, recording: Recording, person: str | None = None) -> Analysis:
        """Find the motions in `recording`, with the fit of `person`, or of the one that its name gives."""

    @abstractmethod
    def controller(self, fit: Fit, signal: Signal, policy: Policy) -> StreamController:
        """Make a controller with a person's `fit`, for the source's `signal`, under a `policy`."""

    def _fit_before(self, person: str | None) -> Fit | None:
        """The calibration that `person` has been using, which may be the only one there is."""
        only = next(iter(self.calibrations.values())) if len(self.calibrations) == 1 else None
        return self.calibrations.get(person, only)

    def _verdict_before(self, person: str | None) -> Verdict | None:
        earlier = self._fit_before(person)
        return earlier.verdict if earlier else self.card.calibration

    def _gains_only(self, recordings: Sequence[Recording], whose: str) -> Fit:
        """With no labels nothing shows how the sensors lie, so they keep the order of the calibration before."""
        gains = calibration_gains(recordings, self.painter.encoding, self.card.median_gains)
        earlier = self._fit_before(recordings[0].person)
        if (before := earlier.gains if earlier else self.card.median_gains) and before.order:
            gains = Gains(gains.values[list(before.order)], gains.unit, before.order)
        saved = self._verdict_before(recordings[0].person)
        verdict = Verdict(motions=saved.motions if saved else None).unchecked(WITHOUT_LABELS)
        base = replace(earlier, is_average=False) if earlier else self.pipeline.fit.common(self.card, gains)
        return replace(base, gains=gains, whose=whose, bias=None, verdict=verdict, angles=AngleCalibration())

    def _fit(
        self,
        recordings: Sequence[Recording],
        events: Sequence[Sequence[Event] | None],
        whose: str,
        leave_out: Sequence[str],
    ) -> Fit:
        return self._gains_only(recordings, whose)

    def _with_angles(self, fit: Fit, recordings: Sequence[Recording], events: Sequence[Sequence[Event] | None]) -> Fit:
        return fit


def check_signal(trace: Trace, fit: Fit, encoding: Encoding, recording: Recording) -> None:
    """Warn of the dead channels and the dropouts in a recording's trace, and refuse one that is mostly dead.

    Args:
        trace: The trace.
        fit: The order of its channels.
        encoding: Their names, and the time of a tick.
        recording: What was traced.
    """
    dead = dead_channels(trace)
    names = ", ".join(np.array(encoding.channels)[dead[fit.gains.places]])
    if dead.sum() > len(dead) / 2:
        raise DataError(f"{recording.path} has no signal in {names}. Check the sensors, and record again.")
    if dead.any():
        log.warning(
            "%s has no signal in %s. Its motions come from the other channels, and are less sure.",
            recording.path,
            names,
        )
    if lost_s := long_gaps(missing_ticks(trace), encoding.tick_s).sum() * encoding.tick_s:
        log.warning("%s has %.1f s of dropouts, in which no motion is reported.", recording.path, lost_s)
