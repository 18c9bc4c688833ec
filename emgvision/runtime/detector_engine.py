"""The engine of the detector itself, as against those of the baselines."""

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emgvision.calibration.network_fit import KNOWS_SITTING, NetworkView
from emgvision.cards.card import FITTED, has_no_boxes, person_key
from emgvision.cards.verdict import Verdict
from emgvision.control.controller import StreamController
from emgvision.control.fit import Fit
from emgvision.control.rules import Policy
from emgvision.control.step import Signal
from emgvision.control.window_controller import WindowController
from emgvision.detection.class_bias import biased, class_bias
from emgvision.detection.live_boxes import BoxFollower
from emgvision.detection.network import Network, OnnxNetwork
from emgvision.detection.scanning import find_events
from emgvision.errors import ModelError
from emgvision.events import Event
from emgvision.imaging.gains import is_faint, only_rest
from emgvision.imaging.stack import COLUMN_TICKS
from emgvision.imaging.trace import Gains, Trace, TraceBuilder, missing_ticks, trace_of
from emgvision.recording import Recording
from emgvision.runtime.engine import Analysis, Engine, Pipeline
from emgvision.runtime.profile_engine import ProfileEngine

_ANY_MOTION = 0.2
_COARSE_HOP_PX = 112


class DetectorEngine(ProfileEngine):
    """Runs `network` in a `pipeline`, and reports the events that score at least `confidence`.

    Attributes:
        needs_order: Whether a labelled calibration searches for the order in which the networks learned the sensors.
            The decider takes any order, so only the angles need that, and a graph that has nothing but the boxes.
    """

    def __init__(self, network: OnnxNetwork, confidence: float | None = None, pipeline: Pipeline | None = None) -> None:
        super().__init__(network.path, network.card, confidence, pipeline)
        self.network, self.needs_order = network, bool(network.card.mean_angles_deg or network.card.angle_channels)

    def analyse(self, recording: Recording, person: str | None = None) -> Analysis:
        trace, fit = self.trace(recording, person)
        network, reader = biased(self.network, fit.bias), self.pipeline.reader
        found = find_events(trace, self.painter, network, self.confidence, fit=fit, reader=reader)
        timings = [(window.start_tick * self.painter.encoding.tick_s, window.milliseconds) for window in found.windows]
        self._warn_of_drift(found, fit, recording)
        angles_deg = {}
        if found.angles_deg is not None:
            is_missing = missing_ticks(trace)[COLUMN_TICKS - 1 :: COLUMN_TICKS, None]
            curves = np.where(is_missing, np.nan, found.angles_deg).T
            angles_deg = dict(zip(self.card.angle_channels, curves, strict=True))
        return Analysis(found.events, fit.whose, trace, timings, found.scores, found.unknown, angles_deg)

    def is_quick_live(self, person: str | None) -> bool:
        return self.network.shrink > 1 or self.fit_for(person).has_profile  # else each step reads 448 px

    def controller(self, fit: Fit, signal: Signal, policy: Policy) -> StreamController:
        if fit.has_profile:
            return super().controller(fit, signal, policy)
        self.painter.encoding.check_rate(signal.rate_hz, signal.label)
        tracer = TraceBuilder(
            self.painter, signal.rate_hz, fit.gains.for_unit(signal.unit, signal.label), signal.coarse
        )
        follower = BoxFollower(tracer, self.painter, biased(self.network, fit.bias))
        return WindowController(self.card, fit.gains, follower, signal, policy)

    def _fit_network(
        self, traces: Sequence[Trace], gains: Gains, labels: Sequence[Sequence[Event]]
    ) -> tuple[Gains, float]:
        if not self.card.columns:
            return gains, 0.0
        fitted = NetworkView(self.card, traces, gains).with_labels(labels, reorders=self.needs_order)
        return fitted.gains, fitted.agreement**2

    def _fit(
        self,
        recordings: Sequence[Recording],
        events: Sequence[Sequence[Event] | None],
        whose: str,
        leave_out: Sequence[str],
    ) -> Fit:
        fit, notes = super()._fit(recordings, events, whose, leave_out), []
        if fit.gains.order:
            order = ", ".join(self.painter.encoding.channels[channel] for channel in fit.gains.order)
            notes.append(f"The sensors lie otherwise than in training, and are read in the order {order}.")
        return replace(fit, verdict=replace(fit.verdict, notes=(*fit.verdict.notes, *notes)))

    def _fit_without_labels(self, recordings: Sequence[Recording], whose: str) -> Fit:
        fit = self._gains_only(recordings, whose)
        if not self.card.columns:
            traces = (trace_of(recording, self.painter, fit.gains) for recording in recordings)
            if (bias := class_bias(traces, self.painter, self.network)) is not None:
                return replace(fit, bias=bias)
        self._refuse_fidgets(recordings, fit.gains)
        # Motions that may come together need not come equally often; and a network that is lost can name none.
        if self.card.columns and (len(set(self.card.groups)) > 1 or fit.network_weight < KNOWS_SITTING**2):
            return fit
        if self.card.columns and (named := self._fit_to_own_names(recordings, fit)):
            return named
        problem = (
            "It does not seem to hold every motion about equally often, so its gains may be off. Label it, or record "
            f"each of: {', '.join(self.card.classes)}."
        )
        return replace(fit, verdict=Verdict((problem,)))

    def _fit_to_own_names(self, recordings: Sequence[Recording], fit: Fit) -> Fit | None:
        """The network names the movements, and the profile is fitted to those names. They prove nothing."""
        traces = self._traces(recordings, fit.gains)
        movements = [find_events(one, self.painter, self.network, _ANY_MOTION, _COARSE_HOP_PX).events for one in traces]
        if not (named := NetworkView(self.card, traces, fit.gains).without_labels(movements)):
            return None
        (gains, agreement), labels = named
        before = self._verdict_before(recordings[0].person)
        sitting = self._sitting(traces, labels, before.left_out if before else ())
        if not sitting.has_motions:
            return None
        profile = sitting.profile()
        motions = tuple(self.card.classes[labels[0]] for labels in profile.combinations)
        return Fit(gains, fit.whose, None, profile, replace(fit.verdict, motions=motions), agreement**2)

    def _refuse_fidgets(self, recordings: Sequence[Recording], gains: Gains) -> None:
        """Slight movements can stand well out of rest. But they are faint, and at the usual gains none is a motion."""
        usual = self.card.people.get(person_key(recordings[0].person), self.card.median_gains)
        if usual and is_faint(gains, usual):
            traces = (trace_of(recording, self.painter, usual) for recording in recordings)
            if not any(find_events(trace, self.painter, self.network).events for trace in traces):
                raise only_rest(recordings[0].path)


def image_network(engine: Engine) -> Network:
    """Give the network of `engine` for image files, and refuse a model with no boxes."""
    if engine.card.input == FITTED:
        raise has_no_boxes(engine.path, "reading an image")
    if not isinstance(engine, DetectorEngine):
        raise ModelError(f"{engine.path} is a baseline, which reads recordings and not images. Give it recordings.")
    network = copy.copy(engine.network)
    network.shrink = 1  # a file has all its pixels already
    return network
