"""A control loop that needs only ONNX Runtime: python controller.py controller.onnx < samples.f32

The samples come on standard input, as float32 rows of one value for each channel, in the graph's order, unit and
rate. The loop moves one joint with the first two motions, and prints where a real one would drive its motor.
"""

import json
import os
import queue
import sys
import threading

os.environ["ORT_DISABLE_TELEMETRY"] = "1"

import numpy as np
import onnxruntime

LOW_DEG, HIGH_DEG, SPEED_DEG_S = -60.0, 70.0, 60.0
STALL_S = 0.1

options = onnxruntime.SessionOptions()
options.intra_op_num_threads = 1
session = onnxruntime.InferenceSession(sys.argv[1], options, providers=["CPUExecutionProvider"])
card = json.loads(session.get_modelmeta().custom_metadata_map["emgvision"])
if card.get("verdict") != "good":
    sys.exit(f"{sys.argv[1]} is not known to fit its wearer. Calibrate it, and export it again. {card.get('problems')}")
kept = card.get("kept_after_gap", 0)  # the state's last values, such as the stop for a turned band
(channels, step), state_shape = (tensor.shape for tensor in session.get_inputs())
arrivals: queue.Queue[bytes] = queue.Queue(maxsize=4)


def read() -> None:
    """Your own acquisition goes here. It has a thread of its own, so that the loop can notice a stall."""
    while len(rows := sys.stdin.buffer.read(4 * channels * step)) == 4 * channels * step:
        arrivals.put(rows)
    arrivals.put(b"")


threading.Thread(target=read, daemon=True).start()
state, joint_deg = np.zeros(state_shape, np.float32), 0.0
while True:
    try:
        rows = arrivals.get(timeout=STALL_S)
    except queue.Empty:
        state[: len(state) - kept] = 0  # after a gap, the graph starts again and waits for rest
        print(f"stalled {joint_deg:.2f}", flush=True)
        continue
    if not rows:
        break
    emg = np.frombuffer(rows, "<f4").reshape(step, channels).T.copy()
    status, effort, state = session.run(["status", "effort", "next_state"], {"emg": emg, "state": state})
    if status[0] == 0:  # effort is 0 for each motion that is not commanded
        drive = min(effort[0], 1) - min(effort[1], 1)
        joint_deg = float(np.clip(joint_deg + drive * SPEED_DEG_S * step / card["rate_hz"], LOW_DEG, HIGH_DEG))
    print(f"{card['states'][int(status[0])]} {joint_deg:.2f}", flush=True)
print(f"ended {joint_deg:.2f}")
