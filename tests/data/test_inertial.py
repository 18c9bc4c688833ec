"""Joint angles from inertial sensors: against real files, a hand calculation, and the simulator's true angles."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from emgvision import Recording, read
from emgvision.data.excursion import excursion_deg
from emgvision.data.inertial.measuring import measure_joints
from emgvision.data.inertial.request import parse_joints
from emgvision.data.simulated_arm import CHANNELS, SEGMENTS, SimulatedArm
from emgvision.data.simulator import simulate_recording
from emgvision.events import METHOD_MOTIONS
from emgvision.io.events_table import read_events, write_events
from emgvision.io.formats.numpy_files import write_npz
from emgvision.recording import Channel
from tests.people import BODY, f1

ELBOW = "elbow_flexion,elbow_extension"
JOINTS = "elbow=upper arm,forearm;forearm=upper arm,forearm;wrist=forearm,hand"
NAMES = [(f"{segment}: {name}", unit) for segment in SEGMENTS for name, unit in CHANNELS]
FOREARM_ACC, FOREARM_GYRO = slice(6, 9), slice(9, 12)
TIMES_S = np.arange(4000) / 100
CURLS_DEG = 50 - 50 * np.cos(np.pi * (TIMES_S - 2).clip(0, 36) / 1.5)  # 12 of 100°, from 2 s on


def curls(rate_hz=100.0, gyroscope=("deg/s", 1.0), accelerometer=("g", 1.0), mounting=None):
    """By hand: one sensor that only turns about its x, with gravity along its z at rest."""
    times_s = np.arange(0, 40, 1 / rate_hz)
    turn = np.radians(np.interp(times_s, TIMES_S, CURLS_DEG))
    forces = np.stack([0 * turn, np.sin(turn), np.cos(turn)], axis=1)
    speeds = np.outer(np.degrees(np.gradient(turn, times_s)), [1, 0, 0])
    noise, mounting = np.random.default_rng(0).normal(0, 0.002, (2, *forces.shape)), mounting or Rotation.identity()
    parts = {"ACC": (forces + noise[0], *accelerometer), "GYRO": (speeds + 50 * noise[1], *gyroscope)}
    channels = [
        Channel(f"wrist: {part} {axis}", "other", rate_hz, unit, factor * values)
        for part, (own, unit, factor) in parts.items()
        for axis, values in zip("XYZ", mounting.apply(own).T, strict=True)
    ]
    return Recording(Path("curls"), tuple(channels))


def error_deg(measured, true_deg, at=0):
    own = measured.angles[at].channel.samples
    return np.nanmean(np.abs(own - true_deg[: len(own)]))


@pytest.fixture(scope="module")
def arm():
    """The simulator's EMG, its true angles, its events, and the rows of three sensors on an upper arm that sways."""
    rng = np.random.default_rng(4)
    recording, events = simulate_recording(BODY, [*METHOD_MOTIONS * 4, "pronation+elbow_flexion"], rng)
    true = {one.name: np.convolve(one.samples, np.ones(5) / 5, "same") for one in recording.of_kind("angle")}
    return recording.of_kind("emg"), true, events, SimulatedArm(100, rng, 20).push(np.array([*true.values()]))


def worn(emg, rows):
    inertial = (Channel(name, "other", 100.0, unit, row) for (name, unit), row in zip(NAMES, rows, strict=True))
    return Recording(Path("worn"), (*emg, *inertial))


def saved(path, recording):
    path.parent.mkdir(exist_ok=True)
    write_npz(path, recording, recording.of_kind("other"))
    return path


@settings(max_examples=10)
@given(st.integers(0, 1000), st.sampled_from([74.074, 148.148, 370.37, 2000.0]))
@pytest.mark.slow
def test_one_sensor_gives_the_angle_however_it_lies_and_at_any_rate(seed, rate_hz):
    recording = curls(rate_hz, mounting=Rotation.random(None, np.random.default_rng(seed)))
    measured = measure_joints(recording, parse_joints(["elbow=wrist"]))
    assert error_deg(measured, CURLS_DEG) < 1
    events = measured.angles[0].events
    assert [event.motion for event in events] == ELBOW.split(",") * 12
    np.testing.assert_allclose([event.onset_s for event in events], 2 + 1.5 * np.arange(24), atol=0.06)
    np.testing.assert_allclose([event.angle_deg for event in events], 100, atol=1.5)


@pytest.mark.parametrize(
    "units", [{"gyroscope": (unit, np.pi / 180)} for unit in ("rad/s", None)] + [{"accelerometer": (None, 9.81)}]
)
def test_other_units_are_converted_and_one_that_is_not_stated_is_found(units):
    assert error_deg(measure_joints(curls(**units), parse_joints(["elbow=wrist"])), CURLS_DEG) < 1


