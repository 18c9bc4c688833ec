"""Torques and the robot's own state, on their ways through `stream` and `Controller`."""

import contextlib
import ctypes
import hashlib
import json
import math
import shutil
import socket
import struct
import subprocess
import sys
import threading
import zlib
from itertools import groupby
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
from hypothesis import given
from hypothesis import strategies as st

import emgvision
from emgvision import Controller, EmgvisionError, Recording
from emgvision.control.joints.joint_map import read_joint_map
from emgvision.decision import Decision
from emgvision.exporting.stream_graph import run_graph
from emgvision.io.formats.numpy_files import write_npz
from emgvision.live.session import Session, Setup
from emgvision.live.sinks.answers import AnswerReader
from emgvision.live.sinks.frame import second_frame
from emgvision.model.model import open_model
from tests.people import made
from tests.streaming import EXAMPLES, lines, running, serving, wait_for

MAP = (EXAMPLES / "joints-assist.toml").read_text(encoding="utf-8")
POSITION = (
    "[joints.elbow]\nrange_deg = [0, 130]\nspeed_deg_s = 60\nmode = 'velocity'\nmotions = { elbow_flexion = 1 }\n"
)
MOTIONS = ["elbow_flexion", "elbow_extension"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """It has a good model, two maps, and a recording that ends in the middle of a flexion."""
    folder, (recording, events) = tmp_path_factory.mktemp("assist"), made(MOTIONS * 3, 0)
    assert emgvision.calibrate(recording, folder / "m.onnx", events=[events]).is_good
    emg = recording.emg()
    samples = np.hstack([emg.read(0, 2000), emg.read(0, round(2000 * (events[0].onset_s + 1.2)))])
    write_npz(folder / "a.npz", Recording.from_array(samples, 2000, emg.names, "mV"))
    (folder / "assist.toml").write_text(MAP, encoding="utf-8")
    (folder / "position.toml").write_text(POSITION)
    return folder


@pytest.fixture
def stream(cli, folder, tmp_path):
    def run(joints, *flags):
        model, source = ("--weights", folder / "m.onnx"), ("--source", folder / "a.npz")
        return cli("stream", *model, *source, "--joints", folder / f"{joints}.toml", "--to", tmp_path / "log", *flags)

    return run


@contextlib.contextmanager
def robot(answer):
    """A listener that sends back what `answer` makes of each datagram, if that is anything."""
    with socket.socket(type=socket.SOCK_DGRAM) as link:
        link.bind(("127.0.0.1", 0))
        link.settimeout(0.05)
        done = threading.Event()

        def serve():
            while not done.is_set():
                with contextlib.suppress(OSError):
                    data, sender = link.recvfrom(4096)
                    if reply := answer(data):
                        link.sendto(reply, sender)

        (thread := threading.Thread(target=serve)).start()
        try:
            yield f"udp://127.0.0.1:{link.getsockname()[1]}"
        finally:
            done.set()
            thread.join()


def said(data, **state):
    return json.dumps({"seq": json.loads(data)["seq"], **state}).encode()


def assert_falls_at_its_rate(log, state):
    stop = next(at for at, line in enumerate(log) if line["state"] == state and log[at - 1]["torques_nm"]["elbow"] > 1)
    falling = log[stop - 1 :][: 1 + [line["torques_nm"]["elbow"] for line in log[stop - 1 :]].index(0)]
    torques_nm, seconds = np.array([(line["torques_nm"]["elbow"], line["sent_s"]) for line in falling]).T
    assert (np.diff(torques_nm) <= 0).all()
    assert -np.diff(torques_nm).min() <= 30 * 0.05 + 0.01
    assert seconds[-1] - seconds[0] >= torques_nm[0] / 30 - 0.06


@pytest.mark.slow
def test_stream_the_controller_and_the_export_give_the_same_torques_and_the_end_is_gentle(
    cli, stream, folder, tmp_path
):
    assert stream("assist", "--no-wait").status == 0
    log, samples = lines(tmp_path / "log"), emgvision.read(folder / "a.npz").emg().read()
    assert_falls_at_its_rate(log, "ended")
    decisions = Controller(folder / "m.onnx", rate_hz=2000, joints=folder / "assist.toml").push(samples)
    assert [one.to_json()["torques_nm"] for one in decisions] == [line["torques_nm"] for line in log[: len(decisions)]]
    flags = (
        "export",
        "--weights",
        folder / "m.onnx",
        "--input",
        "stream",
        "--joints",
        folder / "assist.toml",
        "--json",
    )
    assert cli(*flags, "--out", tmp_path / "a.c").json["c_agreement"] in (1, None)
    cli(*flags, "--out", tmp_path / "a.onnx")
    exported = run_graph(onnxruntime.InferenceSession(tmp_path / "a.onnx"), samples)["torques_nm"][:, 0]
    np.testing.assert_allclose(exported, [one.torques_nm["elbow"] for one in decisions], atol=1e-3)


@pytest.mark.slow
def test_the_torque_falls_while_the_source_sends_nothing(folder):
    seen = []
    with serving(emgvision.read(folder / "a.npz")) as (server, url):
        setup = Setup(url, (), joints=folder / "assist.toml")
        with running(Session(open_model(folder / "m.onnx"), setup, seen.append)):
            wait_for(lambda: seen and seen[-1].torques_nm["elbow"] > 2)
            server.__exit__(None, None, None)
            wait_for(lambda: seen[-1].torques_nm["elbow"] == 0)
    assert_falls_at_its_rate([one.to_json() for one in seen], seen[-2].state)


@pytest.mark.parametrize(
    ("change", "state"),
    [({"enabled": False}, "disabled"), ({"joints": {"elbow": 170}}, "bad_joints"), (None, "sink_lost")],
)
@pytest.mark.slow
def test_a_listener_can_stop_the_torque_and_so_does_one_that_hangs(stream, tmp_path, change, state):
    pushed = threading.Event()

    def answer(data):
        if json.loads(data)["torques_nm"]["elbow"] > 2:
            pushed.set()
        robot_state = {"joints": {"elbow": 60}, "enabled": True}
        return (change and said(data, **robot_state | change)) if pushed.is_set() else said(data, **robot_state)

    with robot(answer) as url:
        assert stream("assist", "--arm", "--to", f"{url}?feedback=1").status == 0
    assert_falls_at_its_rate(lines(tmp_path / "log"), state)


@pytest.mark.parametrize("kind", ["json", "frame"])
@pytest.mark.slow
def test_a_restarted_stream_starts_from_the_robots_own_angle_and_can_be_told_from_the_last(stream, tmp_path, kind):
    starts = []

    def answer(data):
        if kind == "json":
            starts.append(json.loads(data)["started_s"])
            return said(data, joints={"elbow": 60})
        starts.append(struct.unpack_from("<I", data, 44)[0])
        body = b"\xe5\x52\x01\x01" + data[4:8] + struct.pack("<8fB3x", 60, *[0] * 7, 1)
        return body + struct.pack("<I", zlib.crc32(body))

    with robot(answer) as url:
        address = f"{url}?feedback=1" + "&binary=2" * (kind == "frame")
        stream("position", "--to", address, "--seconds", 1.1)
        result = stream("position", "--to", address)
    angles = [line["joints"]["elbow"] for line in lines(tmp_path / "log") if line["state"] == "ok"]
    assert (angles[0], max(angles)) == (60, 75)
    assert "stand at rest" not in result.err
    earlier, later = (start for start, _ in groupby(starts))
    assert earlier < later


@pytest.mark.slow
def test_a_listener_may_answer_from_another_socket_to_a_port_of_its_choice(stream, tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    with socket.socket(type=socket.SOCK_DGRAM) as other:

        def answer(data):
            other.sendto(said(data, joints={"elbow": 60}), ("127.0.0.1", port))

        with robot(answer) as url:
            stream("position", "--to", f"{url}?answers={port}").refuses("feedback=1")
            stream("position", "--to", f"{url}?feedback=1&answers={port}", "--seconds", 1.5)
    assert {line["joints"]["elbow"] for line in lines(tmp_path / "log") if line["state"] == "ok"} == {60}


@pytest.mark.slow
def test_a_switch_that_is_off_is_a_stop_with_no_joint_map_too(cli, folder):
    with robot(lambda data: said(data, enabled=False)) as url:
        flags = ("--weights", folder / "m.onnx", "--source", folder / "a.npz", "--seconds", 1.5, "--json")
        states = cli("stream", *flags, "--to", f"{url}?ack=1").json["states"]
    assert "disabled" in states
    assert "ok" not in states


@pytest.mark.slow
def test_with_no_measurement_it_starts_where_it_is_told_or_says_that_the_robot_must_rest(stream, tmp_path):
    assert "must stand at rest: elbow at 0°" in stream("position", "--no-wait").err
    assert "stand at rest" not in stream("position", "--no-wait", "--start", " elbow = 60° ").err
    assert lines(tmp_path / "log")[0]["joints"] == {"elbow": 60}
    stream("position", "--start", "elbow=140").refuses("outside its range_deg")
    stream("position", "--start", "elbow=nan").refuses("outside its range_deg")
    stream("position", "--start", "knee=1").refuses("knee", "elbow")
    for wrong in ("60", "elbow=1,elbow=2", "elbow=60,5", ""):
        stream("position", "--start", wrong).refuses("--start")


def test_what_cannot_assist_safely_is_refused(cli, stream, folder):
    stream("assist", "--arm", "--to", "udp://127.0.0.1:9").refuses("angle is measured", "feedback=1")
    stream("assist", "--to", "dobot://COM3").refuses("takes no torque")
    stream("assist", "--to", "udp://127.0.0.1:9?binary=1").refuses("binary=2")
    flags = ("--source", folder / "a.npz", "--joints", folder / "assist.toml", "--arm")
    cli("stream", "--weights", "simulated", *flags).refuses("good calibration")


@pytest.mark.slow
def test_beside_a_log_stands_what_made_it_and_an_earlier_log_keeps_its_own(stream, folder, tmp_path):
    stream("position", "--no-wait")
    stream("assist", "--no-wait", "--confidence", 0.7)
    earlier, about = (json.loads((tmp_path / f"{log}.about.json").read_text()) for log in ("log.1", "log"))
    assert (earlier["joint_map"], about["joint_map"]) == (POSITION, MAP)
    assert about["model"]["sha256"] == hashlib.sha256((folder / "m.onnx").read_bytes()).hexdigest()
    assert (about["emgvision"], about["model"]["verdict"]) == (emgvision.__version__, "good")
    assert (about["flags"]["confidence"], about["source"]["rate_hz"]) == (0.7, 2000)
    assert "started_s" not in lines(tmp_path / "log")[0]


def test_the_controller_takes_the_robots_state_and_lets_the_torque_fall_in_a_stall(folder):
    controller = Controller(folder / "m.onnx", rate_hz=2000, joints=folder / "assist.toml", start_deg={"elbow": 20})
    blocks = np.array_split(emgvision.read(folder / "a.npz").emg().read()[:, -7500:], 150, axis=1)
    assert controller.push(blocks[0])[0].joints == {"elbow": 20}
    for block in blocks[1:-3]:
        controller.measure({"elbow": 125})
        last = controller.push(block)[0]
    assert last.torques_nm["elbow"] == pytest.approx(4 * (last.activation["elbow_flexion"] - 0.05) / 2, abs=0.05)
    controller.enable(False)
    assert controller.push(blocks[-3])[0].state == "disabled"
    controller.enable(True)
    assert (held := controller.push(blocks[-2])[0]).state == "recovering"
    assert controller.stall(0.001).torques_nm["elbow"] == pytest.approx(held.torques_nm["elbow"] - 0.03)
    with pytest.raises(EmgvisionError, match="needs a joint map"):
        Controller(folder / "m.onnx", rate_hz=2000).enable(False)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("torque_limit_nm = 6", "", "has no torque_limit_nm"),
        ('"assist"', '"velocity"', 'Add mode = "assist"'),
        ("flexion = 4", "flexion = -4", "impossible gain_nm"),
        ("flexion = 4", "flexion = true", "impossible gain_nm"),
        ("elbow_flexion = 4, ", "", "no gain_nm for elbow_flexion"),
        ("elbow_flexion = 0.05", "pronation = 0.05", "impossible threshold"),
        ("_nm = 6", "_nm = 6000", "impossible torque_limit_nm"),
        ("_nm_s = 30", "_nm_s = nan", "impossible torque_rate_nm_s"),
        ("_nm_s = 30", "_nm_s = 0.1", "over 10 s to stop"),
        ("_nm_s = 30", "_nm_s = 30\nlongest_s = 0", "impossible longest_s"),
        ("_nm_s = 30", "_nm_s = 30\nacceleration_deg_s2 = 9", "no position"),
    ],
)
def test_a_bad_map_for_assistance_is_refused(tmp_path, old, new, message):
    (tmp_path / "j.toml").write_text(MAP.replace(old, new), encoding="utf-8")
    with pytest.raises(EmgvisionError, match=f"j.toml, joint elbow.*{message}"):
        read_joint_map(tmp_path / "j.toml", [*MOTIONS, "pronation"])


