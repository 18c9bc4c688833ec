"""What the recording page works with: a sitting and its model, and then the practice page, on one source."""

import contextlib
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import flask

from emgvision.data.inertial.request import JointSensors, checked_joints
from emgvision.errors import DataError, EmgvisionError, SettingsError
from emgvision.events import KNOWN_MOTIONS
from emgvision.sitting import models
from emgvision.sitting.asking import MUSCLES, what_to_change
from emgvision.sitting.cues import Plan, parse_angles
from emgvision.sitting.folder import LastSitting, model_path
from emgvision.sitting.sitting import Sitting
from emgvision.web.server import body, number
from emgvision.web.sitting.practice_page import PracticePage, PracticeSettings

UNSEEN_S = 2.0  # cues that no page has asked for in this time are paused
_UNSEEN = "The page was closed or hidden, or the computer was too busy to show it."


@dataclass(frozen=True)
class RecordSettings:
    """The flags of `emgvision record`. The page starts from them, and may change the plan and the person.

    Attributes:
        practice: The source, the folder, the joints and the person.
        plan: The cues.
        last: The person's last sitting, whose sensors this one starts from.
        seconds: End a recording after this much signal.
        weights: The model to calibrate, in place of fitting a new one.
        joints: Those whose angles come from inertial sensors. By default they are the last sitting's.
    """

    practice: PracticeSettings
    plan: Plan
    last: LastSitting | None = None
    seconds: float | None = None
    weights: str | None = None
    joints: Sequence[JointSensors] = ()


