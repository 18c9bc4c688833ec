"""Simulated trials as Trigno Discover exports them: EMG and inertial channels, with no labels and no angles."""

from itertools import zip_longest
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d

from emgvision.arrays import Array
from emgvision.data.simulated_arm import CHANNELS, SEGMENTS, SimulatedArm
from emgvision.data.simulator import ANGLE_RATE_HZ, RATE_HZ, Body, free_stems, simulate_recording
from emgvision.files import write_file
from emgvision.io.source import SIMULATED_LINE, TRIGNO_FRAME_S

MOTIONS = ("wrist_flexion", "wrist_extension", "elbow_flexion", "elbow_extension")
REPETITIONS = 3
_SENSORS = {"biceps": "upper arm", "triceps": None, "FCR": "forearm", "ECR": None, "hand": "hand"}  # and where inertial
_INERTIAL_RATE_HZ = 2 / TRIGNO_FRAME_S
_SMOOTHING = 4  # samples, which takes the goniometer's noise out of the true angles


def simulate_exports(out: Path, people: int, recordings: int, seed: int, mains_hz: float) -> list[Path]:
    """Write so many `recordings` of so many `people` to `out`, from `seed`, with hum at `mains_hz`."""
    paths = {key: stem.with_suffix(".csv") for key, stem in free_stems(out, people, recordings, [".csv"]).items()}
    for (person, run), path in paths.items():
        write_file(path, _export(Body.of(seed, person), np.random.default_rng([seed, person, run]), mains_hz))
    return list(paths.values())


def _export(body: Body, rng: np.random.Generator, mains_hz: float) -> str:
    recording, _ = simulate_recording(body, rng.permutation(MOTIONS * REPETITIONS).tolist(), rng, mains_hz)
    true_deg = gaussian_filter1d([one.samples[:] for one in recording.of_kind("angle")], _SMOOTHING)
    places = np.arange(int(recording.duration_s * _INERTIAL_RATE_HZ)) * (ANGLE_RATE_HZ / _INERTIAL_RATE_HZ)
    angles_deg = np.array([np.interp(places, np.arange(len(own)), own) for own in true_deg])
    inertial = dict(zip(SEGMENTS, np.split(SimulatedArm(_INERTIAL_RATE_HZ, rng).push(angles_deg), 3), strict=True))
    emg = {channel.name: channel.samples[:] for channel in recording.of_kind("emg")}
    columns: list[list[str]] = []
    for serial, (sensor, segment) in enumerate(_SENSORS.items(), 1):
        own = [_column("EMG 1 (mV)", RATE_HZ, emg[name])] if (name := f"EMG {sensor}") in emg else []
        for (label, unit), row in zip(CHANNELS, inertial[segment] if segment else (), strict=False):
            own.append(_column(f"{label} ({unit})", _INERTIAL_RATE_HZ, row))
        own[0][:2] = f"{sensor} ({serial:05d})", "sensor mode: 0"
        columns += own
    head = [SIMULATED_LINE, f"Collection Length (seconds):, {recording.duration_s:g}"]
    return "\n".join([*head, *map(", ".join, zip_longest(*columns, fillvalue="")), ""])


def _column(label: str, rate_hz: float, values: Array) -> list[str]:
    return ["", "", label, f"{rate_hz:.4f} Hz", *(f"{value:.5f}" for value in values.tolist())]
