import contextlib
import struct
import time

import pytest

from emgvision import EmgvisionError
from emgvision.control.joints.joint_map import read_joint_map
from emgvision.control.joints.limiter import Limiter
from emgvision.decision import Decision, Motion
from emgvision.events import METHOD_MOTIONS
from emgvision.live.sinks import dobot_protocol as dobot
from emgvision.live.sinks import make_sink
from emgvision.live.sinks.base import SinkSettings
from emgvision.live.sinks.dobot_stand_in import DobotStandIn
from tests.streaming import JOINTS, needs_terminals

FOREARM, WRIST = 0, 3


def test_dobot_frames_match_the_protocol():
    assert dobot.frame(dobot.FORCE_STOP, dobot.WRITE) == bytes.fromhex("AA AA 02 F2 01 0D")
    move = bytes.fromhex("AA AA 13 54 03 04 00000000 00003442 00003442 00000000 B9")
    assert dobot.joint_move([0, 45, 45, 0]) == move
    assert dobot.take_frames(buffer := bytearray(b"\x01\xaa" + move + move[:-1] + b"\x00" + move[:7])) == [
        (84, move[5:-1])
    ]
    assert buffer == move[:7]


@contextlib.contextmanager
def driving(robot):
    """Gives a function that commands a motion in real time, and returns the last decision."""
    joints = read_joint_map(JOINTS, METHOD_MOTIONS)
    sink, limiter = make_sink(f"dobot://{robot.port}", SinkSettings(joints, armed=True)), Limiter(joints)

    def command(motion, seconds):
        for _ in range(round(seconds / 0.02)):
            time.sleep(0.02)
            decision = limiter.apply(
                Decision.of(time.perf_counter(), [Motion(motion, 1, 1, 60)] if motion else []), sink.pose
            )
            sink.send([decision])
        return decision

    sink.open()
    try:
        yield command
    finally:
        sink.close()


@needs_terminals
@pytest.mark.parametrize("rest_s", [0, 0.3])
@pytest.mark.slow
def test_a_move_that_was_cut_short_is_not_finished_by_the_next_motion(rest_s):
    with DobotStandIn() as robot, driving(robot) as command:
        believed_deg = command("wrist_flexion", 1).joints["wrist"]
        assert 0 < believed_deg - robot.angles[WRIST] <= 15
        command(None if rest_s else "pronation", rest_s or 0.1)
        halted_deg = robot.angles[WRIST]
        last = command("pronation", 1)
        assert robot.angles[FOREARM] > 5
        assert robot.angles[WRIST] == pytest.approx(halted_deg, abs=1)
        assert last.joints["wrist"] == pytest.approx(robot.angles[WRIST], abs=0.01)
        assert (dobot.SPEED_RATIO, struct.pack("<2f", 100, 100)) in robot.frames


@needs_terminals
@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("alarms", 1 << 0x50, r"alarm \(0x50\)"),
        ("is_jammed", True, "queue does not advance"),
        ("angles", [0, 9, 0, 0], "axis 2 has strayed to 9.0"),
        ("angles", [0, -9, 0, 0], "axis 2 has strayed to -9.0"),
        ("answers", False, "stopped answering"),
    ],
)
@pytest.mark.slow
def test_a_robot_that_does_not_obey_is_stopped(name, value, message):
    with DobotStandIn() as robot, pytest.raises(ConnectionError, match=message), driving(robot) as command:
        setattr(robot, name, value)
        command("wrist_flexion", 10)
    assert [command for command, _ in robot.frames][-2:] == [dobot.FORCE_STOP, dobot.CLEAR]


@needs_terminals
def test_a_robot_with_an_alarm_is_never_moved():
    with DobotStandIn() as robot:
        robot.alarms = 1 << 0x41
        with pytest.raises(EmgvisionError, match=r"alarm \(0x41\)"), driving(robot):
            pass
    assert dobot.MOVE not in dict(robot.frames)


@needs_terminals
@pytest.mark.parametrize(
    ("setting", "name"), [(dobot.JOINT_SPEEDS, "speed limits"), (dobot.SPEED_RATIO, "speed ratio")]
)
def test_a_robot_that_ignores_its_speed_limits_is_never_moved(setting, name):
    with DobotStandIn() as robot:
        robot.ignored.add(setting)
        with pytest.raises(EmgvisionError, match=f"has not taken its {name}"), driving(robot):
            pass
    assert dobot.MOVE not in dict(robot.frames)


@needs_terminals
@pytest.mark.slow
def test_a_robot_that_was_only_reset_moves_and_gets_one_frame_at_a_time(monkeypatch):
    monkeypatch.setattr("emgvision.live.sinks.dobot_link.DobotLink._write.__defaults__", (30,))  # no reply is late
    with DobotStandIn() as robot:
        robot.alarms = 1 << 0x00
        with driving(robot) as command:
            command("wrist_flexion", 1)
            assert not robot.early_frames
    assert robot.angles[WRIST] > 5


@needs_terminals
def test_a_stop_that_gets_no_reply_is_sent_again():
    with DobotStandIn() as robot, driving(robot):
        robot.answers = False
        robot.frames.clear()
    assert [command for command, _ in robot.frames] == [242, 242, 242, 245]


@needs_terminals
def test_a_robot_that_stands_outside_its_range_is_never_moved():
    with (
        DobotStandIn([0, 0, 0, 170]) as robot,
        pytest.raises(EmgvisionError, match="outside its range_deg"),
        driving(robot),
    ):
        pass
    assert dobot.MOVE not in dict(robot.frames)


@needs_terminals
@pytest.mark.parametrize(
    "why", [{"state": "dropout"}, {"unknown": True}, {"halts": 0}], ids=["a stop", "unknown", "stale"]
)
@pytest.mark.slow
def test_a_robot_halts_at_a_stop_and_in_an_unknown_movement_and_takes_no_stale_position(why):
    """The joints are sent positions all the while, as a following joint's are."""
    joints = read_joint_map(JOINTS, METHOD_MOTIONS)
    with DobotStandIn() as robot:
        sink = make_sink(f"dobot://{robot.port}", SinkSettings(joints, armed=True))
        sink.open()
        robot.frames.clear()
        for _ in range(25):
            time.sleep(0.01)
            sink.send([Decision(0, joints={joint.name: 10 for joint in joints}, **{"halts": sink.pose.halts} | why)])
        sent = {command for command, _ in robot.frames}
        sink.close()
    assert dobot.MOVE not in sent
    assert (dobot.FORCE_STOP in sent) == ("halts" not in why)
