"""The engine of the detector itself, as against those of the baselines."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emgvision.data.model_card import person_key
from emgvision.data.verdict import Verdict
from emgvision.events import Event
from emgvision.imaging.calibration import calibration_gains, is_faint, only_rest
from emgvision.imaging.stack import COLUMN_TICKS
from emgvision.imaging.trace import Gains, Tracer, trace_of
from emgvision.recording import Recording
from emgvision.runtime.calibration.balance import biased, class_bias
from emgvision.runtime.calibration.fitting import CalibrationData
from emgvision.runtime.calibration.verdict import drift
from emgvision.runtime.control.base import Decider
from emgvision.runtime.control.graph_decider import GraphDecider
from emgvision.runtime.control.live_scores import BoxFollower
from emgvision.runtime.control.rules import Policy
from emgvision.runtime.control.step import Signal, Step
from emgvision.runtime.control.window_decider import WindowDecider
from emgvision.runtime.detection.scanning import Found, find_events, missing_ticks
from emgvision.runtime.engine import WITHOUT_LABELS, Analysis, Engine, Fit
from emgvision.runtime.network import OnnxNetwork

log = logging.getLogger(__name__)

_QUIETEST_PERCENT = 10
_ANY_MOTION = 0.2
_COARSE_HOP_PX = 112


class DetectorEngine(Engine):
    """Runs `network`, and reports the events that score at least `confidence`."""

    def __init__(self, network: OnnxNetwork, confidence: float | None = None) -> None:
        super().__init__(network.path, network.card, confidence)
        self.network = network

    def analyse(self, recording: Recording, person: str | None = None) -> Analysis:
        trace, fit = self.trace(recording, person)
        found = find_events(trace, self.painter, biased(self.network, fit.bias), self.confidence, profile=fit.profile)
        timings = [(window.start_tick * self.painter.encoding.tick_s, window.milliseconds) for window in found.windows]
        self._warn_of_drift(found, fit, recording)
        angles_deg = {}
        if found.columns and found.columns.angles_deg is not None:
            is_missing = missing_ticks(trace)[COLUMN_TICKS - 1 :: COLUMN_TICKS, None]
            curves = np.where(is_missing, np.nan, found.columns.angles_deg).T
            angles_deg = dict(zip(self.card.angle_channels, curves, strict=False))
        return Analysis(found.events, fit.whose, trace, timings, found.scores, found.unknown, angles_deg)

    def decider(self, fit: Fit, signal: Signal, policy: Policy) -> Decider:
        if fit.profile:
            return GraphDecider(Step(self.card, fit.gains, fit.profile, fit.verdict, signal, policy))
        self.painter.encoding.check_rate(signal.rate_hz, signal.label)
        tracer = Tracer(self.painter, signal.rate_hz, fit.gains.for_unit(signal.unit, signal.label), signal.coarse)
        follower = BoxFollower(tracer, self.painter, biased(self.network, fit.bias))
        return WindowDecider(self.card, fit.gains, follower, signal, policy)

    def _warn_of_drift(self, found: Found, fit: Fit, recording: Recording) -> None:
        if not found.columns or not fit.profile:
            return
        columns, rest = found.columns, found.columns.rest
        if rest is None and columns.network_alone and not np.isnan(columns.features).all():
            rest = np.nanpercentile(columns.features, _QUIETEST_PERCENT, axis=0)  # rest so high that all seems to move
        change = drift(rest, columns.network_alone, fit.profile, fit.sensor_names(self.painter.encoding))
        if columns.network_alone:
            change = f"{change}. They are named by the network alone, which cannot tell unknown ones from motions"
        if change:
            log.warning(
                "%s does not look like %s: %s. Check the sensors, and calibrate again.",
                recording.path,
                fit.whose,
                change,
            )

    def _fit(self, recordings: Sequence[Recording], events: Sequence[Sequence[Event] | None], whose: str) -> Fit:
        reference = self.card.profile_of(recordings[0].person)
        labelled = [(recording, own) for recording, own in zip(recordings, events, strict=True) if own is not None]
        notes = []
        if reference and any(own for _, own in labelled):
            with_labels, labels = [recording for recording, _ in labelled], [own for _, own in labelled]
            sitting = CalibrationData(self.card, with_labels, calibration_gains(with_labels, self.painter.encoding))
            if not (misfit := sitting.misfit(labels)):
                gains, profile, verdict = sitting.with_labels(labels, reference)
                return Fit(gains, whose, None, profile, verdict)
            notes.append(f"Its labels are not used, since {misfit}. Check them with `emgvision label`.")
        elif any(own for _, own in labelled):
            log.info("%s has no column head, so the calibration's labels are not used.", self.path)
        fit = self._fit_without_labels(recordings, whose)
        return fit._replace(verdict=replace(fit.verdict, notes=(*notes, *fit.verdict.notes)))

    def _fit_without_labels(self, recordings: Sequence[Recording], whose: str) -> Fit:
        fit = self._gains_only(recordings, whose)
        if reference := self.card.profile_of(recordings[0].person):
            if len(set(self.card.groups)) > 1:  # how often each motion comes is anybody's guess
                self._refuse_fidgets(recordings, fit.gains)
                return fit
            sitting = CalibrationData(self.card, recordings, fit.gains)
            movements = [
                find_events(trace, self.painter, self.network, _ANY_MOTION, _COARSE_HOP_PX).events
                for trace in sitting.traces
            ]
            self._refuse_fidgets(recordings, fit.gains)
            if calibration := sitting.without_labels(movements, reference):
                return Fit(
                    calibration.gains, whose, None, calibration.profile, calibration.verdict.unchecked(WITHOUT_LABELS)
                )
        else:
            traces = (trace_of(recording, self.painter, fit.gains) for recording in recordings)
            if (bias := class_bias(traces, self.painter, self.network)) is not None:
                return fit._replace(bias=bias)
            self._refuse_fidgets(recordings, fit.gains)
        problem = (
            "It does not seem to hold every motion about equally often, so its gains may be off. Label it, or record "
            f"each of: {', '.join(self.card.classes)}."
        )
        return fit._replace(verdict=Verdict((problem,)))

    def _refuse_fidgets(self, recordings: Sequence[Recording], gains: Gains) -> None:
        """Slight movements can stand well out of rest. But they are faint, and at the usual gains none is a motion."""
        usual = self.card.people.get(person_key(recordings[0].person), self.card.median_gains)
        if usual and is_faint(gains, usual):
            traces = (trace_of(recording, self.painter, usual) for recording in recordings)
            if not any(find_events(trace, self.painter, self.network).events for trace in traces):
                raise only_rest(recordings[0].path)
