"""The engine of a fitted model: a profile and the decider, with no network. The detector's engine builds on it."""

import logging
import time
from collections.abc import Sequence
from dataclasses import replace

from emgvision.calibration.angles import AngleSitting, with_training_gains
from emgvision.calibration.labelled import LabelledSitting
from emgvision.calibration.verdict import drift
from emgvision.control.angles.stored import with_estimated_angles
from emgvision.control.controller import StreamController
from emgvision.control.fit import Fit
from emgvision.control.graph_controller import GraphController
from emgvision.control.rules import Policy
from emgvision.control.step import Signal
from emgvision.detection.column_reader import is_mostly_unknown
from emgvision.detection.found import Found
from emgvision.detection.window_votes import Votes
from emgvision.events import Event, only_motions
from emgvision.imaging.gains import calibration_gains
from emgvision.imaging.stack import Stack
from emgvision.imaging.trace import Gains, Trace, trace_of
from emgvision.recording import Recording
from emgvision.runtime.engine import Analysis, Engine

log = logging.getLogger(__name__)


class ProfileEngine(Engine):
    """Finds events, and gives commands, by the decider."""

    def analyse(self, recording: Recording, person: str | None = None) -> Analysis:
        trace, fit = self.trace(recording, person)
        began, card = time.perf_counter(), self.card
        no_votes = Votes(len(trace), len(card.classes), card.groups)
        found = self.pipeline.reader(trace, card, fit).events(no_votes, self.confidence)
        images = max(1.0, recording.duration_s / self.painter.encoding.window_s)
        timing = (0.0, 1000 * (time.perf_counter() - began) / images)
        self._warn_of_drift(found, fit, recording)
        events = with_estimated_angles(found.events, trace, self.painter, card)
        return Analysis(events, fit.whose, trace, [timing], found.scores, found.unknown)

    def controller(self, fit: Fit, signal: Signal, policy: Policy) -> StreamController:
        return GraphController(self.pipeline.step(self.card, fit, signal, policy))

    def _warn_of_drift(self, found: Found, fit: Fit, recording: Recording) -> None:
        if not (columns := found.columns) or fit.is_average:
            return
        is_unknown = columns.network_alone or is_mostly_unknown(len(found.events), len(found.unknown))
        change = drift(columns.rest, is_unknown, fit, self.painter.encoding.channels)
        if columns.network_alone:
            change = f"{change}. They are named by the network alone, which cannot tell unknown ones from motions"
        if change:
            log.warning(
                "%s does not look like %s: %s. Check the sensors, and calibrate again.",
                recording.path,
                fit.whose,
                change,
            )

    def _fit(
        self,
        recordings: Sequence[Recording],
        events: Sequence[Sequence[Event] | None],
        whose: str,
        leave_out: Sequence[str],
    ) -> Fit:
        notes = []
        if any(only_motions(own) for own in events if own):
            labelled = [recording for recording, own in zip(recordings, events, strict=True) if own is not None]
            labels = [own for own in events if own is not None]
            gains = calibration_gains(labelled, self.painter.encoding)
            traces = self._traces(labelled, gains)
            sitting = self._sitting(traces, labels, leave_out)
            if not (reason := sitting.why_unusable()):
                fitted, weight = self._fit_network(traces, gains, labels)
                if fitted is not gains:
                    sitting = self._sitting(self._traces(labelled, fitted), labels, leave_out)
                profile = sitting.profile(self.card.columns.combinations if self.card.columns else ())
                return Fit(fitted, whose, None, profile, sitting.verdict(profile), weight)
            notes.append(f"Its labels are not used, since {reason}. Check them with `emgvision label`.")
        fit = self._fit_without_labels(recordings, whose)
        return replace(fit, verdict=replace(fit.verdict, notes=(*notes, *fit.verdict.notes)))

    def _with_angles(self, fit: Fit, recordings: Sequence[Recording], events: Sequence[Sequence[Event] | None]) -> Fit:
        if not self.card.peaks:
            return fit
        fit = with_training_gains(self.card, fit, recordings[0].person)
        if not fit.verdict.used_labels:
            off = self.card.calibration.angles_off if self.card.calibration else self.card.angles_off
            return replace(fit, verdict=replace(fit.verdict, angles_off=off))
        labelled = [recording for recording, own in zip(recordings, events, strict=True) if own]
        moments = [trace.moments for trace in self._traces(labelled, fit.gains) if trace.moments is not None]
        return AngleSitting(self.card, fit, labelled, moments, [own for own in events if own]).fitted()

    def _traces(self, recordings: Sequence[Recording], gains: Gains) -> list[Trace]:
        return [trace_of(recording, Stack(self.painter.encoding), gains, moments=True) for recording in recordings]

    def _sitting(
        self, traces: Sequence[Trace], labels: Sequence[Sequence[Event]], leave_out: Sequence[str]
    ) -> LabelledSitting:
        return LabelledSitting(
            self.card, [trace.moments for trace in traces if trace.moments is not None], labels, leave_out
        )

    def _fit_network(
        self, traces: Sequence[Trace], gains: Gains, labels: Sequence[Sequence[Event]]
    ) -> tuple[Gains, float]:
        """The gains with which the model's networks best know a sitting, and how far they then do."""
        return gains, 0.0

    def _fit_without_labels(self, recordings: Sequence[Recording], whose: str) -> Fit:
        return self._gains_only(recordings, whose)
