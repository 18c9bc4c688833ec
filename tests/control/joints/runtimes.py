"""The joints' law alone, with commands of a test's own choosing: on decisions, as the step graph, and as C."""

import ctypes
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np
import onnxruntime

from emgvision.control.joints.in_step import StepJoints
from emgvision.control.joints.limiter import Limiter
from emgvision.control.rules import Policy
from emgvision.control.step import Signal, Step
from emgvision.decision import STATES, Decision, Motion
from emgvision.exporting.c.source import source_of
from emgvision.joints import Pose
from emgvision.model.model import open_model

STEP_S, NAN = 0.02, STATES.index("nan")


class Moment(NamedTuple):
    """What the muscles and the robot do in one step. `efforts` are those of the commanded motions."""

    efforts: dict
    activation: dict
    measured_deg: list | None = None
    has_fault: bool = False
    is_unknown: bool = False
    is_gap: bool = False
    is_enabled: bool = True


class Played(NamedTuple):
    states: np.ndarray
    joints_deg: np.ndarray
    torques_nm: np.ndarray


class _Scripted(Step):
    """It reads its commands from the first three rows of what would be its samples."""

    def _decide(self, emg, memory, state_fault, stop):
        effort, activation, flags = (emg[np.array([row])][:, : len(self.card.classes)] for row in range(3))
        status = memory.keep("status", np.where(flags[:, :1] > 0, NAN, stop + 0 * memory.recall("status")))
        active = (effort > 0).astype(np.float32)
        outputs = {"status": status, "active": active, "scores": active, "effort": effort, "peak_deg": 40 * active}
        return outputs | {"unknown": flags[:, 1:2], "activation": activation, "is_gap": flags[:, 2:3] > 0}


class Runtimes:
    def __init__(self, joints, folder: Path):
        model, self.joints = open_model("simulated"), joints
        self._step = _Scripted(model.card, model.fit_for(None), Signal(2000, "mV"), Policy(), joints)
        self._step._joints = StepJoints(joints, model.card, STEP_S)  # a round time, for sums by hand
        self._session, source = onnxruntime.InferenceSession(self._step.graph()), source_of(self._step, folder / "a.c")
        (folder / "a.c").write_text(source.code)
        (folder / "a.h").write_text(source.header)
        subprocess.run(["gcc", "-O2", "-shared", "-fPIC", "a.c", "-o", "a.so", "-lm"], cwd=folder, check=True)
        self._library, self._state_bytes = ctypes.CDLL(str(folder / "a.so")), source.state_bytes

    def numpy(self, moments):
        limiter, pose, rows, names = Limiter(self.joints), Pose(None), [], [joint.name for joint in self.joints]
        for step, one in enumerate(moments, 1):
            motions = [Motion(motion, 1, effort, 40) for motion, effort in one.efforts.items()]
            more = {"activation": {"none": 0, **one.activation}, "unknown": one.is_unknown, "is_gap": one.is_gap}
            decision = (
                Decision(STEP_S * step, state="nan") if one.has_fault else Decision.of(STEP_S * step, motions, **more)
            )
            measured = dict(zip(names, one.measured_deg, strict=True)) if one.measured_deg else pose.positions_deg
            sent = limiter.apply(decision, pose := Pose(measured, 0, one.is_enabled), is_new=bool(one.measured_deg))
            rows.append((sent.state, list(sent.joints.values()), [sent.torques_nm.get(name, 0) for name in names]))
        return Played(*map(np.array, zip(*rows, strict=True)))

    def graph(self, moments):
        state, at, rows = self._step.first_state(), self._step.described(), []
        for one in moments:
            state[at["disabled_at"]] = not one.is_enabled
            if one.measured_deg:
                state[at["measured_at"] :][: len(self.joints)], state[at["is_measured_at"]] = one.measured_deg, 1
            status, *outputs, state = self._session.run(
                ["status", "joints_deg", "torques_nm", "next_state"], {"emg": self._samples(one), "state": state}
            )
            rows.append((STATES[int(status[0])], *outputs))
        return Played(*map(np.array, zip(*rows, strict=True)))

    def c(self, moments):
        card, per_joint = self._step.card, ctypes.c_float * len(self.joints)
        per_motion = ctypes.c_float * len(card.classes)

        class Result(ctypes.Structure):
            _fields_ = [
                *(("status", ctypes.c_int), ("unknown", ctypes.c_bool), ("active", ctypes.c_bool * len(card.classes))),
                *(("scores_to_peaks", per_motion * 3), ("angles_deg", ctypes.c_float * len(card.angle_channels))),
                *(("joints_deg", per_joint), ("activation", per_motion), ("torques_nm", per_joint)),
            ]

        state, result, rows = ctypes.create_string_buffer(self._state_bytes), Result(), []
        for one in moments:
            self._library.a_enable(state, one.is_enabled)
            if one.measured_deg:
                self._library.a_measure(state, per_joint(*one.measured_deg))
            self._library.a_step(state, self._samples(one).tobytes(), ctypes.byref(result))
            rows.append((STATES[result.status], result.joints_deg[:], result.torques_nm[:]))
        return Played(*map(np.array, zip(*rows, strict=True)))

    def _samples(self, one):
        samples, classes = self._step.no_samples(), self._step.card.classes
        samples[:2, : len(classes)] = [[row.get(motion, 0) for motion in classes] for row in one[:2]]
        samples[2, :3] = one.has_fault, one.is_unknown, one.is_gap
        return samples
