"""An open model, with its calibrations: what every command works with."""

import copy
import json
import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from emgvision.data.labels.labelled import calibration_labels, given_events
from emgvision.errors import DataError, ModelError, SettingsError
from emgvision.events import Event
from emgvision.imaging.trace import (
    Painter,
    Tap,
    Trace,
    dead_channels,
    missing_ticks,
    model_input,
    painter_for,
    trace_of,
)
from emgvision.model.baseline import FEATURES_INPUT, Baseline
from emgvision.model.boxes.network import Network, OnnxNetwork
from emgvision.model.boxes.votes import CONFIDENCE, long_gaps
from emgvision.model.card import FITTED, UNNAMED, Card, has_no_boxes, person_key, with_ranges
from emgvision.model.decider.network import decider_of
from emgvision.model.files import (
    METADATA_KEY,
    card_json,
    check_model_path,
    locate_model,
    open_session,
    read_card,
    read_metadata,
    write_model,
)
from emgvision.model.fit import Fit
from emgvision.model.fitting.person import calibrated
from emgvision.model.graphs.onnx_bytes import with_metadata
from emgvision.model.graphs.pooled_stem import POOLED_KEY, pooled_graph_of
from emgvision.model.verdict import Verdict, log_verdict
from emgvision.recording import Recording

if TYPE_CHECKING:
    from emgvision.control.step import Step
    from emgvision.detection.reader import EventReader

log = logging.getLogger(__name__)


class OlderParts(NamedTuple):
    """What runs a model that has a column head, in place of today's classes."""

    reader: "type[EventReader]"
    step: "type[Step]"


@dataclass(eq=False)
class Model:
    """Every model has a card. With nothing else it is a fitted one, whose decider does all the work.

    Attributes:
        path: Its file.
        card: Its card, with the sensors of the present calibration.
        confidence: The least score of an event.
        boxes: The box network of a trained model.
        baseline: The classifier of a baseline.
        older: What the loader gives a model of an earlier release.
        calibrations: The fit of each person that it was calibrated on since it was opened.
    """

    path: Path
    card: Card
    confidence: float = CONFIDENCE
    boxes: OnnxNetwork | None = None
    baseline: Baseline | None = None
    older: OlderParts | None = None
    calibrations: dict[str | None, Fit] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._stored_encoding = self.card.encoding
        self._painter: Painter | None = None

    @property
    def painter(self) -> Painter:
        if self._painter is None or self._painter.encoding is not self.card.encoding:
            self._painter = painter_for(self.card.signal_encoding(self.path))
        return self._painter

    def needed_boxes(self, what: str) -> OnnxNetwork:
        """The box network. A model with none is refused, since `what` needs one."""
        if self.baseline:
            raise ModelError(
                f"{self.path} is a baseline, which has no boxes, and {what} needs them. Give a trained model."
            )
        if not self.boxes:
            raise has_no_boxes(self.path, what)
        return self.boxes

    def image_network(self) -> Network:
        """The box network, for image files."""
        network = copy.copy(self.needed_boxes("reading an image"))
        network.shrink = 1  # a file has all its pixels already
        return network

    def rename_channels(self, names: Sequence[str]) -> None:
        """Call the model's channels by these names, in order, as the sensors of a new calibration are called."""
        self._stored_encoding = replace(self.painter.encoding, channels=tuple(names), sensors=())
        self.card = replace(self.card, encoding=self._stored_encoding)

    def calibrate(
        self,
        recordings: Iterable[Recording],
        *,
        labels: bool | Sequence[Sequence[Event]] = True,
        leave_out: Sequence[str] = (),
        gains_only: bool = False,
    ) -> Verdict:
        """Give each person among the recordings a fit of their own. Log the verdict on them all, and return it.

        Args:
            recordings: Recordings of every motion.
            labels: Each recording's events; or True, for the tables that lie beside them; or False, for none.
            leave_out: Motions whose labelled repetitions are not used, and that are never commanded.
            gains_only: Take nothing but the gains, as a baseline always does.
        """
        recordings, takes_profile = list(recordings), not (gains_only or self.baseline)
        events: Sequence[Sequence[Event] | None] = [None] * len(recordings)
        if labels is not False:
            given = (
                calibration_labels(recordings, self.card.classes)
                if labels is True
                else given_events(labels, recordings)
            )
            events = given if takes_profile else events
        people = dict.fromkeys(recording.person for recording in recordings)
        # A calibration holds for the sensors that it was made with, so from now on those are the ones to read.
        if len(people) == 1:
            self.card = replace(self.card, encoding=self.painter.encoding.made_with(recordings))
        elif not people:
            self.card = replace(self.card, encoding=self._stored_encoding)
        fits = {}
        for person in people:
            theirs, own = zip(
                *(pair for pair in zip(recordings, events, strict=True) if pair[0].person == person), strict=True
            )
            self.card.signal_encoding(self.path)
            boxes = self.boxes if takes_profile else None
            fit = calibrated(self.card, boxes, theirs, own, self._calibration_of(person), leave_out)
            if leave_out and not fit.verdict.used_labels:
                raise SettingsError(f"--leave-out needs labels that fit {theirs[0].path}. Label it, or leave that out.")
            if not gains_only:
                log_verdict(fit.verdict, theirs[0].path)
            fits[person] = replace(fit, whose=f"the calibration of {person}" if person else "the calibration")
        self.calibrations = fits
        return Verdict.of_all([fit.verdict for fit in fits.values()])

    def fit_for(self, person: str | None) -> Fit:
        """This person's calibration, or else what the model has stored."""
        person = person_key(person) or None
        if not self.calibrations:
            self.card.signal_encoding(self.path)
            if saved := self.card.calibration:
                for problem in saved.verdict.problems:
                    log.warning(
                        "%s was saved from a calibration that is %s. %s", self.path, saved.verdict.grade, problem
                    )
            return self.card.fit_for(person)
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
        """The one person whom the model knows, for a source that does not say whose it is."""
        return next(iter(self.card.people)) if len(self.card.people) == 1 and not self.calibrations else None

    def calibrated_card(self) -> Card:
        """A card that holds the present calibration in place of the people of the training."""
        if len(self.calibrations) != 1:
            raise DataError(
                f"A saved calibration is one person's, and there are {len(self.calibrations)}. Calibrate on one."
            )
        ((person, fit),) = self.calibrations.items()
        if not fit.has_profile:
            raise DataError(
                f"{self.path} has no profile, so it can hold only a calibration on labelled recordings. Label them, or "
                "give --calibrate to each command."
            )
        return replace(self.card, people={person or UNNAMED: fit}, average=None, decider=decider_of(self.card))

    def trace(self, recording: Recording, person: str | None = None, tap: Tap | None = None) -> tuple[Trace, Fit]:
        """Trace a recording with the fit of `person`, or of the one that its name gives. `tap` is `trace_of`'s.

        It warns of dead channels and dropouts, and refuses a recording that is mostly dead.
        """
        encoding = self.painter.encoding
        model_input(recording, encoding)  # a missing channel matters more than missing gains
        fit = self.fit_for(person or recording.person)
        trace = trace_of(
            recording, encoding, fit.gains, tap, moments=fit.profile is not None, correlates=bool(self.card.older)
        )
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
        return trace, fit

    def _calibration_of(self, person: str | None) -> Fit | None:
        """The one that this person has been using, which may be the only one there is, or the saved one."""
        only = next(iter(self.calibrations.values())) if len(self.calibrations) == 1 else None
        return self.calibrations.get(person, only) or self.card.calibration


