"""The live controller on an arm that is only drawn. It has no sinks, so it cannot move a robot."""

import itertools
import threading
import time
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from emgvision.control.rules import Policy
from emgvision.control.stream_controller import CANNOT_TAKE_REST
from emgvision.decision import OK, Decision
from emgvision.errors import DataError, DeviceError, EmgvisionError, ModelError
from emgvision.events import Event
from emgvision.files import json_text, write_files
from emgvision.io import ReadOptions
from emgvision.joints import Joint, Pose
from emgvision.live.acquisition import DISCONNECTED
from emgvision.live.session import Session, Setup
from emgvision.model.model import Model
from emgvision.model.verdict import Verdict
from emgvision.recording import Recording
from emgvision.sitting.steering import Steering
from emgvision.sitting.targets import HOLD_S, TOLERANCE_DEG, TargetTest

_RECONNECT_S = 0.5


class Practice:
    """Runs a stream in a thread of its own, from `start` until `stop`.

    Args:
        model: The model.
        source: A file, a URL or "simulated".
        options: The user's rate, unit and channel names.
        out: The folder for the signal, and for the results of target tests.
        joints: The joints to turn.
        person: Whose gains to use.
        is_refitted: Whether it follows a refit. The model is then in use already, so it waits for a lost source.

    Attributes:
        recording: Where the signal is saved.
        joints: Those in use.
    """

    def __init__(
        self,
        model: Model,
        source: str,
        options: ReadOptions,
        out: Path,
        joints: Sequence[Joint],
        person: str | None = None,
        is_refitted: bool = False,
    ) -> None:
        self.joints, self._person, stem = joints, person or model.only_person(), _stem()
        names = (f"{stem}{f'-{number}' * (number > 1)}_emg.csv" for number in itertools.count(1))
        self.recording = next(out / name for name in names if not (out / name).exists())
        setup = Setup(
            source,
            (),
            options,
            Policy(stops_when_moved=False),
            person=self._person,
            record=self.recording,
            default_joints=joints,
            records_all=False,
            fits_now=is_refitted,
        )
        self._session, self._out = Session(model, setup, self._watch), out
        self._thread, self._started = threading.Thread(target=self._run, daemon=True), threading.Event()
        self._lock = threading.Lock()
        self._test: TargetTest | None = None
        self._saved: Path | None = None
        self._tests: list[TargetTest] = []
        self._steering: Steering | None = None
        self._save_failure, self._waits_for_source = "", is_refitted
        self._watched_s = 0.0
        self.error: EmgvisionError | OSError | None = None

    @property
    def verdict(self) -> Verdict:
        """That on the model for this wearer."""
        session = self._session
        person = self._person or (session.source.person if session.source else None)
        return session.fit.verdict if session.controller else session.model.card.verdict_for(person)

    def start(self) -> None:
        """Connect, and raise if that fails."""
        self._thread.start()
        self._started.wait()
        if self.error and not self._waits_for_source:
            raise self.error

    def stop(self) -> None:
        self._session.request = "ended"
        self._thread.join()

    def take_rest(self) -> None:
        """Take the wearer's rest anew."""
        if (controller := self._session.controller) and controller.new_rest is None:
            raise ModelError(CANNOT_TAKE_REST)
        self._session.wants_rest = True

    def tune(self, joints: Sequence[Joint]) -> None:
        """Go on with other gains and thresholds."""
        self.joints = joints
        self._session.setup = replace(self._session.setup, default_joints=joints)
        if (outlet := self._session.outlet) and outlet.limiter:
            outlet.limiter.tune(joints)

    def begin_test(self, at_once: int) -> None:
        """Begin a target test on `at_once` joints at a time."""
        commanded = self.verdict.motions or self._session.model.card.classes
        joints = [
            replace(joint, motions={motion: sign for motion, sign in joint.motions.items() if motion in commanded})
            for joint in self.joints
        ]
        with self._lock:
            self._test, self._saved = TargetTest(joints, at_once, np.random.default_rng()), None
            self._tests.append(self._test)

    def intents(self) -> list[Event]:
        """What the wearer was meant to do in all the tests so far, in the time of the recording."""
        with self._lock:
            return [intent for test in self._tests for intent in test.intents]

    def signal(self) -> Recording:
        """All that has come so far. The practice goes on."""
        if not (recorder := self._session.recorder) or recorder.failure:
            raise DataError(self._signal_failure() or "No samples have come yet. Check the source.")
        with recorder.held():
            return ReadOptions().read(self.recording)

    def _signal_failure(self) -> str:
        if not (failure := self._session.recorder and self._session.recorder.failure):
            return ""
        return (
            f"{self.recording} can no longer be written ({failure.strerror}), so there is no signal to refit on. Make "
            "room on the disk, and start again."
        )

    def end_test(self) -> None:
        with self._lock:
            self._test = None

    def state(self) -> dict[str, Any]:
        """All that the page shows."""
        session, decision = self._session, self._session.latest
        if self.error and not session.controller:
            decision = replace(decision, state=DISCONNECTED)
        verdict, reason = self.verdict, session.advisor and session.advisor.reason(decision.state)
        with self._lock:
            test = self._test and {
                "count": self._test.count,
                "cut_short": self._test.is_cut_short,
                "target_deg": self._test.trial and self._test.trial.target_deg,
                "tolerance_deg": TOLERANCE_DEG,
                "held": self._test.held_s / HOLD_S,
                "results": self._test.results(),
                "saved": self._saved and str(self._saved),
            }
        return {
            "decision": decision.to_json(),
            "reason": str(self.error or reason or ("the source has ended" if decision.state == "ended" else "")),
            "warning": session.advisor and session.advisor.warning,
            "failure": f"{self._signal_failure()} {self._save_failure}".strip(),
            "verdict": {"grade": verdict.grade, "heading": verdict.heading, "problems": verdict.problems},
            "classes": session.model.card.classes,
            "joints": [
                {"name": joint.name, "low": joint.low_deg, "high": joint.high_deg, "motions": dict(joint.motions)}
                | ({"torque_limit_nm": joint.torque_limit_nm} if joint.assists else {})
                for joint in self.joints
            ],
            "tuning": {
                motion: {"threshold": joint.threshold.get(motion, 0), "gain_nm": joint.gain_nm.get(motion)}
                for joint in self.joints
                for motion in joint.motions
            },
            "simulated": self._is_simulated,
            "test": test,
        }

    @property
    def _is_simulated(self) -> bool:
        return bool(self._session.source and self._session.source.simulated)

    def _run(self) -> None:
        def has_started() -> None:
            self.error = None
            self._started.set()

        while not self._session.request:
            try:
                self._session.run(has_started)
                return
            except (EmgvisionError, OSError) as error:
                self.error = error
                if not (self._waits_for_source and isinstance(error, DeviceError)) or self._session.controller:
                    return
            finally:
                self._started.set()
            time.sleep(_RECONNECT_S)

    def _watch(self, decision: Decision) -> None:
        if decision.torques_nm and (outlet := self._session.outlet):
            outlet.own_pose = _pushed(self.joints, decision, decision.t - self._watched_s)
        self._watched_s = decision.t
        with self._lock:
            test = self._test
            if test and decision.joints and not test.is_done:
                test.watch(decision.t, decision.joints, decision.state != OK)
                if test.is_done and test.trials:
                    self._save(test)
            if decision.joints and (source := self._session.source) and source.simulated:
                self._steering = self._steering or Steering(self.joints, source)
                self._steering.watch(decision.t, decision.joints, test.trial.target_deg if test and test.trial else {})

    def _save(self, test: TargetTest) -> None:
        path, source = self._out / f"{_stem()}.json", self._session.source
        assert source is not None
        about = {
            "ended": datetime.now().astimezone().isoformat(timespec="seconds"),
            "simulated": source.simulated,
            "model": str(self._session.model.path),
            "person": self._person or source.person,
            "source": source.label,
            "recording": self.recording.name,
            "intents": [[round(one.onset_s, 3), round(one.duration_s, 3), one.motion] for one in test.intents],
        }
        try:
            write_files({path: json_text(test.results() | about).encode()}, keep=[path])
        except OSError as error:
            self._save_failure = f"{path} cannot be written ({error.strerror}). The results are on this page alone."
        else:
            self._saved, self._save_failure = path, ""


def _pushed(joints: Sequence[Joint], decision: Decision, seconds: float) -> Pose:
    """A drawn joint has no weight. It turns as if in oil, at its full speed under its greatest torque."""
    positions_deg = dict(decision.joints or {})
    for joint in (joint for joint in joints if joint.assists):
        turn_deg = (decision.torques_nm or {})[joint.name] / joint.torque_limit_nm * joint.speed_deg_s * seconds
        positions_deg[joint.name] = min(max(joint.low_deg, positions_deg[joint.name] + turn_deg), joint.high_deg)
    return Pose(positions_deg)


def _stem() -> str:
    return time.strftime("practice-%Y%m%d-%H%M%S")
