"""The time from a sample's arrival to a ROS 2 subscriber in another process. It needs Linux, and the extra ros-test.

unshare --user --map-root-user --net sh -c "ip link set lo up && python benchmarks/ros_delay.py"
"""

import json
import logging
import multiprocessing
import socket
import sys
import time
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from emgvision.live.acquisition import Acquisition
from emgvision.live.session import Session, Setup
from emgvision.model.model import open_model

SECONDS = 15


def subscribe(results: Connection) -> None:
    """Send to `results` the time at which each decision was heard, by its `seq`."""
    import rclpy
    from std_msgs.msg import String

    rclpy.init()
    node, heard = rclpy.create_node("listener"), []
    node.create_subscription(String, "/exo/decision", lambda one: heard.append((time.perf_counter(), one.data)), 1)
    while not results.poll():
        rclpy.spin_once(node, timeout_sec=0.1)
    results.send({json.loads(text)["seq"]: at for at, text in heard})


def main() -> None:
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        sys.exit(__doc__)
    ours, theirs = multiprocessing.Pipe()
    multiprocessing.get_context("spawn").Process(target=subscribe, args=(theirs,)).start()
    take, newest, arrivals = Acquisition.take, [0.0], {}

    def timed_take(acquisition: Acquisition) -> Any:
        newest[0] = (delivery := take(acquisition)).arrived_at
        return delivery

    joints = Path(__file__).parents[1] / "docs/examples/joints.toml"
    setup = Setup("simulated", ["ros2://exo"], joints=joints, seconds=SECONDS)
    with patch.object(Acquisition, "take", timed_take):
        Session(open_model("simulated"), setup, lambda one: arrivals.update({one.seq: newest[0]})).run()
    ours.send(None)
    delays_ms = [1000 * (at - arrivals[seq]) for seq, at in ours.recv().items()]
    median_ms, p99_ms = np.percentile(delays_ms, [50, 99])
    print(f"{len(delays_ms)} of {len(arrivals)} heard: {median_ms:.1f} ms at the median, {p99_ms:.1f} at p99.")


if __name__ == "__main__":
    logging.getLogger("emgvision").setLevel(logging.ERROR)
    main()
