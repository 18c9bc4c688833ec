"""The simulated wearer of `assistance.py`: weak muscles, their EMG, and corrections by what the eyes saw."""

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from emgvision import Event, Recording
from emgvision.arrays import Array
from emgvision.data import simulator
from emgvision.data.simulator import RATE_HZ, SENSORS, Body
from emgvision.dsp.filters import Filter
from emgvision.events import METHOD_MOTIONS

MOTIONS, WORN = ["elbow_flexion", "elbow_extension"], ["EMG biceps", "EMG biceps 2", "EMG triceps", "EMG FCR"]
STEP_S = 0.0015
MOST_NM, USUAL_EFFORT = 8.0, 0.6  # a sound elbow has five to ten times that torque
USUAL_NM = MOST_NM * USUAL_EFFORT  # the wearer's own, at an activation of 1
SIGHT_S, FORCE_S = 0.15, 0.05  # from a sight to the muscles; and the time constant from their EMG to their force
WEAKER_PER_RAD_S = 0.25  # a muscle that shortens is weaker: the slope of Hill's curve, for a top speed of 20 rad/s
# The corrections suit the bare arm, and stay as they are with assistance. With or without it, the plan starts as the
# arm's weight. Its size is learned, and a habit for each moment of a lift.
STIFFNESS_NM_RAD, DAMPING_NM_S_RAD = 1.5, 0.25
SIZE_PER_RAD_S, HABIT_NM_RAD, BLAMED_S, LIFT_S = 0.1, 1.2, 0.6, 6.0
ARM_NM, LOAD_AT_M = 2.5, 0.33
RELAXED_S, BRACED = 1.5, 0.5  # the controller must see rest first; and the effort that a co-contraction adds both ways
_UNSTEADY, _UNSTEADY_S = 0.05, 0.1  # the share by which a muscle's drive wanders, and how quickly
_LONGEST_S = 91


class WeakWearer:
    def __init__(self, body: Body, load_kg: float = 0) -> None:
        self._weight_nm = ARM_NM + 9.81 * LOAD_AT_M * load_kg
        self._rng, self._body, self._rows = np.random.default_rng(0), body, [list(SENSORS).index(n) for n in WORN]
        self._synergies = body.synergies[:, [METHOD_MOTIONS.index(motion) for motion in MOTIONS]]
        bands = [Filter(simulator.muscle_band(centre_hz), 1) for centre_hz in body.centres_hz]
        noise = np.vstack([band.push(self._rng.normal(size=(1, round(_LONGEST_S * RATE_HZ)))) for band in bands])
        self._noise, self._sent = noise / noise.std(axis=1, keepdims=True), 0
        self._errors_rad = deque([0.0] * (lag := round(SIGHT_S / STEP_S) + 2), maxlen=lag)
        self._size, self._habit_nm, self._forces_nm = 1.0, np.zeros(round(LIFT_S / STEP_S)), np.zeros(len(MOTIONS))
        self._blame = np.hanning(round(1 / STEP_S)) * 2 * STEP_S  # over a second, and 1 in all
        self._near = np.arange(len(self._blame)) - len(self._blame) // 2
        self._wander = self.effort = 0.0

    def calibration(self, motions: Sequence[str]) -> tuple[Recording, list[Event]]:
        """Each motion for 2 s at the usual effort, with as much rest between. The noise is not that of the trials."""
        self._noise = self._noise[:, ::-1]
        events = [Event(2.0 + 4 * place, 2.0, motion) for place, motion in enumerate(motions)]
        times_s = np.arange(round((4 * len(motions) + 2) * RATE_HZ)) / RATE_HZ
        drives = np.zeros((len(MOTIONS), len(times_s)))
        for event in events:
            held = np.minimum(times_s - event.onset_s, event.end_s - times_s).clip(0, 0.2) / 0.2
            drives[MOTIONS.index(event.motion)] += USUAL_EFFORT * self._rng.lognormal(0, 0.1) * held
        return Recording.from_array(self._emg(drives), RATE_HZ, WORN, "mV"), events

    def step(
        self, target: Callable[[float], float], now_s: float, angle_deg: float, speed_rad_s: float, is_braced: bool
    ) -> tuple[float, Array]:
        """The muscles' torque, and their EMG, for the next STEP_S."""
        goal_rad, place = np.radians(target(now_s)), round(now_s / STEP_S)
        self._errors_rad.append(np.radians(target(now_s) - angle_deg))
        earlier, error = self._errors_rad[0], self._errors_rad[1]
        correction_nm = STIFFNESS_NM_RAD * error + DAMPING_NM_S_RAD * np.clip((error - earlier) / STEP_S, -10, 10)
        begun = np.clip(now_s - RELAXED_S, 0, 3) / 3
        self._size += begun * SIZE_PER_RAD_S * error * STEP_S
        # An error is put down to what was done a little before it was seen.
        self._habit_nm[(place - round(BLAMED_S / STEP_S) + self._near) % len(self._habit_nm)] += (
            begun * HABIT_NM_RAD * error * self._blame
        )
        planned_nm = self._size * self._weight_nm * np.sin(goal_rad) + self._habit_nm[place % len(self._habit_nm)]
        self._wander += -self._wander * STEP_S / _UNSTEADY_S + self._rng.normal(0, np.sqrt(2 * STEP_S / _UNSTEADY_S))
        drive = begun * (planned_nm + correction_nm) / MOST_NM * (1 + _UNSTEADY * self._wander)
        drives = (np.array([drive, -drive]).clip(0) + BRACED * is_braced).clip(0, 1)
        self._forces_nm += (MOST_NM * drives - self._forces_nm) * STEP_S / FORCE_S
        torque_nm = self._forces_nm @ (np.array([1, -1]) - np.clip(WEAKER_PER_RAD_S * speed_rad_s, -0.5, 0.5))
        self.effort = float(drives.sum())
        return float(torque_nm), self._emg(np.repeat(drives[:, None], round(STEP_S * RATE_HZ), axis=1))

    def _emg(self, drives: Array) -> Array:
        first, self._sent = self._sent, self._sent + drives.shape[1]
        muscles = self._noise[:, first : self._sent] * (self._synergies @ drives + simulator.REST_DRIVE)
        emg = self._body.pickup[self._rows] @ muscles
        return emg + self._rng.normal(0, simulator.NOISE_MV, emg.shape)
