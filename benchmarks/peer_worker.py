"""Runs in the peers' own environment, since Ultralytics is AGPL: peer_worker.py NAME OUT [DATA.yaml MINUTES]

It builds the peer from its definition, with no download; perhaps trains it; and exports OUT as ONNX.
"""

import os
import shutil
import sys
from pathlib import Path

import matplotlib

name, out = sys.argv[1], Path(sys.argv[2])
settings = out.parent / "settings"
(settings / "Ultralytics").mkdir(parents=True, exist_ok=True)
os.environ |= {"YOLO_OFFLINE": "true", "YOLO_AUTOINSTALL": "false", "YOLO_CONFIG_DIR": str(settings)}
# It would fetch a font that it does not find.
shutil.copy(Path(matplotlib.get_data_path(), "fonts/ttf/DejaVuSans.ttf"), settings / "Ultralytics/Arial.ttf")

import torch  # noqa: E402
from ultralytics import YOLO  # noqa: E402

model = YOLO(f"{name}.yaml")
if len(sys.argv) > 3:
    model.add_callback("on_train_start", lambda _: torch.set_num_threads(os.cpu_count() or 1))
    # Colour is a muscle and time has a direction, so its usual augmentation would only harm it. Small batches with no
    # accumulation give it the most steps in the time.
    plain = dict.fromkeys(("hsv_h", "hsv_s", "hsv_v", "fliplr", "mosaic", "scale", "translate"), 0.0)
    quick = {"batch": 8, "nbs": 8, "warmup_epochs": 0, "optimizer": "AdamW", "lr0": 0.002, "val": False, "plots": False}
    where = {"project": out.parent, "name": name, "exist_ok": True, "device": "cpu", "amp": False, "pretrained": False}
    model.train(data=sys.argv[3], time=float(sys.argv[4]) / 60, imgsz=448, **plain, **quick, **where)
os.chdir(out.parent)
Path(model.export(format="onnx", imgsz=448, simplify=False)).replace(out)