def answer_frame(seq, angle_deg, switch=1):
    body = struct.pack("<2sBBI8fB3x", b"\xe5\x52", 1, switch, seq, angle_deg, *[0] * 7, 1)
    return body + struct.pack("<I", zlib.crc32(body))


@given(st.lists(st.tuples(st.sampled_from(["line", "frame", "damaged"]), st.integers(2, 47))), st.integers(1, 99))
def test_answers_are_read_in_any_pieces_and_a_damaged_one_is_passed_over(kinds, size):
    data, expected = b"", []
    for seq, (kind, at) in enumerate(kinds, 9):  # 10 is a newline
        whole = bytearray(answer_frame(seq, seq / 2, 0))
        whole[at] ^= 0x80 * (kind == "damaged")
        data += b'\n{"seq": %d, "joints": {"a": %g}, "enabled": false}\n' % (seq, seq / 2) if kind == "line" else whole
        expected += [(seq, {"a": seq / 2}, False)] * (kind != "damaged")
    reader = AnswerReader(["a"])
    answers = [one for first in range(0, len(data), size) for one in reader.push(data[first : first + size])]
    assert [one for one in answers if one.joints_deg] == expected


@pytest.mark.parametrize("angle", ['"5"', "true", "null", "nan", "NaN", "1e999", "9" * 500, "[" * 3000])
def test_an_angle_that_is_no_number_is_never_believed(angle):
    (answer,) = AnswerReader(["a"]).push(f'{{"seq": 1, "enabled": "yes", "joints": {{"a": {angle}}}}}\n'.encode())
    assert math.isnan(answer.joints_deg["a"])
    assert answer.is_enabled is False