def open_model(
    weights: str | os.PathLike[str],
    confidence: float | None = None,
    threads: int = 1,
    ranges_deg: Mapping[str, float] | None = None,
) -> Model:
    """Open a file, a run folder or a shipped name, with the least `confidence` of an event and the user's ranges."""
    path = locate_model(weights)
    if path.suffix == ".pt":
        raise ModelError(
            f"{path} is a training checkpoint. Give the run's folder, or make an ONNX model of it with `emgvision "
            "export`."
        )
    return model_of(path, path, confidence, threads, ranges_deg)


def model_of(
    path: Path,
    source: Path | bytes,
    confidence: float | None = None,
    threads: int = 1,
    ranges_deg: Mapping[str, float] | None = None,
) -> Model:
    """Open a file or its bytes, under the name `path`."""
    if confidence is not None and not 0 < confidence < 1:
        raise SettingsError(f"--confidence is {confidence:g}. Give a value between 0 and 1.")
    session = open_session(source, threads)
    if "emg" in (tensor.name for tensor in session.get_inputs()):
        raise ModelError(f"{path} reads raw samples, and is made for a controller. Give the run's model.onnx.")
    card = with_ranges(read_card(read_metadata(session, path), path), ranges_deg or {})
    model = Model(path, card, confidence or CONFIDENCE)
    if card.input == FEATURES_INPUT:
        model.baseline, model.confidence = Baseline(path, session, card), confidence or 0.0
    elif card.input != FITTED:
        content = source.read_bytes() if isinstance(source, Path) else source
        packed = session.get_modelmeta().custom_metadata_map.get(POOLED_KEY, "")
        model.boxes = OnnxNetwork(path, session, card, pooled_graph_of(packed, content, path))
    if card.older:
        from emgvision.legacy.models.parts import HEAD_PARTS

        model.older = HEAD_PARTS
    return model


def save_calibrated(model: Model, path: Path) -> None:
    check_model_path(path)
    write_model(path, calibrated_file(model))


def calibrated_file(model: Model) -> bytes:
    """A copy of the model's file, that holds its present calibration."""
    return with_metadata(model.path.read_bytes(), {METADATA_KEY: json.dumps(card_json(model.calibrated_card()))})
