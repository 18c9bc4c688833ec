"""Says why a stream has stopped and what to do, and when its signal no longer looks like the calibration."""

import logging
from collections import deque

import numpy as np
from numpy.typing import ArrayLike

from emgvision.arrays import Array
from emgvision.control.faults import MAX_MEDIAN_LEVEL
from emgvision.control.rules import START_S
from emgvision.control.stream_controller import StreamController
from emgvision.decision import BAD_JOINTS, DISABLED, OK, SENSORS_MOVED, TAKING_REST, WAITING, Decision
from emgvision.imaging.settings import Encoding
from emgvision.model.fit import Fit

log = logging.getLogger(__name__)

_REASONS = {
    SENSORS_MOVED: (
        "most movements are unknown, as when a band has turned or a sensor has moved; put the sensors back, or "
        "calibrate again, and start the program again"
    ),
    TAKING_REST: (
        "keep the arm still, and as relaxed as it can be, for two seconds; if this lasts, the tone is unsteady or "
        "nearly as strong as a motion, and only a new calibration helps"
    ),
    BAD_JOINTS: "the robot gives no angle for a joint, or one outside its range_deg; check its names and its encoders",
    DISABLED: "the robot's enable switch is off",
    "stalled": "no samples are coming; check the sensors' base and its cable",
    "lagging": "the samples come late; close other programs, and check the link",
    "disconnected": "the source has closed; it is being connected again",
    "sink_lost": "a sink has failed or does not answer; it is being opened again",
    "emergency_stop": "the emergency stop was pressed; start the program again",
}
_HOW_TO_TAKE_REST = "the key r, or the button in practice"
_OVER_REST = 2.0  # times the resting level: less than this is not worth naming
_SAID_AFTER_S = 3.0  # a stop that has lasted this long is also logged
_REST_STEPS = 250  # about 5 s
_MOVEMENT_S = 10.0  # about three movements


class Advisor:
    """Watches the decisions of one stream.

    Args:
        controller: Its controller.
        fit: The person's fit.
        encoding: The model's.
        fits_now: Whether the model was just found to fit this very signal. A drift then counts from its first rest,
            since the profile's own rest may be that of an earlier sitting.

    Attributes:
        warning: How the signal differs from the calibration, if it does.
    """

    def __init__(self, controller: StreamController, fit: Fit, encoding: Encoding, fits_now: bool = False) -> None:
        self._controller, self._fit, self._encoding = controller, fit, encoding
        self._rest: deque[Array] = deque(maxlen=_REST_STEPS)
        self._unknown: deque[bool] = deque(maxlen=round(_MOVEMENT_S / controller.step_s))
        self._stopped_at_s: float | None = 0.0
        self._rest_offset: Array | float | None = None if fits_now else 0.0
        self.warning: str | None = None

    def watch(self, decision: Decision) -> None:
        """Take note of a `decision`, and log a long stop or a drift."""
        if decision.state != OK:
            self._stopped_at_s = decision.t if self._stopped_at_s is None else self._stopped_at_s
            if decision.t - self._stopped_at_s >= (0 if decision.state == SENSORS_MOVED else _SAID_AFTER_S):
                self._stopped_at_s = np.inf
                log.warning("Stopped (%s): %s.", decision.state, self.reason(decision.state))
            return
        self._stopped_at_s, features = None, self._controller.features
        if features is None or not self._fit.has_profile:
            return
        if decision.motions or decision.unmapped or decision.unknown:
            self._unknown.append(decision.unknown)
        else:
            self._rest.append(features)
        if decision.seq % _REST_STEPS == 0:
            rest = np.median(self._rest, axis=0) if len(self._rest) == _REST_STEPS else None
            if rest is not None:
                self._rest_offset = rest - self._fit.rest if self._rest_offset is None else self._rest_offset
                rest = rest - self._rest_offset
            change = self._fit.drift(
                rest, 2 * sum(self._unknown) > (self._unknown.maxlen or 0), self._encoding.channels
            )
            warning = (
                change
                and f"The signal no longer looks like {self._fit.whose}: {change}. Check it, and calibrate again."
            )
            if warning and warning != self.warning:
                log.warning("%s", warning)
            self.warning = warning

    def reason(self, state: str) -> str | None:
        """Say why the stream is in this `state` now, and what to do. None where it is running, or has ended."""
        if state in WAITING:
            return self._waiting()
        samples, names = self._controller.newest, np.array(self._encoding.channels)

        def those(is_faulty: ArrayLike) -> str:
            return ", ".join(names[np.asarray(is_faulty)]) or "a sensor"

        with np.errstate(all="ignore"):
            if state == "nan":
                return f"{those(~np.isfinite(samples).all(axis=1))} sends no numbers; check the source"
            if state == "dropout":
                return f"{those((samples == 0).mean(axis=1) > 0.2)} sends zeros; check its battery and its range"
            if state == "flat":
                return f"{those(np.ptp(samples, axis=1) == 0)} is stuck at one value; check its contact"
        if state == "saturated":
            loud = those(self._controller.levels > MAX_MEDIAN_LEVEL)
            return f"{loud} is at its limit; check its contact and --unit, or calibrate"
        return _REASONS.get(state)

    def _waiting(self) -> str:
        features = self._controller.features
        if self._controller.t < START_S:
            return (
                "the filters are settling; keep the arm relaxed"
                if self._controller.t
                else "waiting for the first samples"
            )
        remedy = "calibrate" if self._controller.new_rest is None else f"take the rest anew ({_HOW_TO_TAKE_REST})"
        if features is not None and self._fit.has_profile:
            ratios = 10 ** (self._fit.rest_change(features)[0] / 20)
            if ratios.max() >= _OVER_REST:
                name = self._encoding.channels[int(ratios.argmax())]
                level = f"{ratios.max():.0f} times this model's resting level"
                return f"waiting for rest: {name} is at {level}; relax, or {remedy}"
        return f"waiting for a second of rest; relax the arm, and if it is relaxed already, {remedy}"
