"""Simulated 16-channel Trigno recordings of the method's six motions.

They serve the demo and the tests. Figures on them never stand in for figures on people.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np
from scipy.signal import butter, sosfilt

from emgvision.arrays import Array
from emgvision.errors import DataError
from emgvision.events import METHOD_MOTIONS, Event, degree_of_freedom
from emgvision.io.events_table import write_events
from emgvision.io.formats.edf import write_edf
from emgvision.recording import Channel, Recording

RATE_HZ = 2000.0
ANGLE_RATE_HZ = 100.0
RANGES_DEG = (70.0, 60.0, 75.0, 80.0, 135.0, 120.0)
JOINTS = ("wrist angle", "forearm angle", "elbow angle")
PAIRS = tuple(f"{a}+{b}" for a, b in combinations(METHOD_MOTIONS, 2) if degree_of_freedom(a) != degree_of_freedom(b))
REST_DRIVE, NOISE_MV = 0.015, 0.003
EFFORT_POWER = 1.4  # effort grows faster than the angle, as the joint's tissues stretch
_DELAY_S = 0.05  # from a muscle's activity to its force

# Each muscle's share in the six motions, in the order of METHOD_MOTIONS. The last two are idle.
SYNERGIES = {
    "biceps": (0.05, 0.03, 0.03, 0.55, 1.00, 0.08),
    "brachialis": (0.02, 0.02, 0.05, 0.05, 0.85, 0.06),
    "triceps": (0.02, 0.03, 0.04, 0.10, 0.08, 1.00),
    "anconeus": (0.02, 0.05, 0.20, 0.05, 0.05, 0.60),
    "brachiorad": (0.05, 0.15, 0.20, 0.15, 0.60, 0.05),
    "PT": (0.20, 0.05, 1.00, 0.05, 0.20, 0.03),
    "supinator": (0.04, 0.20, 0.05, 1.00, 0.10, 0.05),
    "FCR": (1.00, 0.08, 0.35, 0.04, 0.12, 0.04),
    "FCU": (0.90, 0.10, 0.08, 0.06, 0.08, 0.08),
    "ECR": (0.08, 1.00, 0.15, 0.25, 0.15, 0.04),
    "ECU": (0.12, 0.85, 0.25, 0.15, 0.05, 0.08),
    "ED": (0.06, 0.60, 0.06, 0.10, 0.04, 0.04),
    "trapezius": (0.0,) * 6,
    "deltoid": (0.0,) * 6,
}
# Two sensors are redundant: they sit on a muscle that already has one.
SENSORS = {f"EMG {muscle}": muscle for muscle in SYNERGIES} | {"EMG biceps 2": "biceps", "EMG FCR 2": "FCR"}


@dataclass(frozen=True, eq=False)
class Body:
    """What differs between people: `synergies` [muscles, motions], `pickup` [sensors, muscles] in mV, and spectra."""

    synergies: Array
    pickup: Array
    centres_hz: Array

    @classmethod
    def of(cls, seed: int, person: int) -> "Body":
        return cls.draw(np.random.default_rng([seed, person]))

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "Body":
        muscles = list(SYNERGIES)
        synergies = np.array(list(SYNERGIES.values())) * rng.lognormal(0, 0.25, (len(muscles), 6))
        own = np.array([muscles.index(muscle) for muscle in SENSORS.values()])
        distance = np.abs(own[:, None] - np.arange(len(muscles)))
        crosstalk = rng.uniform(0.05, 0.25, distance.shape) ** distance
        idle = ~synergies.any(axis=1)
        crosstalk[idle[own]] = distance[idle[own]] == 0
        pickup = crosstalk * 0.3 * rng.lognormal(0, 0.5, (len(own), 1))
        return cls(synergies, pickup, rng.uniform(65, 115, len(muscles)))


def simulate_recording(
    body: Body, motions: Sequence[str], rng: np.random.Generator, mains_hz: float = 50.0
) -> tuple[Recording, list[Event]]:
    """Simulate motions of varied size and speed, with rest between. Effort grows with the angle.

    Args:
        body: The person.
        motions: In turn. One such as "pronation+elbow_flexion" is two at once.
        rng: Draws all else.
        mains_hz: The frequency of the hum.
    """
    events, clock_s = [], rng.uniform(1, 2)
    for together in (name.split("+") for name in motions):
        sizes = [RANGES_DEG[METHOD_MOTIONS.index(motion)] * rng.uniform(0.4, 1) for motion in together]
        span = round(clock_s, 3), round(rng.uniform(1.2, 2.6), 3)
        events += [Event(*span, motion, round(size, 1)) for motion, size in zip(together, sizes, strict=True)]
        clock_s = events[-1].end_s + rng.uniform(0.9, 2.2)
    seconds = int(np.ceil(clock_s)) if motions else 15
    time_s, slow_s = (np.arange(round(seconds * rate)) / rate for rate in (RATE_HZ, ANGLE_RATE_HZ))

    drive = np.tile(REST_DRIVE * rng.lognormal(0, 0.3, (len(SYNERGIES), 1)), len(time_s))
    angles = rng.normal(0, 0.15, (len(JOINTS), len(slow_s)))
    for event in events:
        index = METHOD_MOTIONS.index(event.motion)
        assert event.angle_deg is not None
        effort = (event.angle_deg / RANGES_DEG[index]) ** EFFORT_POWER * rng.lognormal(0, 0.06)
        shares = body.synergies[:, index] * rng.lognormal(0, 0.1, len(SYNERGIES))
        slowness = event.duration_s / 1.9  # a long motion also rises slowly
        drive += np.outer(effort * shares, _plateau(time_s + _DELAY_S, event, 0.2 * slowness))
        angles[index // 2] += (-1) ** index * event.angle_deg * _plateau(slow_s, event, 0.5 * slowness)

    muscles = np.stack([_interference(centre_hz, len(time_s), rng) for centre_hz in body.centres_hz]) * drive
    placement = rng.lognormal(0, 0.08, (len(SENSORS), 1))
    emg = (body.pickup * placement) @ muscles + rng.normal(0, NOISE_MV, (len(SENSORS), len(time_s)))
    for harmonic in (1, 3):
        phase = 2 * np.pi * harmonic * mains_hz * time_s + rng.uniform(0, 2 * np.pi)
        emg += rng.uniform(0, 0.02, (len(SENSORS), 1)) / harmonic**2 * np.sin(phase)
    for _ in range(rng.poisson(seconds / 5)):  # a knock on a sensor, which rings at a few hertz
        since_s = np.maximum(time_s - rng.uniform(0, seconds), 0)
        knock = np.exp(-since_s / 0.15) * np.sin(2 * np.pi * rng.uniform(3, 9) * since_s)
        emg[rng.integers(len(SENSORS))] += rng.uniform(0.05, 0.3) * knock

    channels = [
        Channel(name, "emg", RATE_HZ, "mV", row) for name, row in zip(SENSORS, emg.astype(np.float32), strict=True)
    ]
    channels += [Channel(name, "angle", ANGLE_RATE_HZ, "deg", row) for name, row in zip(JOINTS, angles, strict=True)]
    return Recording(Path("simulated"), tuple(channels), simulated=True), events


def simulate_run(
    seed: int, person: int, run: int, mains_hz: float = 50.0, compound: bool = False
) -> tuple[Recording, list[Event]]:
    """Simulate the recording `run` of a `person`, from `seed`, with hum at `mains_hz`.

    It has every motion twice, shuffled; or with `compound`, every motion and every pair of two joints' once.
    """
    motions = (*METHOD_MOTIONS, *(PAIRS if compound else METHOD_MOTIONS))
    rng = np.random.default_rng([seed, person, run])
    return simulate_recording(Body.of(seed, person), rng.permutation(motions).tolist(), rng, mains_hz)


def simulate_folder(
    out: Path, people: int = 3, recordings: int = 6, seed: int = 0, mains_hz: float = 50.0, compound: bool = False
) -> list[Path]:
    """Write so many `recordings` of so many `people` to `out`.

    `seed`, `mains_hz` and `compound` are those of `simulate_run`.
    """
    stems = free_stems(out, people, recordings, ("_events.tsv", "_emg.edf"))
    for (person, run), stem in stems.items():
        recording, events = simulate_run(seed, person, run, mains_hz, compound)
        write_edf(Path(f"{stem}_emg.edf"), recording.channels, simulated=True)
        write_events(Path(f"{stem}_events.tsv"), events)
    return [Path(f"{stem}_emg.edf") for stem in stems.values()]


def free_stems(out: Path, people: int, recordings: int, endings: Sequence[str]) -> dict[tuple[int, int], Path]:
    """Where in `out` each person's runs go, in files with these `endings`. Their last one goes to `test/`."""
    stems = {
        (person, run): out / ("test" if 1 < run == recordings else "train") / f"sub-sim{person:02d}_run-{run:02d}"
        for person in range(1, people + 1)
        for run in range(1, recordings + 1)
    }
    for stem in stems.values():
        if any(Path(f"{stem}{ending}").exists() for ending in endings):
            raise DataError(f"{out} already holds {stem.name}. Choose another --out.")
    return stems


def _plateau(time_s: Array, event: Event, ramp_s: float) -> Array:
    ramp = (np.minimum(time_s - event.onset_s, event.end_s - time_s) / ramp_s).clip(0, 1)
    return ramp * ramp * (3 - 2 * ramp)


def muscle_band(centre_hz: float) -> Array:
    """The filter that shapes noise into the spectrum of a muscle, whose peak is at `centre_hz`."""
    return butter(2, (centre_hz / 2, centre_hz * 2), "bandpass", fs=RATE_HZ, output="sos")


def _interference(centre_hz: float, samples: int, rng: np.random.Generator) -> Array:
    """Many motor units together look like Gaussian noise with a broad spectral peak."""
    noise = sosfilt(muscle_band(centre_hz), rng.normal(size=samples))
    return noise / noise.std()
