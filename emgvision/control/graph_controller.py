"""Runs the step graph on samples that come in chunks of any size."""

import hashlib
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np

from emgvision.arrays import Array
from emgvision.control.gaps import IS_GAP
from emgvision.control.memory import FEATURES, pieces_of
from emgvision.control.new_rest import IS_TAKING, NEW_REST
from emgvision.control.safety import interrupt
from emgvision.control.step import Step
from emgvision.control.stream_controller import StreamController
from emgvision.control.turn_watch import HAS_TURNED
from emgvision.decision import OK, STATES, WAITING, Decision, Motion
from emgvision.model.card import Card
from emgvision.model.files import open_session


class GraphController(StreamController):
    """It runs the very graph that `export --input stream` writes of `step`."""

    def __init__(self, step: Step) -> None:
        super().__init__(step.gains, step.signal)
        self.step, self._card, self.step_s, graph = step, step.card, step.step_s, step.graph()
        self._session, self.graph_sha256 = open_session(graph, optimised=False), hashlib.sha256(graph).hexdigest()
        self._names = [output.name for output in self._session.get_outputs()]
        self._rest_places = (
            np.append(step.places[IS_TAKING], step.places[NEW_REST]) if NEW_REST in step.places else None
        )
        self._state, self._waiting, self._steps = self.step.first_state(), self.step.no_samples()[:, :0], 0

    @property
    def features(self) -> Array:
        return self._state[self.step.places[FEATURES]]

    @property
    def sensors_have_moved(self) -> bool:
        return bool(self._state[self.step.places[HAS_TURNED]].item())

    @property
    def new_rest(self) -> Array | None:
        return None if self._rest_places is None else self._state[self._rest_places]

    def take_rest(self) -> None:
        if self._rest_places is None:
            super().take_rest()
        self._state[self.step.places[IS_TAKING]] = 1

    def resume_rest(self, new_rest: Array) -> None:
        self._state[self._rest_places] = new_rest

    def _push(self, samples: Array, newest_only: bool) -> Iterator[Decision]:
        size, waiting = self.step.samples, np.concatenate([self._waiting, samples], axis=1, dtype=np.float32)
        whole = waiting.shape[1] // size
        self._waiting, fault = waiting[:, whole * size :], None
        for index in range(whole):
            inputs = {"emg": waiting[:, index * size : (index + 1) * size].copy(), "state": self._state}
            outputs = dict(zip(self._names, self._session.run(self._names, inputs), strict=True))
            self._state, self._steps = outputs["next_state"], self._steps + 1
            self.t = (self._steps * size - 1) / self._rate_hz
            decision = decision_of(outputs, self._card, self.t, self.step.calibrated)
            if decision.state == OK and self._state[self.step.places[IS_GAP]].item():
                decision = replace(decision, is_gap=True)
            if newest_only and index < whole - 1:
                fault = fault or (decision.state if decision.state not in (OK, *WAITING) else None)
            else:
                yield Decision(self.t, state=fault) if fault else decision

    def _wait_for_rest(self) -> None:
        interrupt(pieces_of(self._state[None], self.step.sizes), self.t)


def decision_of(outputs: Mapping[str, Array], card: Card, t: float, calibrated: Collection[str] = ()) -> Decision:
    """The decision of one step at the signal time `t`. Only the `calibrated` motions get an activation."""
    if (state := STATES[int(outputs["status"][0])]) != OK:
        return Decision(t, state=state)
    scores, efforts, peaks_deg = (outputs[name].tolist() for name in ("scores", "effort", "peak_deg"))
    motions = [
        Motion(motion, scores[label], efforts[label], peaks_deg[label] if card.angles.has_peak(motion) else None)
        for label, (motion, is_active) in enumerate(zip(card.classes, outputs["active"].tolist(), strict=True))
        if is_active
    ]
    angles_deg = (
        dict(zip(card.angle_channels, outputs["angles_deg"].tolist(), strict=True)) if card.angle_channels else None
    )
    levels = zip(card.classes, outputs["activation"].tolist(), strict=True)
    activation = {motion: level for motion, level in levels if motion in calibrated} or None
    unknown = bool(outputs["unknown"][0])
    return Decision.of(t, motions, max(scores), unknown=unknown, angles_deg=angles_deg, activation=activation)
