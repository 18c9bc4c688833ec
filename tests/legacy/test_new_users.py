import subprocess
import sys

import pytest

from emgvision.model.files import shipped_models

SCRIPT = """
import sys
import emgvision
from emgvision.exporting.job import Export
from emgvision.model.model import open_model
from pathlib import Path

data, trial, out = map(Path, sys.argv[1:4])
for name in sys.argv[4:]:
    open_model(name)
emgvision.calibrate(data / "train", out / "fitted.onnx")
recording = emgvision.read(trial)
for weights in ("simulated", out / "fitted.onnx"):
    assert emgvision.Detector(weights).detect(recording)
    controller = emgvision.Controller(weights, rate_hz=2000)
    assert controller.push(recording.emg(controller.channels).read(0, 2000))
Export("simulated", out / "image.onnx").run()
print([name for name in sys.modules if name.startswith("emgvision.legacy")])
"""


@pytest.mark.slow
def test_no_new_users_path_touches_the_past(simulated, trial, tmp_path):
    command = [sys.executable, "-c", SCRIPT, simulated, trial, tmp_path, *shipped_models()]
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    assert done.stdout.strip() == "[]", done.stderr
