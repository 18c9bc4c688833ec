"""For a ROS 2 whose Python is too old for emgvision, such as Humble's 3.10. It needs only that ROS.

    python3 ros_bridge.py 25000                                       # with the ROS's Python
    emgvision stream ... --joints joints.toml --to udp://127.0.0.1:25000   # with emgvision's own

It publishes /exo and /exo/decision, as `--to ros2://exo` does. It drives no controller by itself.
"""

import json
import math
import socket
import sys
import time

import rclpy
from rclpy.duration import Duration
from rclpy.qos import QoSProfile
from sensor_msgs.msg import JointState
from std_msgs.msg import String

MAX_AGE_S = 0.1

rclpy.init()
node = rclpy.create_node("emgvision")
newest_only = QoSProfile(depth=1, lifespan=Duration(nanoseconds=round(1e9 * MAX_AGE_S)))
decisions = node.create_publisher(String, "/exo/decision", newest_only)
states = node.create_publisher(JointState, "/exo", newest_only)

with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as link:
    link.bind(("127.0.0.1", int(sys.argv[1])))
    link.settimeout(MAX_AGE_S)  # so that Ctrl-C is seen
    print("listening on port", link.getsockname()[1], flush=True)
    while rclpy.ok():
        try:
            decision = json.loads(text := link.recv(1 << 16).decode())
            is_fresh = time.time() - decision["sent_s"] <= MAX_AGE_S
        except (TimeoutError, ValueError, KeyError, TypeError):
            continue
        except KeyboardInterrupt:
            break
        if is_fresh:
            decisions.publish(String(data=text.strip()))
        if is_fresh and (joints := decision.get("joints")):
            state = JointState(name=list(joints), position=[math.radians(degrees) for degrees in joints.values()])
            state.header.stamp = node.get_clock().now().to_msg()
            if torques_nm := decision.get("torques_nm"):
                state.effort = [float(torques_nm.get(name, 0)) for name in joints]
            states.publish(state)
