"""The target test: reach an angle and hold it, on one joint or on two."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from statistics import mean
from typing import Any

import numpy as np

from emgvision.arrays import Array
from emgvision.errors import SettingsError
from emgvision.events import Event
from emgvision.joints import Joint

FORMAT_VERSION = 1
# As in the Target Achievement Control test of Simon, Hargrove, Lock and Kuiken (2011), but for a shorter hold.
TOLERANCE_DEG, HOLD_S, LIMIT_S = 5.0, 1.0, 15.0
TARGETS, PAUSE_S = 8, 1.5
_DISTANCES_DEG = (20.0, 50.0)


@dataclass
class Trial:
    """One target.

    Attributes:
        target_deg: The angle to reach, for each joint that has one.
        distance_deg: From the start to the target, in a straight line.
        travelled_deg: The length of the path of all the joints.
        overshoots: How often the arm left the target again.
        time_s: From the start until the hold that succeeded began. None where the time ran out.
        progress_deg: From the start to where the arm was held, in a straight line.
    """

    target_deg: dict[str, float]
    distance_deg: float
    travelled_deg: float = 0.0
    overshoots: int = 0
    time_s: float | None = None
    progress_deg: float = 0.0


class TargetTest:
    """A row of targets for the `joints`, on `at_once` of them at a time. `rng` places them.

    Attributes:
        stops: How many targets a stop of the controller has cut short. They are set again, and are no misses.
        intents: The motion that would have brought the arm to its target, over time, where only one would.
        is_cut_short: Whether it ended early, since the joints had no motion towards any further target.
    """

    def __init__(self, joints: Sequence[Joint], at_once: int, rng: np.random.Generator, count: int = TARGETS) -> None:
        self._joints = [joint for joint in joints if joint.high_deg - joint.low_deg >= 2 * _DISTANCES_DEG[0]]
        self._joints = [joint for joint in self._joints if joint.motions or joint.mode == "follow"]
        self._joints = [joint for joint in self._joints if not joint.return_to_rest] or self._joints
        if not 1 <= at_once <= len(self._joints):
            raise SettingsError(f"This test needs {at_once} joint(s) with a range of 40° or more. Choose another.")
        self._at_once, self._rng, self.count = at_once, rng, count
        self.trials: list[Trial] = []
        self.trial: Trial | None = None
        self.held_s = self._began_s = 0.0
        self._due_s: float | None = None
        self._entered_s: float | None = None
        self._start: Mapping[str, float] = {}
        self._last: Mapping[str, float] = {}
        self.stops, self.is_cut_short = 0, False
        self.intents: list[Event] = []
        self._intended: str | None = None

    @property
    def is_done(self) -> bool:
        return len(self.trials) == self.count

    def watch(self, now_s: float, positions_deg: Mapping[str, float], is_stopped: bool = False) -> None:
        """Take the joints' `positions_deg` at the time `now_s`, and whether the controller `is_stopped`."""
        if is_stopped:
            self.stops += self.trial is not None
            self._end_trial()
            return
        self._due_s = now_s + PAUSE_S if self._due_s is None else self._due_s
        if not (trial := self.trial):
            if now_s >= self._due_s and not self.is_done:
                self._begin(now_s, positions_deg)
            return
        trial.travelled_deg += math.dist(self._last.values(), positions_deg.values())
        self._last = positions_deg
        self._note_intent(now_s, trial)
        if all(abs(positions_deg[name] - angle) <= TOLERANCE_DEG for name, angle in trial.target_deg.items()):
            self._entered_s = now_s if self._entered_s is None else self._entered_s
        elif self._entered_s is not None:
            self._entered_s, trial.overshoots = None, trial.overshoots + 1
        self.held_s = 0.0 if self._entered_s is None else now_s - self._entered_s
        if self.held_s >= HOLD_S:
            trial.time_s = now_s - self.held_s - self._began_s
            trial.progress_deg = math.hypot(*(positions_deg[name] - self._start[name] for name in trial.target_deg))
        if trial.time_s or (self._entered_s is None and now_s - self._began_s >= LIMIT_S):
            self.trials.append(trial)
            self._end_trial()

    def _end_trial(self) -> None:
        self.trial, self._due_s, self._entered_s, self.held_s, self._intended = None, None, None, 0.0, None

    def _note_intent(self, now_s: float, trial: Trial) -> None:
        errors = {name: angle - self._last[name] for name, angle in trial.target_deg.items()}
        needed = [
            motion
            for joint in self._joints
            for motion, direction in joint.motions.items()
            if direction * errors.get(joint.name, 0) > TOLERANCE_DEG
        ]
        before, self._intended = self._intended, needed[0] if len(needed) == 1 else None
        if self._intended:
            onset_s = self.intents.pop().onset_s if before == self._intended else now_s
            self.intents.append(Event(onset_s, now_s - onset_s, self._intended))

    def _begin(self, now_s: float, positions_deg: Mapping[str, float]) -> None:
        first = len(self.trials)
        target: dict[str, float] = {}
        for joint in (self._joints[(first + step) % len(self._joints)] for step in range(len(self._joints))):
            if len(target) < self._at_once and len(angles := _reachable_deg(joint, positions_deg[joint.name])):
                distances = np.abs(angles - positions_deg[joint.name])
                excess_deg = np.abs(distances - distances.clip(*_DISTANCES_DEG))
                target[joint.name] = float(self._rng.choice(angles[excess_deg == excess_deg.min()]))
        if len(target) < self._at_once:
            self.count, self.is_cut_short = len(self.trials), True
            return
        distance_deg = math.hypot(*(angle - positions_deg[name] for name, angle in target.items()))
        self.trial, self._began_s = Trial(target, distance_deg), now_s
        self._start = self._last = positions_deg

    def results(self) -> dict[str, Any]:
        """The figures of the trials so far. Times, paths and throughput are of those that were completed."""
        done = [(trial, trial.time_s) for trial in self.trials if trial.time_s]

        def average(values: list[float]) -> float | None:
            return round(mean(values), 3) if values else None

        return {
            "format_version": FORMAT_VERSION,
            "joints_at_once": self._at_once,
            "stops": self.stops,
            "completion_rate": average([float(bool(trial.time_s)) for trial in self.trials]),
            "time_s": average([time_s for _, time_s in done]),
            "overshoots": average([trial.overshoots for trial in self.trials]),
            "path_efficiency": average([trial.progress_deg / trial.travelled_deg for trial, _ in done]),
            "throughput_bits_s": average(
                [math.log2(trial.distance_deg / (2 * TOLERANCE_DEG) + 1) / time_s for trial, time_s in done]
            ),
            "trials": [asdict(trial) for trial in self.trials],
        }


def _reachable_deg(joint: Joint, position_deg: float) -> Array:
    """The targets that the motions of `joint` can bring it to from `position_deg`, and hold it at."""
    angles = np.arange(joint.low_deg + TOLERANCE_DEG, joint.high_deg - TOLERANCE_DEG + 1)
    directions = list(joint.motions.values()) or [-1, 1]
    if joint.return_to_rest and joint.mode == "velocity":  # it stands still only against its limits
        angles = np.array([joint.low_deg + TOLERANCE_DEG / 2, joint.high_deg - TOLERANCE_DEG / 2])
    origin_deg = joint.rest_deg if joint.return_to_rest or joint.mode == "follow" else position_deg
    has_motion = np.isin(np.sign(angles - origin_deg), [0, *directions])
    return angles[has_motion & (np.abs(angles - position_deg) > 2 * TOLERANCE_DEG)]
