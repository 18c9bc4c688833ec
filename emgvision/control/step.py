"""One step of the controller: new samples and state in; motions, effort, angles, status and state out.

It is written once, in NumPy, and traced into the ONNX graph that `stream`, `evaluate`, `Controller` and a user's own
program all run.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from emgvision.arrays import Array
from emgvision.control import rules
from emgvision.control.joints.in_step import StepJoints
from emgvision.control.judge import DeciderJudge, Judge
from emgvision.control.live_angles import estimated_angles, limited_angles
from emgvision.control.memory import StepMemory, pieces_of
from emgvision.control.new_rest import IS_TAKING, NEW_REST
from emgvision.control.safety import Waits, safety_status
from emgvision.control.signal import StepColumns, StepSignal
from emgvision.control.turn_watch import HAS_TURNED, has_turned
from emgvision.decision import SENSORS_MOVED, STATES, TAKING_REST
from emgvision.joints import Joint
from emgvision.missing import LARGEST
from emgvision.model.card import DECIDER_NOTICE, Card
from emgvision.model.decider.network import MOVING, decider_of
from emgvision.model.files import FORMAT_VERSION, METADATA_KEY
from emgvision.model.fit import Fit
from emgvision.model.graphs import onnx_bytes
from emgvision.model.graphs.tracer import onnx_of

STREAM_INPUT = "stream"
_NO_FAULT = np.zeros((1, 1), np.float32)
_KEPT_AFTER_GAP = (IS_TAKING, NEW_REST, HAS_TURNED)  # the last pieces of the state


@dataclass(frozen=True)
class Signal:
    """What a source sends.

    Attributes:
        rate_hz: Its sampling rate.
        unit: Its unit, where that is known.
        coarse: Whether its values are whole counts, among which runs of zeros are ordinary.
        label: How messages name it.
    """

    rate_hz: float
    unit: str | None
    coarse: bool = False
    label: object = "The source"


class Step:
    """The step of one model, for one person and one source.

    Args:
        card: The model.
        fit: The person. It must have a profile.
        signal: The source.
        policy: When a score becomes a command.
        joints: A joint map to build in. The step then also gives `joints_deg`, and `torques_nm` where one assists.

    Attributes:
        calibrated: The motions that it can command.
        samples: The samples of each channel in a step.
        step_s: The time of a step.
        sizes: The size of each piece of the state, in order. The joints' part follows them.
        places: Where each of those pieces lies in the state.
        kept_after_gap: How many of the state's last values must outlast a gap in the samples.
    """

    def __init__(
        self, card: Card, fit: Fit, signal: Signal, policy: rules.Policy, joints: Sequence[Joint] = ()
    ) -> None:
        assert card.encoding is not None
        card.encoding.check_rate(signal.rate_hz, signal.label)
        self.card, self.signal, self.gains, self._encoding, self._fit = card, signal, fit.gains, card.encoding, fit
        self.joints, self._judge = joints, self._new_judge(policy)
        self.calibrated = fit.verdict.motions or card.classes
        self._ticks = ticks = 2 if 2 * card.encoding.tick_s <= rules.MAX_STEP_S else 1
        self.samples = min(round(ticks * card.encoding.tick_s * signal.rate_hz), int(rules.MAX_STEP_S * signal.rate_hz))
        self.step_s = self.samples / signal.rate_hz
        self._waits = Waits.nearest(self.step_s)
        self._joints = StepJoints(joints, card, self.step_s) if joints else None
        gains = fit.gains.for_unit(signal.unit, signal.label)
        self._front = StepSignal(card.encoding, signal.rate_hz, gains, signal.coarse, self.samples, fit.gains.places)
        self._decide(self.no_samples(), first := StepMemory(self.step_s), _NO_FAULT, _NO_FAULT)
        kept = [name for name in _KEPT_AFTER_GAP if name in first.sizes]
        self.sizes = {name: first.sizes[name] for name in sorted(first.sizes, key=kept.__contains__)}
        self._joints_size = self._joints.size if self._joints else 0
        self.kept_after_gap = sum(self.sizes[name] for name in kept) + self._joints_size
        self.places = {
            name: row[0] for name, row in pieces_of(np.arange(sum(self.sizes.values()))[None], self.sizes).items()
        }

    def no_samples(self) -> Array:
        """Zeros in the shape of a step's samples."""
        return np.zeros((len(self._encoding.channels), self.samples), np.float32)

    def first_state(self) -> Array:
        return np.zeros(sum(self.sizes.values()) + self._joints_size, np.float32)

    def __call__(self, emg: Array, state: Array) -> dict[str, Array]:
        """Take `emg` [channels, samples] and the `state` that the step before gave, and give the outputs by name."""
        outputs = self._joints(self._advance, emg, state) if self._joints else self._advance(emg, state, _NO_FAULT)
        return {name: values.reshape(-1) for name, values in outputs.items() if name != "is_gap"}

    def _advance(self, emg: Array, state: Array, stop: Array) -> dict[str, Array]:
        # A state that is not finite starts again from zeros, with a stop.
        is_valid = np.abs(state.reshape(1, -1)).sum(axis=1, keepdims=True) < LARGEST
        memory = StepMemory(self.step_s, np.where(is_valid, state.reshape(1, -1), 0), self.sizes)
        outputs = self._decide(emg, memory, np.where(is_valid, 0, np.float32(STATES.index("nan"))), stop)
        outputs["next_state"] = memory.next_state()
        outputs["activation"] = outputs.pop("activation")  # it comes last, so that the older outputs keep their places
        return outputs

    def described(self) -> dict[str, Any]:
        """What a program needs to know to run the step."""
        return {
            **self.card.described(self._fit.verdict),
            **({"notice": DECIDER_NOTICE} if isinstance(self._judge, DeciderJudge) else {}),  # also the shipped one
            "angle_channels": list(self.card.angle_channels),
            "rate_hz": self.signal.rate_hz,
            "unit": self.signal.unit,
            "states": list(STATES),
            "kept_after_gap": self.kept_after_gap,
            "take_rest_at": self.places[IS_TAKING].item() if IS_TAKING in self.places else None,
            **(self._joints.described(sum(self.sizes.values())) if self._joints else {}),
        }

    def first_inputs(self) -> dict[str, Array]:
        return {"emg": self.no_samples(), "state": self.first_state()}

    def graph(self) -> bytes:
        """The step as an ONNX file."""
        described = self.described()
        card = described | {
            "format_version": FORMAT_VERSION,
            "input": STREAM_INPUT,
            "step": self.samples,
            "confidence": self._judge.policy.confidence,
            "motions_with_peaks": [motion for motion in self.card.classes if self.card.angles.has_peak(motion)],
            "simulated": self.card.simulated,
        }
        # Each also stands under a key of its own, for programs that have no JSON parser to find it with.
        metadata = {METADATA_KEY: json.dumps(card)} | {key: json.dumps(value) for key, value in described.items()}
        return onnx_bytes.with_metadata(onnx_of(self, self.first_inputs()), metadata)

    def _new_judge(self, policy: rules.Policy) -> Judge:
        assert self._fit.profile is not None
        return DeciderJudge(self.card, self._fit.profile, decider_of(self.card), policy)

    def _columns(self, emg: Array, state_fault: Array, memory: StepMemory) -> StepColumns:
        return self._front(emg[np.array(self.gains.order)] if self.gains.order else emg, state_fault, memory)

    def _angles(self, columns: StepColumns, effort: Array, active: Array) -> tuple[Any, Any]:
        return estimated_angles(self.card, self._fit, columns, effort, active)

    def _decide(self, emg: Array, memory: StepMemory, state_fault: Array, stop: Array) -> dict[str, Array]:
        """`stop` is one that the robot calls for. A fault of the signal is named before it."""
        columns = self._columns(emg, state_fault, memory)
        scores, active, activity, is_unknown, effort, activation, features, is_taking = self._judge(columns, memory)
        is_rest = (activity < MOVING) & (active.max(axis=1, keepdims=True) == 0)
        fault = np.where(columns.is_gap, 0, columns.fault)
        status = safety_status(np.where(fault > 0, fault, stop), is_rest, self._waits, memory)
        if is_taking is not None:
            status = np.where(is_taking & (fault == 0), STATES.index(TAKING_REST), status)
        is_ok = (status == 0).astype(np.float32)
        was_active, was_unknown = memory.recall("commanded", len(self.card.classes)), memory.recall("said unknown")
        active = memory.keep("commanded", np.where(columns.holds_gap, was_active, active) * is_ok)
        angles_deg, peaks_deg = limited_angles(
            self.card, columns, active, *self._angles(columns, effort * active, active)
        )
        unknown = np.where(columns.holds_gap, was_unknown, is_unknown.astype(np.float32)) * is_ok
        memory.keep("said unknown", unknown)
        is_moving = np.maximum(active.max(axis=1, keepdims=True), unknown)
        is_turned = has_turned(features, is_moving, unknown, self._fit.profile, memory)
        if self._judge.policy.stops_when_moved:
            status = np.where(is_turned, STATES.index(SENSORS_MOVED), status)
            active, unknown, peaks_deg = (np.where(is_turned, 0, values) for values in (active, unknown, peaks_deg))
        return {
            "status": status,
            "active": active,
            "scores": scores,
            "effort": np.where(columns.is_gap, 0, effort * active),
            "peak_deg": peaks_deg,
            "unknown": unknown,
            **({} if angles_deg is None else {"angles_deg": angles_deg}),
            "activation": np.where(status == 0, activation, 0),
            "is_gap": columns.is_gap,
        }
