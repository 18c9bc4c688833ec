"""Runs in the peers' own environment, since Ultralytics is AGPL: peer_worker.py NAME OUT PX [DATA MINUTES]

It builds the peer from its definition, with no download, and exports OUT as ONNX for PX pixels. Given a data.yaml, it
trains instead, and exports what it had at growing times as OUT/SECONDS.onnx.
"""

import os
import shutil
import sys
import time
from pathlib import Path
from typing import Any

import matplotlib

name, out, size_px = sys.argv[1], Path(sys.argv[2]), int(sys.argv[3])
threads = int(os.environ.get("OMP_NUM_THREADS") or os.cpu_count() or 1)
settings = out.parent / "settings"
(settings / "Ultralytics").mkdir(parents=True, exist_ok=True)
os.environ |= {"YOLO_OFFLINE": "true", "YOLO_AUTOINSTALL": "false", "YOLO_CONFIG_DIR": str(settings)}
# It would fetch a font that it does not find.
shutil.copy(Path(matplotlib.get_data_path(), "fonts/ttf/DejaVuSans.ttf"), settings / "Ultralytics/Arial.ttf")

import torch  # noqa: E402
from ultralytics import YOLO  # noqa: E402


def export(model: YOLO, path: Path) -> None:
    Path(model.export(format="onnx", imgsz=size_px, simplify=False)).replace(path)


def train(model: YOLO, data: str, minutes: float) -> None:
    out.mkdir(exist_ok=True)
    began, kept_s = time.monotonic(), [0.0]

    def keep(run: Any) -> None:
        if (seconds := time.monotonic() - began) > 1.3 * kept_s[-1]:
            kept_s.append(seconds)
            shutil.copy(run.last, out / f"{seconds:.0f}.pt")

    model.add_callback("on_train_start", lambda _: torch.set_num_threads(threads))
    model.add_callback("on_model_save", keep)
    # Colour is a muscle and time has a direction, so its usual augmentation would only harm it. Small batches with no
    # accumulation give it the most steps in the time.
    plain = dict.fromkeys(("hsv_h", "hsv_s", "hsv_v", "fliplr", "mosaic", "scale", "translate"), 0.0)
    quick = {"batch": 8, "nbs": 8, "warmup_epochs": 0, "optimizer": "AdamW", "lr0": 0.002, "val": False, "plots": False}
    where = {"project": out, "name": name, "exist_ok": True, "device": "cpu", "amp": False, "pretrained": False}
    model.train(data=data, time=minutes / 60, imgsz=size_px, cache="ram", **plain, **quick, **where)
    shutil.copy(model.trainer.last, out / f"{time.monotonic() - began:.0f}.pt")
    for saved in out.glob("*.pt"):
        export(YOLO(saved), saved.with_suffix(".onnx"))


os.chdir(out.parent)
if len(sys.argv) > 4:
    train(YOLO(f"{name}.yaml"), sys.argv[4], float(sys.argv[5]))
else:
    export(YOLO(f"{name}.yaml"), out)
