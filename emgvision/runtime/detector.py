"""The public detector."""

import logging
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from emgvision.errors import DataError, SettingsError
from emgvision.events import Event, class_index
from emgvision.imaging.calibration import block_power, measure_gains, raw_power
from emgvision.imaging.settings import Encoding
from emgvision.imaging.trace import Gains, Painter, Trace, model_input, painter_for, trace_of
from emgvision.recording import Recording
from emgvision.runtime.card import Card, person_key
from emgvision.runtime.joining import CONFIDENCE, long_gaps
from emgvision.runtime.network import OnnxNetwork
from emgvision.runtime.scanning import dead_channels, find_events
from emgvision.units import unit_factor

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Analysis:
    """A recording's events, and what lay behind them. `timings` has each image's start in seconds and time in ms."""

    events: list[Event]
    whose_gains: str
    trace: Trace
    timings: list[tuple[float, float]]


class Engine:
    """A model and a person's gains: what the commands work with. `Detector` is its public face."""

    def __init__(
        self,
        weights: str | os.PathLike[str],
        confidence: float = CONFIDENCE,
        threads: int = 1,
        ranges_deg: Mapping[str, float] | None = None,
    ) -> None:
        if not 0 < confidence < 1:
            raise SettingsError(f"--confidence is {confidence:g}. Give a value between 0 and 1.")
        self.network = OnnxNetwork(weights, threads)
        self.network.card = with_ranges(self.network.card, ranges_deg or {})
        self.card, self.path = self.network.card, self.network.path
        self.confidence = confidence
        self._calibrated: dict[str | None, Gains] = {}

    @cached_property
    def painter(self) -> Painter:
        return painter_for(self.card.signal_encoding(self.network.path))

    def calibrate(self, recordings: Iterable[Recording]) -> None:
        self._calibrated = calibrate(recordings, self.painter.encoding)

    def gains_for(self, person: str | None) -> tuple[Gains, str]:
        if not self._calibrated:
            return self.card.gains_of(person)
        if person in self._calibrated:
            return self._calibrated[person], f"the calibration of {person}" if person else "the calibration"
        if len(self._calibrated) == 1:
            ((owner, gains),) = self._calibrated.items()
            if owner and person:
                log.warning("The calibration is of %s, and is used for %s.", owner, person)
            return gains, "the calibration"
        raise DataError(
            f"The calibration holds several people ({', '.join(map(str, self._calibrated))}), and not "
            f"{person or 'this unnamed one'}. Calibrate on this person's own recordings, or give --person."
        )

    def trace(self, recording: Recording, person: str | None = None) -> tuple[Trace, str]:
        """The trace, and whose gains it has."""
        recording.emg_channels(self.painter.encoding.channels)  # a missing channel matters more than missing gains
        gains, whose = self.gains_for(person_key(person) or recording.person)
        trace = trace_of(recording, self.painter, gains)
        _check_signal(trace, self.painter.encoding, recording)
        return trace, whose

    def analyse(self, recording: Recording, person: str | None = None) -> Analysis:
        painter, (trace, whose) = self.painter, self.trace(recording, person)
        events, windows = find_events(trace, painter, self.network, self.confidence)
        return Analysis(
            events, whose, trace, [(w.start_tick * painter.encoding.tick_s, w.milliseconds) for w in windows]
        )


class Detector:
    """Finds motions in recordings.

    `weights` is an ONNX file, a run folder or the name of a shipped model. Events that score under `confidence`
    are left out.
    """

    def __init__(self, weights: str | os.PathLike[str], *, confidence: float = CONFIDENCE, threads: int = 1) -> None:
        self._engine = Engine(weights, confidence, threads)

    @property
    def classes(self) -> tuple[str, ...]:
        return self._engine.card.classes

    def calibrate(self, *recordings: Recording) -> None:
        """Take gains from a person's recordings of every motion. They need no labels."""
        self._engine.calibrate(recordings)

    def detect(self, recording: Recording, *, person: str | None = None) -> list[Event]:
        """The events, in order. `person` stands in for the `sub-…` of the file's name."""
        return self._engine.analyse(recording, person).events


def calibrate(recordings: Iterable[Recording], encoding: Encoding) -> dict[str | None, Gains]:
    """Each person's gains. They are in the recordings' own unit where it does not convert to the model's."""
    blocks: dict[str | None, list[tuple[Recording, np.ndarray]]] = {}
    own: Encoding | None = None
    for recording in recordings:
        if own is None:
            unit = model_input(recording, encoding).unit
            own = encoding if unit_factor(unit, encoding.unit) else replace(encoding, unit=unit)
        power = block_power(raw_power(recording, own), own.tick_s)
        blocks.setdefault(recording.person, []).append((replace(recording, channels=()), power))
    gains = {}
    for person, parts in blocks.items():
        assert own is not None
        source = f"{parts[0][0].path}" + (f" (with {len(parts) - 1} more)" if len(parts) > 1 else "")
        gains[person] = measure_gains(np.concatenate([power for _, power in parts]), own, source)
    return gains


def with_ranges(card: Card, ranges_deg: Mapping[str, float]) -> Card:
    index = class_index(card.classes)
    for motion, angle in ranges_deg.items():
        if motion.casefold() not in index or not 0 < angle <= 360:
            raise SettingsError(
                f'--ranges has "{motion}={angle:g}". Give 0 to 360 degrees for any of: {", ".join(card.classes)}.'
            )
    given = {card.classes[index[motion.casefold()]]: angle for motion, angle in ranges_deg.items()}
    return replace(card, ranges_deg={**card.ranges_deg, **given})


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
    if lost_s := long_gaps(trace.missing[:, ~dead].any(axis=1), encoding.tick_s).sum() * encoding.tick_s:
        log.warning("%s has %.1f s of dropouts, in which no motion is reported.", recording.path, lost_s)
