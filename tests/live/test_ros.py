import importlib.util
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from emgvision import Recording
from emgvision.io.formats.numpy_files import write_npz
from emgvision.model.model import open_model, save_calibrated
from tests.people import made
from tests.streaming import EXAMPLES, JOINTS, lines

ISOLATED = ["unshare", "--user", "--map-root-user", "--net"]


@pytest.fixture(scope="module")
def robot(tmp_path_factory):
    """Streams a flexion that a dropout cuts short, to a real ROS 2 node with nothing but loopback."""
    if not importlib.util.find_spec("rclpy"):
        pytest.skip("this needs ROS 2: pip install '.[ros-test]'")
    if not shutil.which("unshare") or subprocess.run([*ISOLATED, "true"], capture_output=True).returncode:
        pytest.skip("this needs a network namespace of its own, which cannot be made here")
    folder, model = tmp_path_factory.mktemp("ros"), open_model("simulated")
    recording, events = made(["wrist_flexion", "wrist_extension"] * 2, 0)
    model.calibrate([recording], labels=[events])
    save_calibrated(model, folder / "m.onnx")
    emg = recording.emg()
    samples = np.hstack([emg.read(0, 2000), emg.read(0, round(2000 * (events[0].onset_s + 1.3)))])
    samples[0, -400:] = 0
    write_npz(folder / "a.npz", Recording.from_array(samples, 2000, emg.names, "mV"))

    def run(start_deg, *flags, controller="forearm,wrist,position"):
        flags = ["--weights", folder / "m.onnx", "--source", folder / "a.npz", "--joints", JOINTS, *flags]
        command = [
            *ISOLATED,
            sys.executable,
            Path(__file__).with_name("ros_robot.py"),
            str(start_deg),
            controller,
            *flags,
        ]
        done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"ROS_HOME": str(folder)})
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout), done.stderr

    return run


@pytest.mark.slow
def test_a_node_gets_the_decisions_and_a_robot_is_led_from_its_own_pose_and_told_to_stay(robot, tmp_path):
    heard, said = robot(-30, "--to", "ros2://exo?commands=1", "--arm", "--to", tmp_path / "out")
    assert heard["status"] == 0, said
    sent = {line["seq"]: line for line in lines(tmp_path / "out")}
    started = {"started_s": json.loads((tmp_path / "out.about.json").read_text())["started_s"]}
    assert all(one == sent[one["seq"]] | started | {"heard_s": one["heard_s"]} for one in heard["decisions"])
    assert {"ok", "dropout", "ended"} <= {one["state"] for one in heard["decisions"]}
    wrists_deg = {line["joints"]["wrist"] for line in sent.values()}
    for names, radians, age_s in heard["joints"]:
        assert names == ["wrist", "forearm"]
        assert round(np.degrees(radians[0]), 2) in wrists_deg
        assert 0 < age_s < 5
    commanded, measured = np.degrees(heard["commands"])[..., 0].T
    assert commanded[0] == pytest.approx(-30)
    assert commanded.max() > -15
    assert np.abs(commanded - measured).max() < 16
    assert commanded[-1] < commanded[-2] - 5
    assert commanded[-1] == pytest.approx(measured[-1], abs=4)


@pytest.mark.slow
def test_the_bridge_publishes_the_same_from_a_python_of_its_own(robot, tmp_path, monkeypatch):
    python = os.environ.get("EMGVISION_ROS_PYTHON", sys.executable)
    monkeypatch.setenv("BRIDGE", json.dumps([python, str(EXAMPLES / "ros_bridge.py"), "25000"]))
    heard, said = robot(0, "--to", "udp://127.0.0.1:25000", "--to", tmp_path / "out")
    sent = {line["seq"]: line for line in lines(tmp_path / "out")}
    assert {"ok", "dropout"} <= {one["state"] for one in heard["decisions"]}, said
    assert all(one["joints"] == sent[one["seq"]]["joints"] for one in heard["decisions"])
    wrists_deg = {round(np.degrees(radians[0]), 2) for _, radians, _ in heard["joints"]}
    assert wrists_deg <= {line["joints"]["wrist"] for line in sent.values()}
    assert max(wrists_deg) > 5


@pytest.fixture
def assisting(tmp_path):
    table = "mode = 'assist'\nrange_deg = [-60, 60]\nspeed_deg_s = 90\ntorque_limit_nm = 2\ntorque_rate_nm_s = 8\n"
    (tmp_path / "j.toml").write_text(
        f"[joints.wrist]\n{table}motions = {{ wrist_flexion = 1 }}\ngain_nm = {{ wrist_flexion = 4 }}\n"
        f"[joints.forearm]\n{table}motions = {{ wrist_extension = 1 }}\ngain_nm = {{ wrist_extension = 0 }}\n"
    )
    return "--to", "ros2://exo?commands=1", "--arm", "--joints", tmp_path / "j.toml"


