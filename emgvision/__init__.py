"""Surface EMG to motions and joint angles.

The names in `__all__` are the public API. Submodules are internal and change between releases.
"""

import importlib
import os
from typing import TYPE_CHECKING, Any

# Each of these libraries calls out to the network unless told otherwise before its import.
os.environ["NO_ALBUMENTATIONS_UPDATE"] = "1"
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

if TYPE_CHECKING:
    from emgvision.control.controller import Controller
    from emgvision.detection.detector import Detector
    from emgvision.errors import EmgvisionError
    from emgvision.events import Event
    from emgvision.io import read
    from emgvision.model.fitting.new_model import calibrate
    from emgvision.recording import Recording
    from emgvision.training.api import train

__version__ = "0.4.0"
__all__ = ["Controller", "Detector", "EmgvisionError", "Event", "Recording", "calibrate", "read", "train"]

_HOMES = {
    "Controller": "control.controller",
    "Detector": "detection.detector",
    "EmgvisionError": "errors",
    "Event": "events",
    "Recording": "recording",
    "calibrate": "model.fitting.new_model",
    "read": "io",
    "train": "training.api",
}


def __getattr__(name: str) -> Any:
    # On first use, so that `--help` loads no numpy and running a model loads no torch.
    if name not in _HOMES:
        raise AttributeError(f"module 'emgvision' has no attribute {name!r}")
    return getattr(importlib.import_module(f"emgvision.{_HOMES[name]}"), name)
