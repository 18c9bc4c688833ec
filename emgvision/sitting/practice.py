"""The live controller on an arm that is only drawn. It has no sinks, so it cannot move a robot."""

import logging
import threading
import time
from collections import deque
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from emgvision.decision import Decision
from emgvision.errors import EmgvisionError
from emgvision.files import set_aside, write_json
from emgvision.io import ReadOptions
from emgvision.live.joint_map import default_joints, read_joint_map
from emgvision.live.session import Session, Setup
from emgvision.runtime.engine import Engine
from emgvision.sitting.targets import HOLD_S, TOLERANCE_DEG, TargetTest

log = logging.getLogger(__name__)

_LOOKS_EVERY_S, _LOOKS_AHEAD_S = 0.1, 0.42  # a simulated wearer allows for the reaction and the controller's delay
_FULL_EFFORT_DEG, _LEAST_EFFORT = 70.0, 0.35


class Practice:
    """Runs a stream in a thread of its own, from `start` until `stop`.

    Args:
        engine: The model.
        source: A file, a URL or "simulated".
        options: The user's rate, unit and channel names.
        out: The folder for the results of target tests.
        joints: A joint map. By default each pair of opposite motions turns a joint, at a speed set by effort.
        person: Whose gains to use.
    """

    def __init__(
        self,
        engine: Engine,
        source: str,
        options: ReadOptions,
        out: Path,
        joints: Path | None = None,
        person: str | None = None,
    ) -> None:
        card = engine.card
        self._joints = read_joint_map(joints, card.classes, card) if joints else default_joints(card)
        setup = Setup(source, (), options, person=person or engine.only_person(), default_joints=self._joints)
        self._session, self._out = Session(engine, setup, self._watch), out
        self._thread, self._started = threading.Thread(target=self._run, daemon=True), threading.Event()
        self._lock = threading.Lock()
        self._test: TargetTest | None = None
        self._saved: Path | None = None
        self._seen: deque[tuple[float, Mapping[str, float]]] = deque([(0.0, {})], maxlen=2)
        self.error: EmgvisionError | OSError | None = None

    def start(self) -> None:
        """Connect, and raise if that fails."""
        self._thread.start()
        self._started.wait()
        if self.error:
            raise self.error

    def stop(self) -> None:
        self._session.request = "ended"
        self._thread.join()

    def begin_test(self, at_once: int) -> None:
        """Begin a target test on `at_once` joints at a time."""
        with self._lock:
            self._test, self._saved = TargetTest(self._joints, at_once, np.random.default_rng()), None

    def end_test(self) -> None:
        with self._lock:
            self._test = None

    def state(self) -> dict[str, Any]:
        """Give all that the page shows."""
        session, decision = self._session, self._session.latest
        reason = session.advisor and session.advisor.reason(decision.state)
        with self._lock:
            test = self._test and {
                "count": self._test.count,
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
            "classes": session.engine.card.classes,
            "joints": [
                {"name": joint.name, "low": joint.low_deg, "high": joint.high_deg, "motions": dict(joint.motions)}
                for joint in self._joints
            ],
            "simulated": self._is_simulated,
            "test": test,
        }

    @property
    def _is_simulated(self) -> bool:
        return bool(self._session.source and self._session.source.simulated)

    def _run(self) -> None:
        try:
            self._session.run(self._started.set)
        except (EmgvisionError, OSError) as error:
            self.error = error
        finally:
            self._started.set()

    def _watch(self, decision: Decision) -> None:
        with self._lock:
            test = self._test
            if test and decision.joints and not test.is_done:
                test.watch(decision.t, decision.joints)
                if test.is_done:
                    self._save(test)
            if self._is_simulated and decision.joints and decision.t - self._seen[-1][0] >= _LOOKS_EVERY_S:
                self._seen.append((decision.t, decision.joints))
                assert self._session.source is not None
                self._session.source.prompt(
                    self._steering(test.trial.target_deg if test and test.trial else {}), decision.t
                )

    def _steering(self, target_deg: Mapping[str, float]) -> dict[str, float]:
        """What a wearer would do: turn the first joint that will not come to rest on its target."""
        (before_s, before), (now_s, now) = self._seen
        for joint in (joint for joint in self._joints if joint.name in target_deg):
            speed_deg_s = (now[joint.name] - before.get(joint.name, now[joint.name])) / (now_s - before_s)
            error_deg = target_deg[joint.name] - now[joint.name]
            left_deg = error_deg - speed_deg_s * _LOOKS_AHEAD_S
            motions = [motion for motion, direction in joint.motions.items() if direction * error_deg > 0]
            if motions and left_deg * error_deg > 0 and abs(left_deg) > TOLERANCE_DEG * (0.5 if speed_deg_s else 1):
                return {motions[0]: float(np.clip(abs(left_deg) / _FULL_EFFORT_DEG, _LEAST_EFFORT, 1))}
        return {}

    def _save(self, test: TargetTest) -> None:
        path = self._out / time.strftime("practice-%Y%m%d-%H%M%S.json")
        try:
            if path.exists():
                set_aside(path)
            write_json(
                path, test.results() | {"simulated": self._is_simulated, "model": str(self._session.engine.path)}
            )
        except OSError as error:
            log.warning("%s cannot be written (%s). The results are on the page.", path, error.strerror)
        else:
            self._saved = path