class RecordPage:
    """It connects to the source of these `settings` at once, and raises if that fails."""

    def __init__(self, settings: RecordSettings) -> None:
        self._settings, self._lock = settings, threading.RLock()
        self._practice = PracticePage(replace(settings.practice, person=None))
        self._plan, self._names = settings.plan, settings.last.names if settings.last else None
        self._person = settings.practice.person or (settings.last.person if settings.last else None)
        self._joints = settings.joints or (settings.last.joints if settings.last else ())
        self._connect()
        if settings.joints and not self._sitting.angles.joints:
            with contextlib.closing(self):
                self._sitting.angles.choose(settings.joints)  # which says why not

    def routes(self) -> dict[str, Callable[[], Any]]:
        return self._practice.routes() | {
            "GET sitting": self._state,
            "POST angles": self._choose_joints,
            "POST begin": self._begin,
            "POST act": self._act,
            "POST model": self._make_model,
            "POST leave-out": self._leave_out,
            "POST practise": self._practise,
            "POST again": self._again,
        }

    def close(self) -> None:
        """Finish the recording, and let go of the source."""
        self._closing.set()
        self._thread.join()
        self._practice.stop()

    def _connect(self, begin: Callable[[], None] = lambda: None) -> None:
        """`begin` is called before the first sample is taken."""
        settings, own = self._settings, self._settings.practice
        sitting = Sitting(
            own.source, own.options, own.folder, True, settings.seconds, settings.weights, with_inertial=True
        )
        self._sitting, self._practice.model = sitting.__enter__(), None
        with contextlib.suppress(DataError):  # today's sensors may be in another mode
            sitting.angles.choose(self._joints)
        self._error: str | None = None
        self._model_error: str | None = None
        self._maker: threading.Thread | None = None
        self._seen_at, self._closing = time.perf_counter(), threading.Event()
        self._thread = threading.Thread(target=self._read, args=(sitting,), daemon=True)
        try:
            begin()
        finally:
            self._thread.start()

    def _read(self, sitting: Sitting) -> None:
        try:
            with contextlib.ExitStack() as stack:
                stack.push(sitting)
                while not self._closing.is_set():
                    sitting.step()
                    with sitting.lock:
                        if (cued := sitting.cued) and cued.turn and time.perf_counter() - self._seen_at > UNSEEN_S:
                            cued.pause(_UNSEEN)
                        if cued and cued.events and not sitting.is_recording and not self._maker:
                            self._maker = threading.Thread(target=self._make_first_model, daemon=True)
                            self._maker.start()
        except EmgvisionError as error:
            self._error = str(error)
        except OSError as error:
            self._error = f"{error.filename} cannot be written ({error.strerror}). What was recorded so far is kept."

    def _state(self) -> dict[str, Any]:
        sitting, source, model = self._sitting, self._sitting.source, self._practice.model
        own_names = source.source_names or source.names
        names = self._names if self._names and self._names.keys() <= set(own_names) else None
        with sitting.lock:
            self._seen_at = time.perf_counter()
            cues, cued = sitting.cue_state(), sitting.cued
            cued = cued if cues or (cued and cued.recorder.written) else None  # one with no samples has no file
            return {
                "step": "cues" if cues else "model" if cued else "check",
                "source": source.label,
                "simulated": source.simulated,
                "rate_hz": source.rate_hz,
                "unit": source.unit,
                "fault": "ended" if sitting.has_ended else sitting.fault,
                "error": self._error or self._model_error,
                "sensors": list(sitting.sensors.items()),
                "last_names": names
                and {row: names[own_names[row]] for row in sitting.sensors if own_names[row] in names},
                "last": self._settings.last and self._settings.last.recording.name,
                "traces": sitting.monitor.traces(int(number("since"))),
                "verdicts": sitting.monitor.verdicts(),
                "inertial": sitting.angles.sensors,
                "joints": {joint.joint: joint.sensors for joint in sitting.angles.joints},
                "angles": [] if sitting.cued else sitting.angles.state(),
                "plan": asdict(self._plan) | {"person": self._person, "known": KNOWN_MOTIONS, "muscles": MUSCLES},
                "cues": cues,
                "cued": cued and not cues and cued.summary(),
                "base": self._settings.weights,
                "can_train": models.can_train(),
                "making": bool(self._maker and self._maker.is_alive()),
                "model": model
                and model.verdict.to_json()
                | {
                    "path": str(model.opened.path),
                    "heading": model.verdict.heading,
                    "advice": what_to_change(model),
                    "lines": model.verdict.forecast_lines(),
                    "position_lines": model.verdict.position_lines(),
                    "folder": str(sitting.folder),
                },
            }

    def _choose_joints(self) -> dict[str, Any]:
        try:
            joints = checked_joints(body()["joints"].items())
        except (LookupError, TypeError, AttributeError):
            raise SettingsError("The joints' sensors are missing. Choose them again.") from None
        with self._sitting.lock:
            self._sitting.angles.choose(joints)
            self._joints = joints
        return {}

    def _begin(self) -> dict[str, Any]:
        given = body()
        try:
            names, person = {int(row): name for row, name in given["names"].items()}, str(given["person"]).strip()
            plan = Plan.from_json(
                given | {"motions": given["motions"], "angles_deg": parse_angles(str(given.get("angles", "")))}
            )
        except (LookupError, ValueError, AttributeError):
            raise SettingsError("The motions or the sensors are missing. Fill them in.") from None

        def begin() -> None:
            with self._sitting.lock:
                self._sitting.begin(plan, person or None, names)
                self._maker, source = None, self._sitting.source
                self._names = {(source.source_names or source.names)[row]: name for row, name in names.items()}
                self._plan, self._person, self._seen_at = plan, person, time.perf_counter()

        with self._lock:
            if self._sitting.source.is_device or self._sitting.is_recording:
                begin()
            else:  # a file is played again from its beginning
                self.close()
                self._connect(begin)
        return {}

    def _act(self) -> dict[str, Any]:
        action, sitting = body().get("action"), self._sitting
        with sitting.lock:
            if not (cued := sitting.cued) or not sitting.is_recording:
                return {}
            if action == "shown" and cued.turn and cued.turn.shown_s is None:
                cued.turn.shown_s = round(cued.now_s, 3)
            elif action in ("pause", "hidden"):
                cued.pause(_UNSEEN * (action == "hidden"))
            elif action == "resume":
                cued.is_paused = False
            elif action == "redo":
                cued.redo()
            elif action == "finish":
                sitting.finish()
        return {}

    def _make_first_model(self) -> None:
        try:
            self._make(None)
        except (EmgvisionError, OSError) as error:
            self._model_error = str(error)

    def _make(self, train: object) -> None:
        with self._lock:
            if not (cued := self._sitting.cued) or self._sitting.is_recording or not cued.events:
                raise SettingsError("There is no finished recording. Record some motions first.")
            if train:
                model = models.fit([models.LabelledRecording.read(cued.path)], models.trained(cued.path.parent))
            else:
                model = self._sitting.model()
            self._practice.model, self._model_error = model.saved(model_path(cued.path)), None

    def _make_model(self) -> dict[str, Any]:
        self._make(body().get("train"))
        return {}

    def _leave_out(self) -> dict[str, Any]:
        with self._lock:
            model = self._practice.model or flask.abort(409, "Make a model first.")
            if unwanted := model.verdict.to_leave_out:
                self._practice.model = model.refitted(leave_out=unwanted).saved(model.opened.path)
        return {}

    def _practise(self) -> dict[str, Any]:
        with self._lock:
            if not self._practice.model:
                flask.abort(409, "Make a model first.")
            self.close()  # a Trigno serves one program at a time
            self._practice.side = self._plan.side
            self._practice.start()
        return {}

    def _again(self) -> dict[str, Any]:
        with self._lock:
            self.close()
            self._connect()
        return {}
