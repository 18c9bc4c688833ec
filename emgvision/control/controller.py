"""The public controller."""

import logging
import math
import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from emgvision.arrays import Array
from emgvision.control.count_guess import CountGuess
from emgvision.control.joints.joint_map import read_joint_map
from emgvision.control.joints.limiter import Limiter
from emgvision.control.rules import Policy
from emgvision.control.starting import check_assistance, controller_of
from emgvision.control.step import Signal
from emgvision.control.stream_controller import CANNOT_TAKE_REST, StreamController
from emgvision.decision import BAD_JOINTS, DISABLED, Decision
from emgvision.errors import DataError, ModelError, SettingsError
from emgvision.events import Event
from emgvision.io import ReadOptions
from emgvision.joints import Pose
from emgvision.model.model import open_model
from emgvision.model.verdict import Verdict
from emgvision.recording import Recording, tidy_unit

log = logging.getLogger(__name__)


class Controller:
    """Turns live samples into the decisions that `emgvision stream` gives, for your own acquisition loop.

    It has no clock. When samples stop coming, your loop must stop the joints or call `stall`; and `reset` afterwards.

    Args:
        weights: An ONNX file, a run folder or the name of a shipped model.
        rate_hz: The rate of your samples.
        unit: Their unit: "V", "mV", "uV" or "count". By default it is the model's, or that of the calibration.
        person: Whose stored gains to use, where the model knows several people.
        confidence: The score that a motion needs. By default it is the model's own.
        joints: A joint map. Each decision then has `joints`, and `torques_nm` where a joint assists.
        start_deg: Where its joints stand, by name. By default they rest, until `measure` says otherwise.
    """

    def __init__(
        self,
        weights: str | os.PathLike[str],
        *,
        rate_hz: float,
        unit: str | None = None,
        person: str | None = None,
        confidence: float | None = None,
        joints: str | os.PathLike[str] | None = None,
        start_deg: Mapping[str, float] | None = None,
    ) -> None:
        ReadOptions(rate_hz, unit)  # refuses an impossible rate or unit
        self._model, self._policy, self._person = open_model(weights), Policy(confidence), person
        self._model.painter.encoding.check_rate(rate_hz, "The controller's signal")
        self._rate_hz, self._unit = rate_hz, tidy_unit(unit)
        self._calibration_unit: str | None = None
        self._controller: StreamController | CountGuess | None = None
        self._running: StreamController | None = None
        self._new_rest: Array | None = None
        self._count, self._starts_with_rest, self._started_s, card = 0, False, time.time(), self._model.card
        self._limiter = Limiter(read_joint_map(Path(joints), card.classes, card), start_deg) if joints else None
        self._pose, self._is_pose_new, self._t = Pose(None), False, 0.0
        if start_deg:
            self._needed_limiter("start_deg")

    @property
    def channels(self) -> tuple[str, ...]:
        """The sensors, in the order in which `push` takes them."""
        return self._model.painter.encoding.channels

    @property
    def classes(self) -> tuple[str, ...]:
        """The motions."""
        return self._model.card.classes

    @property
    def verdict(self) -> Verdict:
        """What is known of how well it fits the wearer. Drive no joint unless it `is_good`."""
        return self._model.fit_for(self._person or self._model.only_person()).verdict

    def calibrate(
        self, *recordings: Recording, events: Sequence[Sequence[Event]] | None = None, leave_out: Sequence[str] = ()
    ) -> Verdict:
        """Fit to a person and a sitting, as `Detector.calibrate` does, and start again.

        Args:
            recordings: That person's recordings of every motion.
            events: The labels of each. By default they are those of the tables beside the recordings, if there are any.
            leave_out: Motions to do without, as in `emgvision.calibrate`.
        """
        verdict = self._model.calibrate(recordings, labels=True if events is None else events, leave_out=leave_out)
        self._calibration_unit = self._model.painter.encoding.emg_of(recordings[0]).unit if recordings else None
        self._running, self._new_rest, self._starts_with_rest = None, None, False
        self.reset()
        return verdict

    def push(self, samples: ArrayLike) -> list[Decision]:
        """Take new samples, and give a decision for each step that they complete. Obey the last one.

        Args:
            samples: [channels, n], with any n. The rows are in the order of `channels`.
        """
        try:
            with np.errstate(over="ignore"):
                chunk = np.asarray(samples, np.float32)
        except (TypeError, ValueError) as error:
            raise DataError(f"The samples are not a table of numbers ({error}). Give [channels, n].") from error
        if chunk.ndim != 2 or len(chunk) != len(self.channels):
            raise DataError(
                f"The samples have the shape {chunk.shape}. Give [{len(self.channels)}, n], with a row for each of: "
                f"{', '.join(self.channels)}."
            )
        if not chunk.size:
            return []
        self._controller = self._controller or self._start()
        return [self._finished(decision) for decision in self._controller.push(chunk)]

    def measure(self, joints_deg: Mapping[str, float]) -> None:
        """Say where the robot has measured its joints. From then on it must do so at least every 0.25 s of signal.

        Args:
            joints_deg: Every joint's angle, by name. One that is missing, NaN or outside its range is the stop
                `bad_joints`.
        """
        names = [joint.name for joint in self._needed_limiter("measure").joints]
        try:
            positions_deg = {name: float(joints_deg.get(name, math.nan)) for name in names}
        except (AttributeError, TypeError, ValueError, OverflowError) as error:
            raise DataError(f"The angles are not numbers by name ({error}). Give: {', '.join(names)}.") from error
        self._pose, self._is_pose_new = replace(self._pose, positions_deg=positions_deg), True

    def enable(self, is_on: bool) -> None:
        """Pass on the robot's enable switch.

        Args:
            is_on: While it is off, the state is `disabled`. Afterwards nothing moves until the arm has been at rest.
        """
        self._needed_limiter("enable")
        self._pose = replace(self._pose, is_enabled=bool(is_on))

    def stall(self, seconds: float) -> Decision:
        """Give the stop `stalled`, in which torques fall at their rates. Call it for as long as no samples come.

        Args:
            seconds: The time since the last decision. Over 0.05 s counts as that.
        """
        if not seconds >= 0:
            raise SettingsError(f"stall got {seconds} seconds. Give the time since the last decision.")
        return self._finished(self._running.stop("stalled") if self._running else Decision(0, state="stalled"), seconds)

    def take_rest(self) -> None:
        """Take the wearer's rest anew, as when their resting tone has risen. They must be as relaxed as they can.

        The state is `taking_rest` until two steady seconds have come. The new rest holds until the next `calibrate`.
        """
        if self._running:
            self._running.take_rest()
        elif self._model.fit_for(self._person or self._model.only_person()).profile is None:
            raise ModelError(CANNOT_TAKE_REST)
        self._starts_with_rest = True

    def reset(self) -> None:
        """Forget all samples so far, and keep the calibration. Nothing is commanded until the arm has been at rest.

        It also ends the stop `sensors_moved`, so put the sensors back or calibrate first. The joints stay as they are.
        """
        if self._running:
            self._new_rest, self._starts_with_rest = self._running.new_rest, False
        self._controller, self._running, self._count = None, None, 0
        self._started_s, self._t = time.time(), 0.0

    def _needed_limiter(self, what: str) -> Limiter:
        if not self._limiter:
            raise SettingsError(f"{what} needs a joint map. Make the controller with joints=FILE.")
        return self._limiter

    def _finished(self, decision: Decision, elapsed_s: float | None = None) -> Decision:
        if self._limiter:
            elapsed_s = decision.t - self._t if elapsed_s is None else elapsed_s
            decision = self._limiter.apply(decision, self._pose, elapsed_s=elapsed_s, is_new=self._is_pose_new)
            if decision.state in (BAD_JOINTS, DISABLED) and self._running:
                self._running.stop(decision.state)
        self._count, self._t, self._is_pose_new = self._count + 1, decision.t, False
        has_angles = bool(self._model.card.angle_channels)
        return replace(
            decision, seq=self._count - 1, sent_s=time.time(), has_angles=has_angles, started_s=self._started_s
        )

    def _start(self) -> StreamController | CountGuess:
        fit = self._model.fit_for(self._person or self._model.only_person())
        if self._limiter:
            check_assistance(self._model, fit, self._limiter.joints)
            if not fit.verdict.is_good:
                log.warning(
                    "The model is %s, and should drive no joint. %s", fit.verdict.grade, fit.verdict.problems[0]
                )
        unit = self._unit or self._calibration_unit or fit.gains.unit

        def start(in_counts: bool) -> StreamController:
            signal = Signal(self._rate_hz, unit, in_counts, "The controller's signal")
            running = self._running = controller_of(self._model, fit, signal, self._policy)
            if self._new_rest is not None:
                running.resume_rest(self._new_rest)
            if self._starts_with_rest:
                running.take_rest()
            return running

        return start(True) if unit == "count" else CountGuess(start, self._rate_hz)
