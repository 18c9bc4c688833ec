"""Decisions as ROS 2 topics. `rclpy` comes from the user's own ROS, and is imported only here."""

import logging
import math
import os
import re
import time
from collections.abc import Sequence
from typing import Any

from emgvision.decision import OK, Decision
from emgvision.errors import DeviceError, SettingsError
from emgvision.joints import Pose
from emgvision.live.addresses import address_options
from emgvision.live.sinks.base import Sink, SinkSettings
from emgvision.live.sinks.ros_robot import NotArmedError, RosRobot

log = logging.getLogger(__name__)

FRESH_S = 0.1  # the life of a message that has not been taken yet
_TOPIC = re.compile(r"(/[A-Za-z_][A-Za-z0-9_]*)+")
_RANGE = "ROS_AUTOMATIC_DISCOVERY_RANGE"
_WITHOUT_RANGES = ("foxy", "galactic", "humble")  # the distributions that know only ROS_LOCALHOST_ONLY


class RosSink(Sink):
    """Publishes the joints on TOPIC, and the whole decision on TOPIC/decision. Only the newest message is kept.

    With `?commands=1` it also drives a forward position or effort controller, on TOPIC/commands. That one obeys at
    once, so the robot's measured joints are read, unless `feedback=0` says that there are none.
    """

    reopens = False

    def __init__(self, address: str, settings: SinkSettings) -> None:
        super().__init__(address, settings)
        self._topic = "/" + address.partition("://")[2].partition("?")[0].strip("/")
        if not _TOPIC.fullmatch(self._topic) or len(self._topic) > 200:
            raise SettingsError(f'--to is "{address}". Give a topic of letters, digits and _, as in ros2://exo/joints.')
        options, self._joints = address_options(address, ["commands", "feedback", "network"]), settings.joints
        self.is_robot = bool(options.get("commands"))
        if self.is_robot and not (settings.armed and settings.joints):
            raise SettingsError(f"{address} moves a robot. Give --joints, and add --arm when it is safe.")
        if not settings.joints:
            log.warning("With no --joints, only %s/decision is published.", self._topic)
        self.measures, self._was_moving = self.is_robot and bool(options.get("feedback", 1)), False
        _limit_discovery(address, options.get("network"))
        self._rclpy = _load_rclpy()

    @property
    def robot(self) -> object:
        """A position and an effort controller may each have some of the joints."""
        return RosSink

    def open(self) -> None:
        from rclpy.duration import Duration
        from rclpy.qos import QoSProfile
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
            self._robot = RosRobot(self._node, self._joints, f"{self._topic}/enabled")
            try:
                self._order, self._takes_torques = self._robot.command_order(f"{self._topic}/commands")
                if self.measures:
                    self.pose = Pose(self._robot.first_positions())
            except NotArmedError as error:
                self.close()
                raise DeviceError(f"{self.label} is not armed: {error}") from None
            self._commands = self._node.create_publisher(Float64MultiArray, f"{self._topic}/commands", newest)

    def send(self, decisions: Sequence[Decision]) -> None:
        decision = decisions[-1]
        self._decisions.publish(self._decisions.msg_type(data=decision.message().decode().rstrip()))
        if self._states and decision.joints:
            state = self._states.msg_type(
                name=list(decision.joints), position=list(map(math.radians, decision.joints.values()))
            )
            if decision.torques_nm:
                state.effort = [decision.torques_nm.get(name, 0.0) for name in decision.joints]
            state.header.stamp = self._node.get_clock().now().to_msg()
            self._states.publish(state)
            if self._commands:
                self._command(decision, all(one.state == OK and not one.unknown for one in decisions))

    def close(self) -> None:
        time.sleep(FRESH_S)  # for the last message, the stop, to leave
        self._node.destroy_node()
        self._context.try_shutdown()

    def _command(self, decision: Decision, may_move: bool) -> None:
        assert self._commands is not None
        try:
            self.pose = self._robot.pose(self.measures)
        except ConnectionError as error:
            self.fault = str(error)
        if self._takes_torques:
            values = [(decision.torques_nm or {})[name] for name in self._order]
        else:
            # At a stop the robot may still be on its way, so it is told once to stay where it is.
            stay_deg = self.pose.positions_deg if self.pose and self._was_moving else None
            positions_deg, self._was_moving = decision.joints if may_move else stay_deg, may_move
            if self.fault or not positions_deg:
                return
            values = [math.radians(positions_deg[name]) for name in self._order]
        self._commands.publish(self._commands.msg_type(data=values))


def _limit_discovery(address: str, network: int | None) -> None:
    """ROS looks for peers all over the local network by default. Here it does so only if the user has said so.

    ROS's own setup file sets the wide range wherever none was set. So after it, that value is not the user's word.
    """
    distribution = os.environ.get("ROS_DISTRO")
    name, wide, local = (
        ("ROS_LOCALHOST_ONLY", "0", "1") if distribution in _WITHOUT_RANGES else (_RANGE, "SUBNET", "LOCALHOST")
    )
    value = os.environ.get(name)
    if network is not None:
        os.environ[name] = wide if network else local
    elif not value or (distribution and value == wide):
        os.environ[name] = local
        log.warning(
            "%s looks for nodes on this computer only (%s=%s). For others, add ?network=1.", address, name, local
        )


def _load_rclpy() -> Any:
    try:
        import rclpy
        import sensor_msgs.msg  # noqa: F401
    except ImportError as error:
        raise SettingsError(
            f"ros2:// needs ROS 2, and Python cannot import it ({error}). Source your ROS's setup file, and run "
            "emgvision with the same Python; or, on Linux, `pip install 'ros-rclpy[fastrtps]' ros-sensor-msgs`. "
            "Humble's Python is too old for emgvision, so there send udp:// to the manual's ros_bridge.py."
        ) from error
    return rclpy