@pytest.mark.parametrize(
    ("units", "words"),
    [
        ({"gyroscope": ("deg/s", np.pi / 180)}, "does not agree with its accelerometer"),
        ({"gyroscope": ("rad/s", 1)}, "does not agree with its accelerometer"),
        ({"gyroscope": ("deg/s", -1)}, "does not agree with its accelerometer"),
        ({"accelerometer": ("g", 9.81)}, "measures gravity as 9.81 g"),
        ({"accelerometer": ("g", 0)}, "has sent nothing"),
        ({"rate_hz": 10.0}, "sampled at 10 Hz"),
    ],
)
def test_a_wrong_unit_gives_a_message_and_no_angle(cli, tmp_path, units, words):
    path = saved(tmp_path / "in" / "a.npz", curls(**units))
    cli("annotate", path, "--joint", "elbow=wrist", "--out", tmp_path / "out").refuses("a.npz", words)
    assert not list(tmp_path.glob("out/*"))


@pytest.mark.slow
def test_three_joints_become_angle_channels_and_labels_and_the_muscles_give_their_directions(cli, arm, tmp_path):
    emg, true, events, rows = arm
    path, out = saved(tmp_path / "in" / "a.npz", worn(emg, rows)), tmp_path / "out"
    wrong_order = ",".join(reversed(METHOD_MOTIONS))
    said = cli("annotate", path.parent, "--joint", JOINTS, "--motions", wrong_order, "--out", out, "--json").json
    assert 'It rises in elbow_flexion, by "EMG biceps", "EMG triceps"' in said["files"][0]["angles"]["elbow angle"]
    assert Path(said["files"][0]["picture"]).is_file()
    copy, found = read(out / "a_emg.npz"), read_events(out / "a_events.tsv")
    assert copy.emg().names == tuple(one.name for one in emg)
    assert {one.name for one in copy.of_kind("angle")} == true.keys()
    for channel in copy.of_kind("angle"):
        assert np.abs(channel.samples[:] - true[channel.name][: len(channel.samples)]).mean() < 1
    assert f1(events, found) == 1
    assert not any(event.proposed for event in found)
    np.testing.assert_allclose(sorted(e.angle_deg for e in found), sorted(e.angle_deg for e in events), atol=2.5)
    cli("annotate", path.parent, "--joint", JOINTS, "--out", path.parent).refuses("Choose another --out")


@pytest.mark.slow
def test_with_unnamed_muscles_the_order_of_the_motions_gives_the_directions_as_proposals(arm):
    emg, true, _, rows = arm
    recording = worn([replace(one, name=f"EMG {at}") for at, one in enumerate(emg)], rows)
    measured = measure_joints(recording, parse_joints([JOINTS]), METHOD_MOTIONS)
    assert [error_deg(measured, true[one.channel.name], at) < 1 for at, one in enumerate(measured.angles)] == [True] * 3
    assert all(event.proposed for one in measured.angles for event in one.events)
    turned = measure_joints(recording, parse_joints(["wrist=forearm,hand"]), ["wrist_extension", "wrist_flexion"])
    assert error_deg(turned, -true["wrist angle"]) < 1


def test_labels_are_kept_and_get_the_angles_of_their_own_joint_alone(cli, arm, tmp_path):
    emg, _, events, rows = arm
    path = saved(tmp_path / "in" / "a.npz", worn(emg, rows))
    write_events(path.with_name("a_events.tsv"), [replace(event, angle_deg=None) for event in events])
    assert cli("annotate", path, "--joint", "forearm=upper arm,forearm", "--out", tmp_path).status == 0
    for kept, true in zip(read_events(tmp_path / "a_events.tsv"), events, strict=True):
        is_forearm = true.motion in ("pronation", "supination")
        assert replace(kept, angle_deg=0) == replace(true, angle_deg=0)
        assert kept.angle_deg == (pytest.approx(true.angle_deg, abs=2) if is_forearm else None)
    assert excursion_deg(read(tmp_path / "a_emg.npz"), events[-1].onset_s, events[-1].end_s, "elbow_flexion") is None


def test_a_gap_and_a_saturated_gyroscope_have_no_angle_and_the_rest_is_right(arm):
    emg, true, _, rows = arm
    rows = rows.copy()
    rows[6:12, 3000:3250] = rows[12:, 5000:5004] = 0  # the second is only a few packets
    rows[FOREARM_GYRO] = rows[FOREARM_GYRO].clip(-250, 250)
    measured = measure_joints(worn(emg, rows), parse_joints([JOINTS]))
    assert len(measured.notes) == 2
    assert "is saturated at" in measured.notes[0]
    assert "has a gap at 30.0 s," in measured.notes[1]
    for at, one in enumerate(measured.angles):
        assert np.isnan(one.channel.samples[3000:3250]).all()
        assert np.isnan(one.channel.samples[(np.abs(rows[FOREARM_GYRO]) == 250).any(axis=0)]).all()
        assert np.isfinite(one.channel.samples[5000:5004]).all()
        assert np.nanmax(np.abs(one.channel.samples - true[one.channel.name])) < 6
        assert error_deg(measured, true[one.channel.name], at) < 1.5
    assert len(measured.angles) == 3


