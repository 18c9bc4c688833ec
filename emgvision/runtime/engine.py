"""A model together with a person's gains: what the commands work with."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from emgvision.arrays import Array
from emgvision.data.model_card import Card, person_key
from emgvision.errors import DataError, SettingsError
from emgvision.events import Event
from emgvision.imaging.calibration import block_power, is_faint, measure_gains, only_rest, raw_power
from emgvision.imaging.settings import Encoding
from emgvision.imaging.trace import Gains, Painter, Trace, Tracer, model_input, painter_for, trace_of
from emgvision.recording import Recording
from emgvision.runtime.calibration.balance import biased, class_bias
from emgvision.runtime.control.live_scores import BoxFollower, Follower
from emgvision.runtime.detection.scanning import dead_channels, find_events, missing_ticks
from emgvision.runtime.detection.window_votes import CONFIDENCE, long_gaps
from emgvision.runtime.network import OnnxNetwork
from emgvision.units import unit_factor

log = logging.getLogger(__name__)


class Fit(NamedTuple):
    """How a model is fitted to a person. `whose` says where the gains came from."""

    gains: Gains
    whose: str
    bias: Array | None = None


@dataclass(frozen=True, eq=False)
class Analysis:
    """A recording's events, and what lay behind them.

    `timings` has each image's start in seconds and its time in ms. `scores` is [ticks, classes].
    """

    events: list[Event]
    whose_gains: str
    trace: Trace
    timings: list[tuple[float, float]]
    scores: Array


class Engine(ABC):
    def __init__(self, path: Path, card: Card, confidence: float | None) -> None:
        if confidence is not None and not 0 < confidence < 1:
            raise SettingsError(f"--confidence is {confidence:g}. Give a value between 0 and 1.")
        self.path, self.card, self.confidence = path, card, confidence or CONFIDENCE
        self._calibrated: dict[str | None, Fit] = {}

    @cached_property
    def painter(self) -> Painter:
        return painter_for(self.card.signal_encoding(self.path))

    def calibrate(self, recordings: Iterable[Recording], *, balance: bool = True) -> None:
        """Each person among the recordings gets a fit of their own."""
        people: dict[str | None, list[Recording]] = {}
        for recording in recordings:
            people.setdefault(recording.person, []).append(recording)
        self._calibrated = {}
        for person, own in people.items():
            gains = calibration_gains(own, self.painter.encoding, self.card.median_gains)
            whose = f"the calibration of {person}" if person else "the calibration"
            self._calibrated[person] = Fit(gains, whose, self._class_bias(own, gains) if balance else None)

    def fit_for(self, person: str | None) -> Fit:
        person = person_key(person) or None
        if not self._calibrated:
            self.card.signal_encoding(self.path)
            return Fit(*self.card.gains_of(person))
        if person in self._calibrated:
            return self._calibrated[person]
        if len(self._calibrated) == 1:
            ((owner, fit),) = self._calibrated.items()
            if owner and person:
                log.warning("The calibration is of %s, and is used for %s.", owner, person)
            return fit
        raise DataError(
            f"The calibration holds several people ({', '.join(map(str, self._calibrated))}), and not "
            f"{person or 'this unnamed one'}. Calibrate on this person's own recordings, or give --person."
        )

    def trace(self, recording: Recording, person: str | None = None) -> tuple[Trace, Fit]:
        recording.emg_channels(self.painter.encoding.channels)  # a missing channel matters more than missing gains
        fit = self.fit_for(person or recording.person)
        trace = trace_of(recording, self.painter, fit.gains)
        _check_signal(trace, self.painter.encoding, recording)
        return trace, fit

    @abstractmethod
    def analyse(self, recording: Recording, person: str | None = None) -> Analysis: ...

    @abstractmethod
    def follower(self, rate_hz: float, gains: Array, coarse: bool, bias: Array | None) -> Follower:
        """`gains` are for the source's own unit."""

    def _class_bias(self, recordings: Sequence[Recording], gains: Gains) -> Array | None:
        return None


class DetectorEngine(Engine):
    def __init__(self, network: OnnxNetwork, confidence: float | None = None) -> None:
        super().__init__(network.path, network.card, confidence)
        self.network = network

    def analyse(self, recording: Recording, person: str | None = None) -> Analysis:
        trace, fit = self.trace(recording, person)
        events, windows, scores = find_events(trace, self.painter, biased(self.network, fit.bias), self.confidence)
        timings = [(window.start_tick * self.painter.encoding.tick_s, window.milliseconds) for window in windows]
        return Analysis(events, fit.whose, trace, timings, scores)

    def follower(self, rate_hz: float, gains: Array, coarse: bool, bias: Array | None) -> Follower:
        return BoxFollower(Tracer(self.painter, rate_hz, gains, coarse), self.painter, biased(self.network, bias))

    def _class_bias(self, recordings: Sequence[Recording], gains: Gains) -> Array | None:
        bias = class_bias(
            (trace_of(recording, self.painter, gains) for recording in recordings), self.painter, self.network
        )
        if bias is None:
            self._refuse_fidgets(recordings, gains)
            log.warning(
                "The calibration (%s) does not seem to hold every motion about equally often, so its gains may be off. "
                "The motions are: %s.",
                recordings[0].path,
                ", ".join(self.card.classes),
            )
        return bias

    def _refuse_fidgets(self, recordings: Sequence[Recording], gains: Gains) -> None:
        """Slight movements can stand well out of rest. But they are faint, and at the usual gains none is a motion."""
        usual = self.card.people.get(person_key(recordings[0].person), self.card.median_gains)
        if usual and is_faint(gains, usual):
            traces = (trace_of(recording, self.painter, usual) for recording in recordings)
            if not any(find_events(trace, self.painter, self.network)[0] for trace in traces):
                raise only_rest(recordings[0].path)


def calibration_gains(recordings: Sequence[Recording], encoding: Encoding, usual: Gains | None = None) -> Gains:
    """They are in the recordings' own unit where that does not convert to the model's."""
    unit = model_input(recordings[0], encoding).unit
    own = encoding if unit_factor(unit, encoding.unit) else replace(encoding, unit=unit)
    blocks = np.concatenate([block_power(raw_power(recording, own), own.tick_s) for recording in recordings])
    more = f" (with {len(recordings) - 1} more)" if len(recordings) > 1 else ""
    return measure_gains(blocks, own, f"{recordings[0].path}{more}", usual=usual)


def _check_signal(trace: Trace, encoding: Encoding, recording: Recording) -> None:
    dead = dead_channels(trace)
    names = ", ".join(np.array(encoding.channels)[dead])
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
