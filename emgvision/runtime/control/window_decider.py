"""The controller of models with no step graph: baselines, the `paper` preset, and models of earlier releases.

It reads the whole of its last window at each step, and gives one motion at a time.
"""

from collections.abc import Iterator

import numpy as np

from emgvision.arrays import Array
from emgvision.data.model_card import Card
from emgvision.decision import Decision, Motion
from emgvision.dsp.envelopes import tick_edges
from emgvision.dsp.health import Health
from emgvision.imaging.trace import Gains
from emgvision.runtime.control import rules
from emgvision.runtime.control.base import Decider
from emgvision.runtime.control.live_scores import Follower
from emgvision.runtime.control.step import Signal
from emgvision.runtime.control.voting import Vote


class WindowDecider(Decider):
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
        self._health = Health(signal.rate_hz, self.usual_rms)
        self._vote = Vote(self.step_s, policy.confidence or card.live_confidence, policy.vote_s)
        self._raw = np.empty((len(self.usual_rms), 0), np.float32)
        self._missing = np.zeros(len(self.usual_rms), bool)
        self._samples = self._ticks = 0
        self._waiting, self._rest_s = "starting", 0.0
        self._skipped_fault: str | None = None
        self._angle_deg = np.nan

    def _push(self, samples: Array, newest_only: bool) -> Iterator[Decision]:
        trace = self._follower.push(samples)
        keep = self._health.window + int(self._stride * self._samples_per_tick) + 2
        self._raw = np.concatenate([self._raw[:, -keep:], samples], axis=1)
        self._samples += samples.shape[1]
        first, self._ticks = self._ticks, self._ticks + len(trace)
        ends = tick_edges(np.arange(first + 1, self._ticks + 1), self._samples_per_tick).tolist()
        for tick, end, missing in zip(range(first + 1, self._ticks + 1), ends, trace.missing, strict=True):
            self._missing |= missing
            if tick % self._stride:
                continue
            stop = self._raw.shape[1] - (self._samples - end)
            window = self._raw[:, max(0, stop - self._health.window) : stop]
            fault = self._health.fault(window, self._missing)
            self._missing[:] = False
            if newest_only and tick + self._stride <= self._ticks:
                self._skipped_fault = self._skipped_fault or fault
                continue
            fault, self._skipped_fault = fault or self._skipped_fault, None
            yield self._decide((end - 1) / self._rate_hz, self._ticks - tick, fault, window)

    def _wait_for_rest(self) -> None:
        self._rest_s = 0.0
        if self.t >= rules.START_S or not self._waiting:
            self._waiting = "recovering"

    def _decide(self, t: float, ticks_ago: int, fault: str | None, window: Array) -> Decision:
        elapsed_s, self.t = min(t - self.t, 4 * self.step_s), t
        if fault:
            return self.stop(fault)
        scores, angle_deg, joint_angles_deg = self._follower.read(ticks_ago)
        if not np.isfinite(scores).all():
            return self.stop("nan")
        label = self._vote.cast(scores)
        if self._waiting:
            if label is None and scores.sum() < rules.MOVING:
                self._rest_s += elapsed_s
            elif self._waiting != "starting" or self._rest_s < rules.SEEN_REST_S:
                self._rest_s = 0.0
            needed_s = rules.START_REST_S if self._waiting == "starting" else rules.RECOVERY_S
            if t < rules.START_S or self._rest_s < needed_s:
                return Decision(t, state=self._waiting)
            self._waiting = ""
        angles_deg = dict(zip(self._card.angle_channels, joint_angles_deg, strict=True)) or None
        if label is None:
            self._angle_deg = np.nan
            return Decision(t, score=float(scores.max()), angles_deg=angles_deg)
        motion = self._card.classes[label]
        if label == scores.argmax():  # otherwise the reading's angle is another motion's
            self._angle_deg = min(angle_deg, self._card.max_angles_deg.get(motion, np.inf))
        effort = float(np.mean(window.std(axis=1) / self.usual_rms))  # these models know no level for each motion
        peak_deg = None if np.isnan(self._angle_deg) else self._angle_deg
        return Decision.of(t, [Motion(motion, float(scores[label]), effort, peak_deg)], angles_deg=angles_deg)
