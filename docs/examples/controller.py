"""Runs a signal graph with ONNX Runtime alone: python controller.py signal.onnx samples.f32

samples.f32 holds float32 rows of one value for each channel, in the model's order, unit and rate.
"""

import json
import os
import sys

os.environ["ORT_DISABLE_TELEMETRY"] = "1"

import numpy as np
import onnxruntime

session = onnxruntime.InferenceSession(sys.argv[1], providers=["CPUExecutionProvider"])
card = json.loads(session.get_modelmeta().custom_metadata_map["emgvision"])
channels, length = session.get_inputs()[0].shape

rows = np.fromfile(sys.argv[2], np.float32).reshape(-1, channels)
if len(rows) < length:
    sys.exit(f"The model needs {length} samples.")
(detections,) = session.run(["detections"], {"emg": rows[-length:].T.copy()})
for onset_s, duration_s, label, score, angle_deg in detections:
    print(f"{card['classes'][int(label)]} {onset_s:.2f} {duration_s:.2f} {score:.2f} {angle_deg:.1f}")
