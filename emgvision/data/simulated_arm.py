"""Simulated inertial sensors on an arm, from its true angles. They lie any way round, and have bias and noise."""

import numpy as np
from scipy.spatial.transform import Rotation

from emgvision.arrays import Array
from emgvision.dsp.inertial.fusion import GRAVITY

SEGMENTS = ("upper arm", "forearm", "hand")
CHANNELS = tuple((f"{part} {axis}", unit) for part, unit in (("ACC", "g"), ("GYRO", "deg/s")) for axis in "XYZ")
BIAS_DEG_S, NOISE_DEG_S, BIAS_G, NOISE_G, GAIN_ERROR = 0.5, 0.3, 0.01, 0.005, 0.005  # standard deviations
_LENGTHS_M, _SENSORS_M = (0.3, 0.26, 0.1), (0.17, 0.22, 0.06)  # of each segment, and from its joint to its sensor
_BENT_DEG = 20.0  # the elbow at rest
_SWAY_HZ = np.array([0.11, 0.07, 0.17])  # of the upper arm, about each axis


class SimulatedArm:
    """One sensor on each of the `SEGMENTS`.

    Args:
        rate_hz: Of the angles that it gets, and so of its samples.
        rng: Draws how the sensors lie, and their errors.
        sway_deg: How far the upper arm swings each way.
    """

    def __init__(self, rate_hz: float, rng: np.random.Generator, sway_deg: float = 5.0) -> None:
        self._rate_hz, self._rng, self._sway_deg = rate_hz, rng, sway_deg
        self._mountings = Rotation.random(len(SEGMENTS), rng)
        self._biases = rng.normal(0, np.repeat([BIAS_G, BIAS_DEG_S], 3), (len(SEGMENTS), 6))
        self._gains = rng.normal(1, GAIN_ERROR, (len(SEGMENTS), 6))
        self._count, self._last = 0, np.empty((3, 0))

    def push(self, angles_deg: Array) -> Array:
        """[segments * 6, n] in the order of `CHANNELS`, from the next angles [3, n] of wrist, forearm and elbow."""
        count = angles_deg.shape[1]
        before = self._last if self._count else np.repeat(angles_deg[:, :1], 2, axis=1)
        wrist, forearm, elbow = whole = np.hstack([before, angles_deg])
        times_s = (self._count + np.arange(-2, count)) / self._rate_hz
        self._count, self._last = self._count + count, whole[:, -2:]
        # A segment hangs down its own z, and bends about x.
        segments = [Rotation.from_rotvec(self._sway_deg * np.sin(2 * np.pi * np.outer(times_s, _SWAY_HZ)), True)]
        segments.append(segments[0] * Rotation.from_euler("XZ", np.stack([_BENT_DEG + elbow, forearm], axis=1), True))
        segments.append(segments[1] * Rotation.from_euler("X", wrist[:, None], True))
        joint_m, rows = np.zeros(3), []
        for at, segment in enumerate(segments):
            sensor, down = segment * self._mountings[at], segment.apply([0, 0, -1])
            force = np.diff(joint_m + _SENSORS_M[at] * down, 2, axis=0) * self._rate_hz**2 / GRAVITY + [0, 0, 1]
            speed = (sensor[1:-1].inv() * sensor[2:]).as_rotvec(degrees=True) * self._rate_hz
            noise = self._rng.normal(0, np.repeat([NOISE_G, NOISE_DEG_S], 3), (count, 6))
            rows.append(np.hstack([sensor[2:].inv().apply(force), speed]) * self._gains[at] + self._biases[at] + noise)
            joint_m = joint_m + _LENGTHS_M[at] * down
        return np.hstack(rows).T.astype(np.float32)