@pytest.mark.skipif(not shutil.which("g++") or sys.platform == "win32", reason="this needs GCC")
def test_the_openexo_example_obeys_frames_answers_them_and_keeps_its_own_limits(tmp_path):
    stand_in = Path(__file__).with_name("openexo")
    flags = [
        "-Wall",
        "-Wextra",
        "-Werror",
        "-shared",
        "-fPIC",
        f"-I{stand_in}",
        f"-I{EXAMPLES}",
        f"-I{EXAMPLES}/openexo",
    ]
    subprocess.run(["g++", *flags, stand_in / "loop.cpp", "-o", tmp_path / "a.so"], check=True)
    turn, answer = ctypes.CDLL(str(tmp_path / "a.so")).turn, ctypes.create_string_buffer(48)
    turn.restype = ctypes.c_float

    def run(frames, started_s=5, torque_nm=0, is_on=True):
        """Ten turns for each `seq` of `frames`. With None, nothing comes."""
        torques_nm = []
        for seq in frames:
            sent = Decision(0, joints={"a": 0}, torques_nm={"a": torque_nm}, seq=seq or 0, started_s=started_s)
            for data in (second_frame(sent) * (seq is not None), *[b""] * 9):
                torques_nm.append(turn(data, len(data), ctypes.c_float(math.pi / 3), is_on, answer))
        assert np.abs(np.diff(torques_nm)).max() <= 0.0601
        return torques_nm[-1]

    assert run(range(50, 70), torque_nm=2.5) == pytest.approx(2.5)
    assert list(AnswerReader(["a"]).push(answer.raw)) == [(69, {"a": pytest.approx(60)}, True)]
    assert run([3, 4], torque_nm=-2) == pytest.approx(2.5)  # old ones
    assert run(range(30), started_s=9, torque_nm=-50) == pytest.approx(-6)
    assert run([None] * 10) == pytest.approx(-3, abs=0.7)
    assert run(range(30, 50), started_s=9, torque_nm=3, is_on=False) == 0
    assert next(AnswerReader(["a"]).push(answer.raw)).is_enabled is False
