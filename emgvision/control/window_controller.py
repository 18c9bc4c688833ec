"""The controller of models with no step graph: the baselines, and models with boxes and no profile.

It reads the whole of its last window at each step, and gives one motion at a time.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from emgvision.arrays import Array
from emgvision.control import rules
from emgvision.control.faults import FaultCheck
from emgvision.control.majority_vote import MajorityVote
from emgvision.control.memory import StepMemory, pieces_of
from emgvision.control.safety import Waits, interrupt, safety_status
from emgvision.control.step import Signal
from emgvision.control.stream_controller import StreamController
from emgvision.decision import OK, STATES, Decision, Motion
from emgvision.dsp.levels import tick_edges
from emgvision.imaging.trace import Gains, Trace
from emgvision.model.card import Card
from emgvision.model.decider.network import MOVING

_MOST_CREDITED_STEPS = 4  # of those that were skipped, that one reading of rest counts for


class WindowScores(NamedTuple):
    """What a model makes of the present moment: each motion's score, and the angle so far of the likeliest, or NaN.

    A baseline may also give each joint's angle.
    """

    scores: Array
    angle_deg: float
    joint_angles_deg: Sequence[float] = ()


class Follower(Protocol):
    def push(self, samples: Array) -> Trace:
        """Take in `samples` [channels, n], and give the ticks that they complete."""

    def read(self, ticks_ago: int) -> WindowScores:
        """The scores `ticks_ago`, within the last `push`, from the samples up to then."""


class WindowController(StreamController):
    """Votes on a follower's scores, and keeps the safety rules.

    Args:
        card: The model's card.
        gains: The person's gains.
        follower: Gives the model's scores.
        signal: The source.
        policy: When a score becomes a command.
    """

    def __init__(self, card: Card, gains: Gains, follower: Follower, signal: Signal, policy: rules.Policy) -> None:
        super().__init__(gains, signal)
        tick_s = card.signal_encoding("The model").tick_s
        self._card, self._follower, self._samples_per_tick = card, follower, signal.rate_hz * tick_s
        self._stride = max(1, int(rules.MAX_STEP_S / tick_s))
        self.step_s = self._stride * tick_s
        self._faults = FaultCheck(signal.rate_hz, self.usual_rms)
        self._vote = MajorityVote(self.step_s, policy.confidence or card.live_confidence, policy.vote_s)
        self._raw = np.empty((len(self.usual_rms), 0), np.float32)
        self._missing = np.zeros(len(self.usual_rms), bool)
        self._samples = self._ticks = 0
        self._waits, memory = Waits.at_least(self.step_s), StepMemory(self.step_s)
        safety_status(np.zeros((1, 1)), np.zeros((1, 1), bool), self._waits, memory)
        self._sizes, self._state = memory.sizes, 0 * memory.next_state()
        self._skipped_fault: str | None = None
        self._angle_deg = np.nan

    def _push(self, samples: Array, newest_only: bool) -> Iterator[Decision]:
        trace = self._follower.push(samples)
        keep = self._faults.window + int(self._stride * self._samples_per_tick) + 2
        self._raw = np.concatenate([self._raw[:, -keep:], samples], axis=1)
        self._samples += samples.shape[1]
        first, self._ticks = self._ticks, self._ticks + len(trace)
        ends = tick_edges(np.arange(first + 1, self._ticks + 1), self._samples_per_tick).tolist()
        for tick, end, missing in zip(range(first + 1, self._ticks + 1), ends, trace.missing, strict=True):
            self._missing |= missing
            if tick % self._stride:
                continue
            stop = self._raw.shape[1] - (self._samples - end)
            window = self._raw[:, max(0, stop - self._faults.window) : stop]
            fault = self._faults.fault(window, self._missing)
            self._missing[:] = False
            if newest_only and tick + self._stride <= self._ticks:
                self._skipped_fault = self._skipped_fault or fault
                continue
            fault, self._skipped_fault = fault or self._skipped_fault, None
            yield self._decide((end - 1) / self._rate_hz, self._ticks - tick, fault, window)

    def _wait_for_rest(self) -> None:
        interrupt(pieces_of(self._state, self._sizes), self.t)

    def _status(self, steps: int, fault: str | None, is_rest: bool = False) -> str:
        inputs = np.array([[STATES.index(fault or OK)]]), np.array([[is_rest]])
        for _ in range(steps):
            status = safety_status(*inputs, self._waits, memory := StepMemory(self.step_s, self._state, self._sizes))
            self._state = memory.next_state()
        return STATES[int(status.item())]

    def _decide(self, t: float, ticks_ago: int, fault: str | None, window: Array) -> Decision:
        steps, self.t = min(max(1, round((t - self.t) / self.step_s)), _MOST_CREDITED_STEPS), t
        if fault:
            return Decision(t, state=self._status(steps, fault))
        scores, angle_deg, joint_angles_deg = self._follower.read(ticks_ago)
        if not np.isfinite(scores).all():
            return Decision(t, state=self._status(steps, "nan"))
        label = self._vote.cast(scores)
        if (state := self._status(steps, None, label is None and scores.sum() < MOVING)) != OK:
            return Decision(t, state=state)
        angles_deg = dict(zip(self._card.angle_channels, joint_angles_deg, strict=True)) or None
        if label is None:
            self._angle_deg = np.nan
            return Decision(t, score=float(scores.max()), angles_deg=angles_deg)
        motion = self._card.classes[label]
        if label == scores.argmax():  # otherwise the reading's angle is another motion's
            self._angle_deg = min(angle_deg, self._card.angles.max_deg.get(motion, np.inf))
        effort = float(np.mean(window.std(axis=1) / self.usual_rms))  # these models know no level for each motion
        peak_deg = None if np.isnan(self._angle_deg) else self._angle_deg
        return Decision.of(t, [Motion(motion, float(scores[label]), effort, peak_deg)], angles_deg=angles_deg)
