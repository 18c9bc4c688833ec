"""Plays a stored recording through the live controller."""

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from emgvision.arrays import Array
from emgvision.control.rules import Policy
from emgvision.control.starting import controller_of
from emgvision.control.step import Signal
from emgvision.control.stream_controller import StreamController
from emgvision.data.joint_angles import angle_table, joint_angles
from emgvision.data.labels.labelled import Labelled
from emgvision.decision import Decision
from emgvision.events import Event
from emgvision.imaging.trace import model_input
from emgvision.model.model import Model
from emgvision.recording import Emg, Recording, unit_factor
from emgvision.studies.evaluation.commands import commands_of
from emgvision.studies.evaluation.tracking import Track
from emgvision.tags import SITTING

log = logging.getLogger(__name__)

_LONG_START_S = 5.0  # longer than one motion that a recording may begin in
_LONG_START_SHARE = 0.9
_LEAD_S = 2.0
_AT_ONCE_S = 0.25  # too soon after the start for a controller to have seen rest


class Replayed(NamedTuple):
    """What reached the joints.

    Attributes:
        commands: The runs of each motion.
        times_ms: The time of each decision, from its samples.
        track: The angles, for a model that gives them. At a stop they stay where they were.
        decisions: All the decisions.
    """

    commands: list[Event]
    times_ms: list[float]
    track: Track | None
    decisions: list[Decision]


def replay(
    model: Model,
    recording: Recording,
    person: str | None = None,
    listener: Callable[[StreamController, Decision], None] | None = None,
    stops_when_moved: bool = True,
    rest: Recording | None = None,
) -> Replayed:
    """Run the controller that `stream` runs.

    Args:
        model: The model.
        recording: What to play.
        person: Whose fit to use, in place of the one that the recording's name gives.
        listener: Gets each decision, with the controller that has just made it.
        stops_when_moved: With False, it goes on though the band seems to have turned.
        rest: Played first, and left out of the result. A controller starts only after a moment of rest.
    """
    emg, names = model_input(recording, model.painter.encoding), model.card.angle_channels
    signal = Signal(emg.rate_hz, emg.unit, emg.coarse, recording.path)
    controller = controller_of(
        model, model.fit_for(person or recording.person), signal, Policy(stops_when_moved=stops_when_moved)
    )
    decisions, times_ms = [], []
    lead = _lead(model, rest, emg) if rest else np.empty((len(emg.names), 0), np.float32)
    lead_s = lead.shape[1] / emg.rate_hz
    if lead_s:
        list(controller.push(lead))
    for piece in emg.pieces(round(emg.rate_hz)):
        began = time.perf_counter()
        for decision in controller.push(piece):
            decisions.append(replace(decision, t=decision.t - lead_s) if lead_s else decision)
            times_ms.append(1000 * (time.perf_counter() - began))
            if listener:
                listener(controller, decision)
            began = time.perf_counter()
    waited_s = controller.step_s * sum(one.state == "starting" for one in decisions)
    if waited_s > min(_LONG_START_S, _LONG_START_SHARE * recording.duration_s):
        log.warning(
            "Played live, %s commands nothing for its first %.0f s, since a controller starts only after a moment of "
            "rest. Its live figures are low for that. Begin each recording with two seconds of rest, or add a "
            "recording of rest alone.",
            recording.path.name,
            waited_s,
        )
    track = None
    if names and len(decisions) > 1:
        times_s, held, estimated = np.array([decision.t for decision in decisions]), [0.0] * len(names), []
        for decision in decisions:
            estimated.append(held := list(decision.angles_deg.values()) if decision.angles_deg else held)
        true = angle_table(joint_angles(recording, times_s), names, len(times_s))
        track = Track(recording.path.name, times_s, true, np.array(estimated))
    return Replayed(commands_of(decisions), times_ms, track, decisions)


def rest_before(item: Labelled, items: Sequence[Labelled]) -> Recording | None:
    """Where `item` begins in a motion, a recording of rest among `items`: the same person's, if any."""
    if not any(event.onset_s < _AT_ONCE_S for event in item.events):
        return None
    resting = [one for one in items if one.is_rest and one.person == item.person]
    resting.sort(key=lambda one: (one.tags.get(SITTING) != item.tags.get(SITTING), one.path.parent != item.path.parent))
    return resting[0].read() if resting else None


def _lead(model: Model, rest: Recording, emg: Emg) -> Array:
    """The end of `rest`, as samples that can go before those of `emg`; or none."""
    quiet = model_input(rest, model.painter.encoding)
    factor = unit_factor(quiet.unit, emg.unit) if np.isclose(quiet.rate_hz, emg.rate_hz, rtol=0.01) else None
    return quiet.read(max(0, len(quiet) - round(_LEAD_S * quiet.rate_hz)) if factor else len(quiet)) * (factor or 1)
