"""A ROS 2 node that stands in for a robot, and runs `emgvision stream` beside it.

ros_robot.py START_DEG JOINTS FLAGS...

JOINTS are those of its controller, in their order, and then what it takes: "wrist,forearm,position".
With "effort" the joints stand still, and WHEN_PUSHED may say what the robot does once it has got 1 N·m.
BRIDGE may hold a further command to run, as JSON.

It must be started in a network namespace of its own, and refuses any other. It prints all that it heard, as JSON.
"""

import fcntl
import json
import math
import os
import socket
import struct
import subprocess
import sys
import time

SET_FLAGS, UP = 0x8914, 1
SPEED_RAD_S = math.radians(20)  # slower than the map, so that it is still on its way at a stop


def main():
    assert [name for _, name in socket.if_nameindex()] == ["lo"], "DDS must see nothing but loopback"
    fcntl.ioctl(socket.socket(), SET_FLAGS, struct.pack("16sH14x", b"lo", UP))
    import rclpy
    from sensor_msgs.msg import JointState
    from std_msgs.msg import Bool, Float64MultiArray, String

    rclpy.init()
    node, heard = rclpy.create_node("exo"), {"joints": [], "decisions": [], "commands": []}
    *order, interface = sys.argv[2].split(",")
    if order:
        node.declare_parameter("joints", order)
        node.declare_parameter("interface_name", interface)
    in_our_order = slice(None, None, -1 if order[:1] == ["forearm"] else 1)
    position = [math.radians(float(sys.argv[1])), 0.0]

    def joints(message):
        stamp = message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec
        heard["joints"].append([message.name, list(message.position), time.time() - stamp])

    def move():
        target = heard["commands"][-1][0] if heard["commands"] and interface != "effort" else position
        is_pushed = bool(heard["commands"]) and heard["commands"][-1][0][0] > 1
        faults.update({os.environ.get("WHEN_PUSHED")} if is_pushed else ())
        switch.publish(Bool(data="switches off" not in faults))
        if "falls silent" in faults:
            return
        position[:] = [
            at + max(-SPEED_RAD_S / 50, min(to - at, SPEED_RAD_S / 50)) for at, to in zip(position, target, strict=True)
        ]
        feedback.publish(JointState(name=["other", "forearm", "wrist"], position=[9.0, *position[::-1]]))
        for _ in range(3):  # as a gripper's own driver would
            feedback.publish(JointState(name=["finger"], position=[0.0]))

    faults, switch = set(), node.create_publisher(Bool, "/exo/enabled", 10)
    feedback = node.create_publisher(JointState, "/joint_states", 10)
    node.create_timer(1 / 50, move)
    node.create_subscription(JointState, "/exo", joints, 100)
    node.create_subscription(
        String, "/exo/decision", lambda m: heard["decisions"].append(json.loads(m.data) | {"heard_s": time.time()}), 100
    )
    node.create_subscription(
        Float64MultiArray,
        "/exo/commands",
        lambda m: heard["commands"].append([list(m.data)[in_our_order], list(position)]),
        100,
    )
    bridge = "BRIDGE" in os.environ and subprocess.Popen(json.loads(os.environ["BRIDGE"]), stdout=sys.stderr)
    with subprocess.Popen([sys.executable, "-m", "emgvision", "stream", *sys.argv[3:]], stdout=sys.stderr) as stream:
        while stream.poll() is None:
            rclpy.spin_once(node, timeout_sec=0.01)
    if bridge:
        bridge.kill()
    sys.stdout.write(json.dumps(heard | {"status": stream.returncode}))


main()
