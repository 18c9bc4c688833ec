"""Decisions as ROS 2 topics. `rclpy` comes from the user's own ROS, and is imported only here."""

import logging
import math
import os
import re
import time
from collections.abc import Sequence
from typing import Any

from emgvision.decision import OK, Decision
from emgvision.devices.addresses import address_options
from emgvision.devices.sinks.base import Sink, SinkSettings
from emgvision.devices.sinks.motion_ends import MotionEnds
from emgvision.errors import DeviceError, SettingsError
from emgvision.joints import Pose

log = logging.getLogger(__name__)

FEEDBACK_TOPIC = "/joint_states"  # where ros2_control's broadcaster gives the measured joints
FRESH_S = 0.1  # the life of a message that has not been taken yet
SILENCE_S, DISCOVERY_S = 0.25, 5.0  # of the robot's feedback: the longest pause, and the longest wait for the first
_TOPIC = re.compile(r"(/[A-Za-z_][A-Za-z0-9_]*)+")
_WITHOUT_RANGES = ("foxy", "galactic", "humble")  # the distributions that know only ROS_LOCALHOST_ONLY


class RosSink(Sink):
    """Publishes the joints on TOPIC, and the whole decision on TOPIC/decision. Only the newest message is kept.

    With `?commands=1` it also drives a forward position controller, on TOPIC/commands. That one jumps to whatever it
    is sent, so the commands start from the robot's measured joints, unless `feedback=0` says that there are none.
    """

    reopens = False

    def __init__(self, address: str, settings: SinkSettings) -> None:
        super().__init__(address, settings)
        self._topic = "/" + address.partition("://")[2].partition("?")[0].strip("/")
        if not _TOPIC.fullmatch(self._topic) or len(self._topic) > 200:
            raise SettingsError(f'--to is "{address}". Give a topic of letters, digits and _, as in ros2://exo/joints.')
        options, self._joints = address_options(address, ["commands", "feedback"]), settings.joints
        self.is_robot = bool(options.get("commands"))
        if self.is_robot and not (settings.armed and settings.joints):
            raise SettingsError(f"{address} moves a robot. Give --joints, and add --arm when it is safe.")
        if not settings.joints:
            log.warning("With no --joints, only %s/decision is published.", self._topic)
        self._has_feedback = self.is_robot and bool(options.get("feedback", 1))
        self._heard_at, self._halts, self._was_moving = 0.0, 0, False
        self._ends = MotionEnds(settings.joints)
        self._rclpy = _load_rclpy()

    def open(self) -> None:
        from rclpy.duration import Duration
        from rclpy.executors import SingleThreadedExecutor
        from rclpy.qos import QoSProfile, ReliabilityPolicy
        from sensor_msgs.msg import JointState
        from std_msgs.msg import Float64MultiArray, String

        self._context = self._rclpy.Context()
        try:
            self._context.init(args=[])  # unlike `rclpy.init`, this leaves the signals to us, who must send a stop
            self._node = self._rclpy.create_node(
                "emgvision", context=self._context, enable_rosout=False, start_parameter_services=False
            )
        except Exception as error:  # rclpy's own errors have no common base
            raise DeviceError(f"{self.label} cannot be opened ({error}). Check your ROS settings.") from error
        newest = QoSProfile(depth=1, lifespan=Duration(nanoseconds=round(1e9 * FRESH_S)))
        self._decisions = self._node.create_publisher(String, f"{self._topic}/decision", newest)
        self._states = self._node.create_publisher(JointState, self._topic, newest) if self._joints else None
        self._commands = None
        if self.is_robot:
            self._commands = self._node.create_publisher(Float64MultiArray, f"{self._topic}/commands", newest)
        if self._has_feedback:
            latest = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
            self._node.create_subscription(JointState, FEEDBACK_TOPIC, self._hear, latest)
            self._executor = SingleThreadedExecutor(context=self._context)
            self._executor.add_node(self._node)
            self._wait_for_pose()

    def send(self, decisions: Sequence[Decision]) -> None:
        decision = decisions[-1]
        self._decisions.publish(self._decisions.msg_type(data=decision.line().decode().rstrip()))
        if self._states and decision.joints:
            state = self._states.msg_type(name=list(decision.joints), position=_radians(decision.joints))
            state.header.stamp = self._node.get_clock().now().to_msg()
            self._states.publish(state)
            if self._commands:
                may_move = all(one.state == OK and not one.unknown for one in decisions)
                self._command(decision, may_move, sum(map(self._ends.has_ended, decisions)) > 0)

    def close(self) -> None:
        time.sleep(FRESH_S)  # for the last message, the stop, to leave
        self._node.destroy_node()
        self._context.try_shutdown()

    def _command(self, decision: Decision, may_move: bool, has_ended: bool) -> None:
        assert self._commands is not None
        positions_deg = decision.joints if decision.state == OK else None
        if self._has_feedback:
            self._executor.spin_once(timeout_sec=0)
            assert self.pose is not None
            if time.perf_counter() - self._heard_at > SILENCE_S:
                raise ConnectionError(f"{FEEDBACK_TOPIC} has been silent for {SILENCE_S} s")
            if self._was_moving and (has_ended or not may_move):  # it may still be on its way, so it is told to stay
                self._halts += 1
                self.pose = Pose(positions_deg := self.pose.positions_deg, self._halts)
            elif decision.halts != self._halts or not may_move:
                positions_deg = None
            self._was_moving = may_move and positions_deg is not None
        if positions_deg:
            self._commands.publish(self._commands.msg_type(data=_radians(positions_deg)))

    def _hear(self, message: Any) -> None:
        measured = dict(zip(message.name, map(math.degrees, message.position), strict=False))
        if all(math.isfinite(measured.get(joint.name, math.nan)) for joint in self._joints):
            self._halts, self._heard_at = max(1, self._halts), time.perf_counter()
            self.pose = Pose({joint.name: measured[joint.name] for joint in self._joints}, self._halts)

    def _wait_for_pose(self) -> None:
        deadline = time.perf_counter() + DISCOVERY_S
        while not self.pose and time.perf_counter() < deadline:
            self._executor.spin_once(timeout_sec=0.1)
        problem = (
            f"{FEEDBACK_TOPIC} does not give {', '.join(joint.name for joint in self._joints)}. Name the map's joints "
            "as the robot does. If it has no such topic and stands at rest, add &feedback=0."
        )
        if self.pose:
            at = self.pose.positions_deg
            outside = [joint for joint in self._joints if not joint.low_deg <= at[joint.name] <= joint.high_deg]
            if not outside:
                return
            problem = (
                f"{outside[0].name} stands at {at[outside[0].name]:.0f}°, outside its range_deg. Move it into that."
            )
        self.close()
        raise DeviceError(f"{self.label} is not armed: {problem}")


def _radians(degrees: Any) -> list[float]:
    return [math.radians(value) for value in degrees.values()]


def _load_rclpy() -> Any:
    """ROS looks for peers all over the local network by default. Here it does so only if the user has said so."""
    if not {"ROS_AUTOMATIC_DISCOVERY_RANGE", "ROS_LOCALHOST_ONLY"} & os.environ.keys():
        is_old = os.environ.get("ROS_DISTRO") in _WITHOUT_RANGES
        os.environ.update({"ROS_LOCALHOST_ONLY": "1"} if is_old else {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"})
    try:
        import rclpy
        import sensor_msgs.msg  # noqa: F401
    except ImportError as error:
        raise SettingsError(
            f"ros2:// needs ROS 2, and Python cannot import it ({error}). Source your ROS's setup file, and run "
            "emgvision with the same Python; or, on Linux, `pip install 'ros-rclpy[fastrtps]' ros-sensor-msgs`."
        ) from error
    return rclpy
