"""The Trigno's auxiliary port, and the angles that a sitting saves."""

import contextlib
import socket
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emgvision import read
from emgvision.data.inertial.request import parse_joints
from emgvision.io import ReadOptions
from emgvision.io.events_table import read_events
from emgvision.live.sources.base import SourceSettings
from emgvision.live.sources.trigno import Trigno
from emgvision.live.sources.trigno_inertial import AuxChannel, AuxPort, aux_channels
from emgvision.live.sources.trigno_stand_in import WornStandIn
from emgvision.live.sources.wearer import Wearer
from emgvision.sitting.cues import Plan
from emgvision.sitting.sitting import Sitting
from tests.streaming import serving

INERTIAL = SourceSettings(paced=False, with_inertial=True)


@contextlib.contextmanager
def port_of_row_numbers():
    """Its one channel is the third of the second sensor, and holds the number of its row."""
    ours, theirs = socket.socketpair()
    theirs.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 20)
    rows = np.zeros((1000, 144), ">f4")
    rows[:, 11] = np.arange(len(rows))
    with ours, theirs:
        yield AuxPort(ours, [AuxChannel("x", None, 2, 2)], 2 / 27, 2000, rows.dtype), theirs, rows.tobytes()


@given(st.lists(st.tuples(st.integers(0, 1500), st.integers(0, 40)), max_size=12))
def test_each_sample_of_emg_gets_the_row_of_its_time_however_the_two_ports_are_cut(steps):
    with port_of_row_numbers() as (port, link, content):
        sent, come, taken = 0, 0, []
        for size, emg_rows in [*steps, (20_000, 0)]:
            link.sendall(content[sent : (sent := sent + size)])
            come += emg_rows
            taken += port.take(come - len(taken), 1)[0].tolist()
    assert taken == [at * 2 // 27 for at in range(sum(rows for _, rows in steps))]


def test_a_port_that_is_silent_or_closed_holds_the_emg_up_only_briefly(caplog):
    with port_of_row_numbers() as (port, link, content):
        assert port.take(400, 1).shape == (1, 0)
        assert np.isnan(port.take(540, 1)).sum() == 540
        assert np.isnan(port.take(27, 1)).sum() == 27
        link.sendall(content[: 576 * 44])
        assert port.take(27, 1)[0].tolist() == [42] * 14 + [43] * 13
        link.close()
        assert np.isnan(port.take(27, 1)).sum() == 27
    assert "have stopped" in caplog.text


def test_a_port_that_is_faster_than_it_has_said_gives_no_more(caplog):
    with port_of_row_numbers() as (port, link, content):
        for frame in range(200):
            link.sendall(content[576 * 5 * frame :][: 576 * 5])
            if np.isnan(port.take(27, 1)).all():
                break
    assert frame < 190
    assert "come faster" in caplog.text


def test_each_channel_of_a_mode_is_known_by_its_unit():
    modes = {1: "V ?/S ?/S ?/S", 2: "V Q Q Q Q", 3: "DEG/S DEG/S DEG/S G G G UT UT UT", 4: "V"}

    def ask(command, _):
        _, slot, *question = command.removesuffix("?").split()
        units = modes[int(slot)].split()
        counts = {
            "EMGCHANNELCOUNT": units.count("V"),
            "AUXCHANNELCOUNT": len(units) - units.count("V"),
            "STARTINDEX": slot,
        }
        return units[int(question[1]) - 1] if question[0] == "CHANNEL" else str(counts[question[0]])

    places = {channel.name: channel.place for channel in aux_channels(ask, list(modes))}
    assert list(places)[:4] == [f"sensor 2: ORIENTATION {axis}" for axis in "WXYZ"]
    assert (len(places), places["sensor 3: ACC X"], places["sensor 3: GYRO Z"]) == (10, 3, 2)


@pytest.mark.slow
def test_the_stand_in_sends_its_wearers_inertial_samples_on_the_clock_of_the_emg():
    made, lock = [], threading.Lock()

    class Watched(Wearer):
        def frames(self, frames):
            with lock:
                made.append(super().frames(frames))
                return made[-1]

    with (
        serving(lambda: made.clear() or Watched(INERTIAL), lambda new, port, _: WornStandIn(new, port)) as (_, address),
        contextlib.closing(source := Trigno(address, INERTIAL)),
    ):
        source.connect()
        samples = source.read()
        while samples.shape[1] < 2000:
            samples = np.hstack([samples, source.read()])
    assert source.names[15:17] == ("EMG 16", "sensor 1: ACC X")
    assert source.names[-1] == "sensor 13: GYRO Z"
    sent, is_there = np.hstack(made)[:, :2000], np.isfinite(samples[-1, :2000])  # a busy machine may make some late
    assert is_there.mean() > 0.5
    np.testing.assert_allclose(samples[:16, :2000], sent[:16] / 1000, rtol=1e-6)
    np.testing.assert_array_equal(samples[16:, :2000][:, is_there], sent[16:, is_there])


@pytest.mark.slow
def test_a_sitting_with_a_pause_saves_the_angle_and_gives_each_label_of_that_joint_its_own(tmp_path):
    with Sitting("simulated", ReadOptions(emg=["*ceps"]), tmp_path, paced=False, with_inertial=True) as sitting:
        sitting.angles.choose(parse_joints(["elbow=upper,forearm"]))
        cued, paused = sitting.begin(Plan(["elbow_flexion", "elbow_extension", "supination"], hold_s=2), None), 0
        while sitting.is_recording:
            sitting.step()
            if cued.turn and len(cued.turns) == 2 and cued.now_s > cued.turn.start_s + 1 and not paused:
                cued.pause()
            paused += cued.is_paused
            cued.is_paused &= paused < 20
    recording = read(cued.path)
    assert [one.name for one in recording.of_kind("angle")] == ["wrist angle", "forearm angle", "elbow angle"]
    assert "has a gap" in cued.summary()["angle_faults"][0]
    angle = recording.of_kind("angle")[-1].samples
    events = [event for event in read_events(tmp_path / "sub-simulated_run-01_events.tsv") if "elbow" in event.motion]
    assert len(events) == 4
    for event in events:
        sign, held_deg = -1 if "extension" in event.motion else 1, angle[round(2000 * (event.end_s - 0.2))]
        assert sign * held_deg == pytest.approx(event.angle_deg, abs=2)
        assert 65 < event.angle_deg < 115  # the wearer's usual effort gives 83° and 94°


def test_a_source_without_such_sensors_is_refused_before_anything_is_recorded(cli, short, tmp_path):
    flags = "--no-browser", "--joint", "elbow=1,8", "--out", tmp_path
    with serving(read(short)) as (_, address):
        cli("record", "--source", address, *flags).refuses(address, "has no accelerometer")
    assert not list(tmp_path.iterdir())
