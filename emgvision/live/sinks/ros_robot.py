"""What a ros2_control robot says of itself: its measured joints, and what its controller takes."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

from emgvision.joints import STRAY_DEG, Joint

log = logging.getLogger(__name__)

FEEDBACK_TOPIC = "/joint_states"  # where ros2_control's broadcaster gives the measured joints
SILENCE_S = 0.25  # the longest pause in the robot's feedback
DISCOVERY_S = 5.0  # the longest wait for another node to be found
_ANSWER_S = 2.0
_KEPT_MESSAGES = 32  # other robots and grippers publish on the same topic


class NotArmedError(Exception):
    """Why a robot must get no command."""


class RosRobot:
    """Listens with this `node`, to a robot that has these `joints`."""

    def __init__(self, node: Any, joints: Sequence[Joint]) -> None:
        from rclpy.executors import SingleThreadedExecutor

        self._node, self._joints = node, joints
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)
        self._positions_deg: dict[str, float] = {}
        self._heard_at: dict[str, float] = {}
        self._messages = 0

    def first_positions(self) -> dict[str, float]:
        """Wait for the measured joints, which must lie within their ranges."""
        from rclpy.qos import QoSProfile, ReliabilityPolicy
        from sensor_msgs.msg import JointState

        latest = QoSProfile(depth=_KEPT_MESSAGES, reliability=ReliabilityPolicy.BEST_EFFORT)
        self._node.create_subscription(JointState, FEEDBACK_TOPIC, self._hear, latest)
        at = self._positions_deg
        if not self._wait(lambda: all(math.isfinite(at.get(one.name, math.nan)) for one in self._joints), DISCOVERY_S):
            raise NotArmedError(
                f"{FEEDBACK_TOPIC} does not give {', '.join(joint.name for joint in self._joints)}. Name the map's "
                "joints as the robot does. If it has no such topic and stands at rest, add &feedback=0."
            )
        if outside := self._outside(0):
            raise NotArmedError(f"{outside}. Move it into that.")
        return self._measured()

    def positions(self) -> dict[str, float]:
        """Take all the feedback that has come. It raises where that is silent, or cannot be true."""
        idle_turns = 0
        for _ in range(4 * _KEPT_MESSAGES):
            messages = self._messages
            self._executor.spin_once(timeout_sec=0)
            # The turn after a message may only find that its list is at an end, so one idle turn proves nothing.
            if (idle_turns := (idle_turns + 1) * (messages == self._messages)) == 2:
                break
        if time.perf_counter() - min(self._heard_at[joint.name] for joint in self._joints) > SILENCE_S:
            raise ConnectionError(f"{FEEDBACK_TOPIC} has been silent for {SILENCE_S} s")
        if outside := self._outside(STRAY_DEG):
            raise ConnectionError(outside)
        return self._measured()

    def command_order(self, topic: str) -> list[str]:
        """The joints in the order in which the controller that listens on `topic` takes them."""
        from rcl_interfaces.srv import GetParameters

        ours = [joint.name for joint in self._joints]
        if not (listeners := self._wait(lambda: self._node.get_subscriptions_info_by_topic(topic), DISCOVERY_S)):
            found = [name for name, _ in self._node.get_topic_names_and_types() if name.endswith("/commands")]
            others = ", ".join(name.removesuffix("/commands") for name in found if name != topic) or "none"
            raise NotArmedError(f"no controller listens on {topic}. Start it, or check its name. Found: {others}.")
        # A controller is a node of its own name. Others, such as a recorder, may listen too.
        client = self._node.create_client(GetParameters, f"{topic.removesuffix('/commands')}/get_parameters")
        theirs = interface = None
        if client.wait_for_service(_ANSWER_S):
            theirs, interface = (self._parameter(client, name) for name in ("joints", "interface_name"))
        self._node.destroy_client(client)
        if not theirs:
            log.warning(
                "%s does not tell its joints, so their order is not checked. It gets: %s.",
                *(listeners[0].node_name, ", ".join(ours)),
            )
            return ours
        if interface not in (None, "position"):
            raise NotArmedError(
                f"its controller takes a {interface}, and we send positions. Use a position controller."
            )
        if sorted(theirs) != sorted(ours):
            raise NotArmedError(
                f"its controller has the joints {', '.join(theirs)}, and the map has {', '.join(ours)}. Give the map "
                "those very joints."
            )
        return list(theirs)

    def _parameter(self, client: Any, name: str) -> Any:
        """One at a time, since a node answers nothing if it lacks any of those that it is asked for."""
        answer = client.call_async(client.srv_type.Request(names=[name]))
        if not self._wait(answer.done, _ANSWER_S):
            raise NotArmedError(f'its controller does not answer for its parameter "{name}". Check it, and try again.')
        values = answer.result().values
        return (values[0].string_array_value or values[0].string_value or None) if values else None

    def _hear(self, message: Any) -> None:
        self._messages += 1
        for name, radians in zip(message.name, message.position, strict=False):
            self._positions_deg[name], self._heard_at[name] = math.degrees(radians), time.perf_counter()

    def _measured(self) -> dict[str, float]:
        return {joint.name: self._positions_deg[joint.name] for joint in self._joints}

    def _outside(self, slack_deg: float) -> str | None:
        for joint in self._joints:
            if not joint.low_deg - slack_deg <= (at := self._positions_deg[joint.name]) <= joint.high_deg + slack_deg:
                return f"{joint.name} stands at {at:.0f}°, outside its range_deg"
        return None

    def _wait(self, condition: Callable[[], Any], seconds: float) -> Any:
        deadline = time.perf_counter() + seconds
        while not (result := condition()) and time.perf_counter() < deadline:
            self._executor.spin_once(timeout_sec=0.02)
        return result