@pytest.mark.parametrize(("fault", "state"), [("switches off", "disabled"), ("falls silent", "device_error")])
@pytest.mark.slow
def test_an_effort_controller_gets_torques_that_fall_at_their_rate(robot, assisting, monkeypatch, fault, state):
    monkeypatch.setenv("WHEN_PUSHED", fault)
    heard, said = robot(0, *assisting, controller="forearm,wrist,effort")
    wrist_nm, forearm_nm = np.array(heard["commands"])[:, 0].T
    assert state in {one["state"] for one in heard["decisions"]}, said
    assert 1 < wrist_nm.max() <= 2
    assert wrist_nm[-1] == 0
    assert not forearm_nm.any()
    assert np.count_nonzero(np.diff(wrist_nm[wrist_nm.argmax() :])) >= 3
    assert bool(heard["status"]) == (fault == "falls silent")


@pytest.mark.parametrize("controller", ["wrist,forearm,position", ""])
@pytest.mark.slow
def test_torques_never_go_to_what_may_take_positions(robot, assisting, controller):
    heard, said = robot(0, *assisting, controller=controller)
    assert (heard["status"], heard["commands"]) == (1, [])
    assert "the map has torques" in said


@pytest.mark.slow
def test_a_robot_outside_its_range_gets_no_command(robot):
    heard, said = robot(100, "--to", "ros2://exo?commands=1", "--arm")
    assert heard["status"]
    assert not heard["commands"]
    assert "wrist stands at 100°" in said
    assert "Traceback" not in said


@pytest.mark.parametrize(
    ("name", "controller", "message"),
    [
        ("arm", "wrist,forearm,position", "no controller listens on /arm/commands"),
        ("exo", "wrist,elbow,position", "has the joints wrist, elbow"),
        ("exo", "wrist,forearm,velocity", "takes a velocity"),
        ("exo", "wrist,forearm,effort", "the map has positions"),
    ],
)
@pytest.mark.slow
def test_another_controller_gets_no_command(robot, name, controller, message):
    heard, said = robot(0, "--to", f"ros2://{name}?commands=1", "--arm", controller=controller)
    assert (heard["status"], heard["commands"]) == (1, [])
    assert message in said


@pytest.mark.slow
def test_a_controller_that_does_not_tell_its_joints_is_driven_with_a_warning(robot):
    heard, said = robot(0, "--to", "ros2://exo?commands=1", "--arm", "--seconds", "1.5", controller="")
    assert heard["commands"]
    assert "order is not checked" in said


RANGE = "ROS_AUTOMATIC_DISCOVERY_RANGE"


@pytest.mark.parametrize(
    ("environment", "option", "then"),
    [
        ({"ROS_DISTRO": "jazzy", RANGE: "SUBNET"}, "", {RANGE: "LOCALHOST"}),
        ({"ROS_DISTRO": "humble", "ROS_LOCALHOST_ONLY": "0"}, "", {"ROS_LOCALHOST_ONLY": "1"}),
        ({"ROS_DISTRO": "jazzy", RANGE: "SUBNET"}, "?network=1", {}),
        ({"ROS_DISTRO": "jazzy", RANGE: "OFF"}, "", {}),
        ({RANGE: "SUBNET"}, "", {}),
    ],
)
def test_the_range_that_ros_sets_by_itself_does_not_open_the_network(
    cli, short, monkeypatch, environment, option, then
):
    monkeypatch.setitem(sys.modules, "rclpy", None)
    monkeypatch.setattr(os, "environ", dict(environment))
    cli("stream", "--weights", "simulated", "--source", short, "--to", f"ros2://exo{option}").refuses("needs ROS 2")
    assert os.environ == environment | then


def test_bad_addresses_an_unarmed_robot_and_a_missing_ros_are_refused(cli, short, monkeypatch):
    monkeypatch.setitem(sys.modules, "rclpy", None)
    monkeypatch.setattr(os, "environ", {})
    flags = ("stream", "--weights", "simulated", "--source", short, "--joints", JOINTS, "--to")
    cli(*flags, "ros2://exo?commands=1").refuses("moves a robot", "--arm")
    cli(*flags, "ros2://2 arms").refuses("Give a topic")
    cli(*flags, "ros2://exo").refuses("needs ROS 2", "setup file")
    assert os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
