"""A simulated wearer of 16 Trigno sensors, who does what is asked after a reaction time, and slips now and then."""

import threading
import time
import zlib
from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np

from emgvision.arrays import Array
from emgvision.data import simulator
from emgvision.data.simulated_arm import CHANNELS, SEGMENTS, SimulatedArm
from emgvision.data.simulator import JOINTS, RANGES_DEG, RATE_HZ, SENSORS, Body
from emgvision.dsp.filters import Filter
from emgvision.events import METHOD_MOTIONS, OTHER
from emgvision.live.sources.base import Source, SourceSettings

REACTION_S, REACTION_SPREAD = 0.25, 0.2
SLIP_SHARE = 0.06  # of the times that the wearer is asked to move from rest, and does not
USUAL_EFFORT = 0.6  # of the simulator's strongest
EXERCISE_S = 2.0  # of each motion, and of each rest, when nobody gives cues
FRAME = 27  # samples, as a Trigno sends them
_UNPACED_FRAMES = 8
_MUSCLE_S, _JOINT_S = 0.06, 0.2  # how quickly a muscle and its joint follow the intent
_FIDGET_S = 1.2


class Wearer(Source):
    """By default always the same person, so that a model of one sitting fits the next.

    Args:
        settings: Its pace, and whether it has angles and inertial sensors.
        body: Another person.
        mains_hz: The frequency of the hum.
        exercise: Motions to go through, with rest between, until the first prompt. "a+b" is two at once.
    """

    label, rate_hz, unit, person = "simulated", RATE_HZ, "mV", "sub-simulated"
    is_live, simulated = False, True

    def __init__(
        self, settings: SourceSettings, body: Body | None = None, mains_hz: float = 50, exercise: Sequence[str] = ()
    ) -> None:
        self._body, self._paced = body or Body.draw(np.random.default_rng(17)), settings.paced
        self._mains_hz, self._exercise = mains_hz, cycle(exercise)
        self._exercise_at_s = EXERCISE_S if exercise else np.inf
        self._noise, self._habits = np.random.default_rng(1), np.random.default_rng(2)
        self._angles = len(JOINTS) * settings.with_angles
        self._arm = SimulatedArm(2 * RATE_HZ / FRAME, np.random.default_rng(3)) if settings.with_inertial else None
        self.inertial_units = {f"{own}: {name}": unit for own in SEGMENTS for name, unit in CHANNELS if self._arm}
        self.names = (*SENSORS, *JOINTS[: self._angles], *self.inertial_units)
        self.kinds = ["emg" if name in SENSORS else "angle" if name in JOINTS else "other" for name in self.names]
        self._filters = [Filter(simulator.muscle_band(centre_hz), 1) for centre_hz in self._body.centres_hz]
        self._drive = self._aim = np.zeros(len(self._filters) + len(JOINTS))
        self._intents: list[tuple[float, float, Mapping[str, float]]] = []  # when asked, when begun, and what
        self._asked: Mapping[str, float] = {}
        self._lock, self._sent, self._began, self._fidget_at_s = threading.Lock(), 0, 0.0, np.inf

    @property
    def is_device(self) -> bool:
        return True

    def connect(self) -> None:
        pass

    def prompt(self, efforts: Mapping[str, float], at_s: float, angle_deg: float | None = None) -> None:
        if angle_deg:
            efforts = {motion: _effort_for(motion, angle_deg) or effort for motion, effort in efforts.items()}
        with self._lock:
            if self._exercise_at_s < np.inf:
                self._exercise_at_s, self._intents = np.inf, [(0, 0, {})]
            slips = bool(efforts) and not self._asked and self._habits.random() < SLIP_SHARE
            begun_s = at_s + REACTION_S * self._habits.lognormal(0, REACTION_SPREAD)
            self._intents = [intent for intent in self._intents if intent[0] < at_s]
            self._intents.append((at_s, begun_s, {} if slips else efforts))
            self._asked = efforts

    def read(self) -> Array:
        frames = _UNPACED_FRAMES
        if self._paced:
            self._began = self._began or time.perf_counter()
            time.sleep(FRAME / RATE_HZ / 2)
            frames = (int((time.perf_counter() - self._began) * RATE_HZ) - self._sent) // FRAME
        return self.frames(frames)

    def frames(self, frames: int) -> Array:
        """The samples of the next `frames`, whatever the time."""
        if frames <= 0:
            return np.empty((len(self.names), 0), np.float32)
        first, muscles, before = self._sent, len(self._filters), self._drive[len(self._filters) :, None]
        drive = np.repeat(np.stack([self._next_frame() for _ in range(frames)], axis=1), FRAME, axis=1)
        noise = np.vstack([band.push(self._noise.normal(size=(1, drive.shape[1]))) for band in self._filters])
        noise *= np.sqrt(RATE_HZ / 3 / self._body.centres_hz)[:, None]  # back to a size of one, from its band's share
        emg = self._body.pickup @ (noise * (drive[:muscles] + simulator.REST_DRIVE))
        emg += self._noise.normal(0, simulator.NOISE_MV, emg.shape)
        emg += simulator.NOISE_MV / 2 * np.sin(2 * np.pi * self._mains_hz * (first + np.arange(emg.shape[1])) / RATE_HZ)
        rows = [emg, drive[muscles:][: self._angles]]
        if self._arm:  # two samples to a frame
            ends = np.hstack([before, drive[muscles:, ::FRAME]])
            angles_deg = np.stack([(ends[:, :-1] + ends[:, 1:]) / 2, ends[:, 1:]], axis=2).reshape(len(JOINTS), -1)
            rows.append(self._arm.push(angles_deg)[:, np.arange(drive.shape[1]) * 2 // FRAME])
        return np.vstack(rows).astype(np.float32)

    def close(self) -> None:
        pass

    def _next_frame(self) -> Array:
        """Each muscle's drive, and then each joint's angle."""
        now_s, muscles = self._sent / RATE_HZ, len(self._filters)
        with self._lock:
            if now_s >= self._exercise_at_s:
                self._exercise_at_s += 2 * EXERCISE_S
                efforts = dict.fromkeys(next(self._exercise).split("+"), 1.0)
                self._intents += [(now_s, now_s, efforts), (now_s, now_s + EXERCISE_S, {})]
            while self._intents and self._intents[0][1] <= now_s:
                begun = self._intents.pop(0)[2]
                self._aim = sum((self._aim_of(*item) for item in begun.items()), np.zeros_like(self._aim))
                self._fidget_at_s = now_s if OTHER in begun else np.inf
        if now_s >= self._fidget_at_s:
            self._fidget_at_s += _FIDGET_S
            self._aim = np.append(0.3 * self._noise.random(muscles) ** 3, np.zeros(len(JOINTS)))
        self._sent += FRAME
        self._drive = self._drive + (self._aim - self._drive) * (
            FRAME / RATE_HZ / np.repeat([_MUSCLE_S, _JOINT_S], [muscles, len(JOINTS)])
        )
        return self._drive

    def _aim_of(self, motion: str, effort: float) -> Array:
        effort, angles = min(1.0, effort * USUAL_EFFORT * self._noise.lognormal(0, 0.1)), np.zeros(len(JOINTS))
        if motion.casefold() in METHOD_MOTIONS:
            index = METHOD_MOTIONS.index(motion.casefold())
            shares = self._body.synergies[:, index]
            angles[index // 2] = (-1) ** index * RANGES_DEG[index] * effort ** (1 / simulator.EFFORT_POWER)
        else:  # any other motion gets muscles of its own, by its name
            shares = np.random.default_rng(zlib.crc32(motion.casefold().encode())).random(len(self._filters)) ** 4
        return np.append(effort * shares * self._noise.lognormal(0, 0.1, len(shares)), angles)


def _effort_for(motion: str, angle_deg: float) -> float | None:
    if motion.casefold() not in METHOD_MOTIONS:
        return None
    return (angle_deg / RANGES_DEG[METHOD_MOTIONS.index(motion.casefold())]) ** simulator.EFFORT_POWER / USUAL_EFFORT
