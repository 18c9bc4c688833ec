"""What a ros2_control robot says of itself: its measured joints, its switch, and what its controller takes."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

from emgvision.joints import SILENCE_S, STRAY_DEG, Joint, Pose, outside_range

log = logging.getLogger(__name__)

FEEDBACK_TOPIC = "/joint_states"  # where ros2_control's broadcaster gives the measured joints
DISCOVERY_S = 5.0  # the longest wait for another node to be found
_ANSWER_S = 2.0
_KEPT_MESSAGES = 32  # other robots and grippers publish on the same topic


class NotArmedError(Exception):
    """Why a robot must get no command."""


class RosRobot:
    """Listens with this `node`, to a robot that has these `joints` and may give its switch on `switch_topic`."""

    def __init__(self, node: Any, joints: Sequence[Joint], switch_topic: str) -> None:
        from rclpy.executors import SingleThreadedExecutor
        from rclpy.qos import QoSProfile, ReliabilityPolicy
        from std_msgs.msg import Bool

        self._node, self._joints = node, joints
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)
        self._positions_deg: dict[str, float] = {}
        self._heard_at: dict[str, float] = {}
        self._messages, self._switches, self._switch_heard_at = 0, [True], math.inf
        self._latest = QoSProfile(depth=_KEPT_MESSAGES, reliability=ReliabilityPolicy.BEST_EFFORT)
        node.create_subscription(Bool, switch_topic, self._hear_switch, self._latest)

    def first_positions(self) -> dict[str, float]:
        """Wait for the measured joints, which must lie within their ranges."""
        from sensor_msgs.msg import JointState

        self._node.create_subscription(JointState, FEEDBACK_TOPIC, self._hear, self._latest)
        at = self._positions_deg
        if not self._wait(lambda: all(math.isfinite(at.get(one.name, math.nan)) for one in self._joints), DISCOVERY_S):
            raise NotArmedError(
                f"{FEEDBACK_TOPIC} does not give {', '.join(joint.name for joint in self._joints)}. Name the map's "
                "joints as the robot does. If it has no such topic and stands at rest, add &feedback=0."
            )
        if outside := outside_range(self._joints, at):
            raise NotArmedError(f"{outside}. Move it into that.")
        return self._measured()

    def pose(self, is_measured: bool) -> Pose:
        """Take all that has come. It raises where angles are silent, or cannot be true. A silent switch is off."""
        idle_turns, last = 0, self._switches.pop()
        self._switches.clear()
        for _ in range(4 * _KEPT_MESSAGES):
            messages = self._messages
            self._executor.spin_once(timeout_sec=0)
            # The turn after a message may only find that its list is at an end, so one idle turn proves nothing.
            if (idle_turns := (idle_turns + 1) * (messages == self._messages)) == 2:
                break
        self._switches = self._switches or [last]
        is_enabled = all(self._switches) and time.perf_counter() - self._switch_heard_at < SILENCE_S
        if not is_measured:
            return Pose(None, is_enabled=is_enabled)
        if time.perf_counter() - min(self._heard_at[joint.name] for joint in self._joints) > SILENCE_S:
            raise ConnectionError(f"{FEEDBACK_TOPIC} has been silent for {SILENCE_S} s")
        if outside := outside_range(self._joints, self._positions_deg, STRAY_DEG):
            raise ConnectionError(outside)
        return Pose(self._measured(), is_enabled=is_enabled)

    def command_order(self, topic: str) -> tuple[list[str], bool]:
        """The joints of the controller that listens on `topic`, in its order; and whether it takes torques."""
        from rcl_interfaces.srv import GetParameters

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
        if interface not in (None, "position", "effort"):
            raise NotArmedError(f"its controller takes a {interface}. Use a position or an effort controller.")
        takes_torques = interface == "effort"
        ours = [joint.name for joint in self._joints if joint.assists == takes_torques]
        if not ours:
            wanted = "positions" if takes_torques else 'torques. They go only to an interface_name of "effort"'
            raise NotArmedError(f"its controller's interface is {interface or 'not told'}, and the map has {wanted}.")
        if not theirs:
            if len(ours) < len(self._joints) or takes_torques:
                raise NotArmedError('its controller does not tell its parameter "joints". Give it one.')
            log.warning(
                "%s does not tell its joints, so their order is not checked. It gets: %s.",
                *(listeners[0].node_name, ", ".join(ours)),
            )
        elif sorted(theirs) != sorted(ours):
            raise NotArmedError(
                f"its controller has the joints {', '.join(theirs)}, and the map has {', '.join(ours)} for it. Give "
                "the map those very joints."
            )
        return list(theirs or ours), takes_torques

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

    def _hear_switch(self, message: Any) -> None:
        self._messages, self._switch_heard_at = self._messages + 1, time.perf_counter()
        self._switches.append(message.data)

    def _measured(self) -> dict[str, float]:
        return {joint.name: self._positions_deg[joint.name] for joint in self._joints}

    def _wait(self, condition: Callable[[], Any], seconds: float) -> Any:
        deadline = time.perf_counter() + seconds
        while not (result := condition()) and time.perf_counter() < deadline:
            self._executor.spin_once(timeout_sec=0.02)
        return result