@pytest.mark.parametrize("axis", np.eye(3).tolist())
@pytest.mark.slow
def test_a_sensor_that_slips_gives_no_angle(arm, axis):
    emg, _, _, rows = arm
    rows, turn = rows.copy(), Rotation.from_rotvec(30 * np.array(axis), degrees=True).as_matrix()
    for part in (FOREARM_ACC, FOREARM_GYRO):
        rows[part, 4500:] = turn @ rows[part, 4500:]
    measured = measure_joints(worn(emg, rows), parse_joints([JOINTS]))
    assert not measured.angles
    assert "slipped" in measured.problems[0]


def test_a_joint_that_does_not_move_gets_no_angle_while_the_arm_does_move():
    rows = SimulatedArm(100, np.random.default_rng(0), 20).push(np.array([0 * CURLS_DEG, 0 * CURLS_DEG, CURLS_DEG]))
    measured = measure_joints(worn([], rows), parse_joints([JOINTS]), ELBOW.split(","))
    assert [one.joint.joint for one in measured.angles] == ["elbow"]
    assert [note.partition(" by")[0] for note in measured.still] == [
        f"The {joint} gets no angle: it did not move" for joint in ("forearm", "wrist")
    ]


def test_quaternions_with_headings_of_their_own_and_either_sign_give_the_angle():
    near = Rotation.from_rotvec(np.outer(25 * np.sin(TIMES_S), [1, 0.5, 0]), degrees=True)
    far = near * Rotation.from_euler("x", CURLS_DEG[:, None], degrees=True)
    mountings, channels = Rotation.random(2, np.random.default_rng(1)), []
    for slot, (segment, heading_deg) in enumerate([(near, 0 * TIMES_S), (far, 130 + 0.3 * TIMES_S)]):
        own = Rotation.from_euler("z", heading_deg[:, None], degrees=True) * segment * mountings[slot]
        values = own.as_quat() * np.random.default_rng(slot).choice([-1, 1], (len(own), 1))
        names = (f"Avanti sensor {slot + 1}: Orientation.{axis} {slot + 1}" for axis in "XYZW")
        channels += [Channel(name, "other", 100.0, None, row) for name, row in zip(names, values.T, strict=True)]
    assert error_deg(measure_joints(Recording(Path("q"), tuple(channels)), parse_joints(["elbow=1,2"])), CURLS_DEG) < 1


@pytest.mark.parametrize("text", ["elbow", "elbow=", "=a", "elbow=a,b,c", "elbow=a,A", "elbow=a;elbow=b", "<b>=a"])
def test_a_joint_that_is_typed_wrongly_is_refused(cli, trial, tmp_path, text):
    cli("annotate", trial, "--joint", text, "--out", tmp_path).refuses("--joint")


@pytest.mark.parametrize(
    ("name", "sensor", "words"),
    [
        ("discover_1.6.csv", "knee", "Choose from: wrist"),
        ("emgworks_labels.csv", "Mini", "fits 2 inertial sensors"),
        ("emgworks_labels.csv", "11", "too short"),
        ("emgworks.hpf", "R TRAPEZIUS MIDDLE FIBERS", "has only accelerometer"),
        ("delsys_api_dropouts.csv", "EMG 1", "has only accelerometer"),
        ("delsys_file_utility.mat", "Soleo", "did not move"),
        ("biopac.acq", "1", "has no accelerometer"),
    ],
)
def test_the_sensors_of_real_exports_are_found_or_the_reason_is_given(cli, real, tmp_path, name, sensor, words):
    cli("annotate", real / "formats" / name, "--joint", f"elbow={sensor}", "--out", tmp_path).refuses(name, words)


@pytest.mark.slow
def test_real_curls_get_their_authors_marks(cli, real, tmp_path):
    shutil.copytree(marked := real / "curls/sub-02/train", tmp_path / "raw", ignore=shutil.ignore_patterns("*.tsv"))
    done = cli("annotate", tmp_path / "raw", "--joint", "elbow=wrist", "--motions", ELBOW, "--out", tmp_path / "data")
    assert 'It rises in elbow_flexion, by "bicep: EMG 1"' in done.err
    tables = sorted(marked.glob("*.tsv"))
    assert len(tables) == 2
    for table in tables:
        found = read_events(tmp_path / "data" / table.name)
        assert f1(read_events(table), found) >= 0.93
        assert all(100 < event.angle_deg < 160 for event in found)


def test_noraxons_segments_give_its_own_elbow_angle_whether_joined_first_or_not(cli, real, tmp_path):
    trial, joint = real / "orientations/trial-1", ("--joint", "elbow=upper arm,forearm")
    assert cli("join", trial, "--out", tmp_path / "joined.npz", "--json").json["files"][0]["emg"] == []
    for source, name in ((trial, "trial-1"), (tmp_path / "joined.npz", "joined")):
        assert cli("annotate", source, *joint, "--out", tmp_path / "out").status == 0
        with np.load(tmp_path / "out" / f"{name}_emg.npz") as stored:
            vendors, ours = stored["emg"][0, ::2], stored["emg"][1, : stored["emg"].shape[1] // 2]
        assert np.ptp(ours - vendors) < 1
