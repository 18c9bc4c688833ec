"""One step of the controller: new samples and state in; motions, effort, angles, status and state out.

It is written once, in NumPy, and traced into the ONNX graph that `stream`, `evaluate`, `Controller` and a user's own
program all run.
"""

import json
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from emgvision.arrays import Array
from emgvision.data.decider_parts import Profile
from emgvision.data.model_card import FORMAT_VERSION, METADATA_KEY, Card
from emgvision.dsp.moments import BANDS
from emgvision.imaging.stack import COLUMN_TICKS
from emgvision.runtime.columns.features import PER_CHANNEL, smoothed
from emgvision.runtime.columns.layers import run_layers
from emgvision.runtime.control import rules
from emgvision.runtime.control.step_judge import DeciderJudge, Judge
from emgvision.runtime.control.step_memory import StepMemory
from emgvision.runtime.control.step_safety import safety_status
from emgvision.runtime.control.step_signal import StepColumns, StepSignal
from emgvision.runtime.fit import Fit, decider_of
from emgvision.runtime.graphs import onnx_bytes
from emgvision.runtime.graphs.tracing import trace
from emgvision.runtime.legacy.step_judge import LegacyJudge

STREAM_INPUT = "stream"
_LARGEST = 1e30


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

    Attributes:
        samples: The samples of each channel in a step.
        step_s: The time of a step.
        sizes: The size of each piece of the state, in order.
    """

    def __init__(self, card: Card, fit: Fit, signal: Signal, policy: rules.Policy) -> None:
        assert card.encoding is not None and fit.profile is not None
        card.encoding.check_rate(signal.rate_hz, signal.label)
        self.card, self.signal, self.gains, self._encoding, self._verdict = (
            card,
            signal,
            fit.gains,
            card.encoding,
            fit.verdict,
        )
        self._judge: Judge = (
            DeciderJudge(card, fit.profile, decider_of(card), policy)
            if isinstance(fit.profile, Profile)
            else LegacyJudge(card, fit.profile, policy)
        )
        ticks = 2 if 2 * card.encoding.tick_s <= rules.MAX_STEP_S else 1
        self.samples = min(round(ticks * card.encoding.tick_s * signal.rate_hz), int(rules.MAX_STEP_S * signal.rate_hz))
        self.step_s = self.samples / signal.rate_hz
        gains = fit.gains.for_unit(signal.unit, signal.label)
        self._front = StepSignal(
            card.encoding, signal.rate_hz, gains, signal.coarse, self.samples, COLUMN_TICKS // ticks, fit.gains.places
        )
        self._decide(self.no_samples(), first := StepMemory(self.step_s), np.zeros((1, 1), np.float32))
        self.sizes = first.sizes

    def no_samples(self) -> Array:
        """Give zeros in the shape of a step's samples."""
        return np.zeros((len(self._encoding.channels), self.samples), np.float32)

    def first_state(self) -> Array:
        """Give the state at the start."""
        return np.zeros(sum(self.sizes.values()), np.float32)

    def __call__(self, emg: Array, state: Array) -> dict[str, Array]:
        """Take `emg` [channels, samples] and the `state` that the step before gave, and give the outputs by name."""
        # A state that is not finite starts again from zeros, with a stop.
        is_sound = np.abs(state.reshape(1, -1)).sum(axis=1, keepdims=True) < _LARGEST
        memory = StepMemory(self.step_s, np.where(is_sound, state.reshape(1, -1), 0), self.sizes)
        outputs = self._decide(emg, memory, np.where(is_sound, 0, np.float32(rules.STATES.index("nan"))))
        return {name: values.reshape(-1) for name, values in (outputs | {"next_state": memory.next_state()}).items()}

    def graph(self) -> bytes:
        """Give the step as an ONNX file."""
        described: dict[str, Any] = {
            **self.card.described(self._verdict),
            "angle_channels": list(self.card.angle_channels),
            "rate_hz": self.signal.rate_hz,
            "unit": self.signal.unit,
            "states": list(rules.STATES),
        }
        card = described | {
            "format_version": FORMAT_VERSION,
            "input": STREAM_INPUT,
            "step": self.samples,
            "confidence": self._judge.policy.confidence,
            "motions_with_peaks": [motion for motion in self.card.classes if self.card.has_peak(motion)],
            "simulated": self.card.simulated,
        }
        # Each also stands under a key of its own, for programs that have no JSON parser to find it with.
        metadata = {METADATA_KEY: json.dumps(card)} | {key: json.dumps(value) for key, value in described.items()}
        return onnx_bytes.with_metadata(trace(self, {"emg": self.no_samples(), "state": self.first_state()}), metadata)

    def _decide(self, emg: Array, memory: StepMemory, state_fault: Array) -> dict[str, Array]:
        columns = self._front(emg[np.array(self.gains.order)] if self.gains.order else emg, state_fault, memory)
        scores, active, activity, is_unknown, effort = self._judge(columns, memory)
        is_rest = (activity < rules.MOVING) & (active.max(axis=1, keepdims=True) == 0)
        status = safety_status(columns.fault, is_rest, self.step_s, memory)
        is_ok = (status == 0).astype(np.float32)
        active = active * is_ok
        angles_deg, peaks_deg = self._angles(columns, effort * active, active, memory)
        outputs = {
            "status": status,
            "active": active,
            "scores": scores,
            "effort": effort * active,
            "peak_deg": (peaks_deg + self._estimated_peaks(columns, active, memory)) * active,
            "unknown": is_unknown.astype(np.float32) * is_ok,
        }
        if not self.card.angle_channels:
            return outputs
        before_deg, share = (
            memory.recall("angles", angles_deg.shape[1]),
            self.step_s / (self.step_s + rules.ANGLE_SMOOTHING_S),
        )
        return outputs | {"angles_deg": memory.keep("angles", before_deg + share * (angles_deg - before_deg))}

    def _angles(self, columns: StepColumns, effort: Array, active: Array, memory: StepMemory) -> tuple[Any, Any]:
        """Each joint's angle, and each motion's peak angle. Neither goes beyond what training saw."""
        card, count = self.card, len(self.card.angle_channels)
        low, high = card.angle_limits_deg()
        if card.columns and card.columns.angles:
            degrees = run_layers(card.columns.angles, columns.network_features, columns.delay)
            degrees = np.minimum(np.maximum(degrees, low), high)
            return degrees[:, :count] if count else None, degrees[:, count:]
        if not card.mean_angles_deg:
            return None, 0
        # Only its boxes know the angles, and a step draws no image. The usual effort gives the usual angle.
        greatest = memory.keep("effort", np.maximum(memory.recall("effort", len(card.classes)), effort) * active)
        means = np.array([card.mean_angles_deg.get(motion, 0) for motion in card.classes], np.float32)
        return None, np.minimum(greatest * means, high)

    def _estimated_peaks(self, columns: StepColumns, active: Array, memory: StepMemory) -> Any:
        """For a motion with a range and no labelled angles: the range times the greatest height of the image so far."""
        card, encoding = self.card, self._encoding
        ranges = [0 if motion in card.mean_angles_deg else card.ranges_deg.get(motion, 0) for motion in card.classes]
        if not any(ranges):
            return 0
        smooth = smoothed(columns.network_features, columns.delay)
        channels = smooth.shape[1] // PER_CHANNEL
        band_mean = np.repeat(np.eye(channels, dtype=np.float32), BANDS, axis=0) / BANDS
        envelopes = np.sqrt(np.exp(smooth[:, : channels * BANDS] * math.log(10)) @ band_mean)
        level_db = np.log(envelopes @ np.array(encoding.weights, np.float32)[:, None]) * (20 / math.log(10))
        low, high = encoding.range_db
        height = ((level_db - low) * (1 / (high - low))).clip(0, 1)
        greatest = memory.keep("height", np.maximum(memory.recall("height", len(ranges)), height) * active)
        return greatest * np.array(ranges, np.float32)
