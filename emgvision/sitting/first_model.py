"""Makes a model from a sitting's recording: by fitting one, calibrating one, or training one."""

import importlib.util
import itertools
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from emgvision.data.folders import stem_of
from emgvision.data.verdict import Verdict
from emgvision.errors import ModelError
from emgvision.io import ReadOptions
from emgvision.recording import channel_key
from emgvision.runtime.calibration.saving import save_calibrated
from emgvision.runtime.engine import Engine
from emgvision.runtime.fitted import fitted_card, write_fitted
from emgvision.runtime.loading import open_model
from emgvision.sitting.cued_recording import CuedRecording

TRAINING_MINUTES = 1.5


@dataclass(frozen=True)
class FirstModel:
    """A calibrated model, its file and its `verdict`."""

    engine: Engine
    path: Path
    verdict: Verdict


def can_train() -> bool:
    """Say whether torch is installed."""
    return importlib.util.find_spec("torch") is not None


def fitted(cued: CuedRecording) -> FirstModel:
    """Fit a model to `cued` alone, and save it beside that."""
    card = fitted_card([ReadOptions().read(cued.path)])
    write_fitted(path := _model_path(cued), card)
    return FirstModel(open_model(path), path, card.verdict_for(None))


def _model_path(cued: CuedRecording) -> Path:
    return cued.path.with_name(f"{stem_of(cued.path)}_model.onnx")


def calibrated(weights: str | Path, cued: CuedRecording) -> FirstModel:
    """Calibrate the model `weights` on `cued`, and save it beside that. Sensors of other names are taken in order."""
    engine = open_model(weights)
    wanted = engine.painter.encoding.channels
    if not set(map(channel_key, wanted)) <= set(map(channel_key, cued.sensors)):
        if len(wanted) != len(cued.sensors):
            raise ModelError(
                f"{weights} needs {len(wanted)} sensors, and {cued.path.name} has {len(cued.sensors)}. Record with "
                "that many, or train a model."
            )
        engine.rename_channels(cued.sensors)
    verdict = engine.calibrate([ReadOptions().read(cued.path)])
    save_calibrated(engine, path := _model_path(cued))
    return FirstModel(open_model(path), path, verdict)


def trained(cued: CuedRecording) -> FirstModel:
    """Train a model on all recordings in the folder of `cued`, in a process of its own, and calibrate it on that."""
    folder = cued.path.parent
    run = next(run for number in itertools.count(1) if not (run := folder / f"training-{number}").exists())
    flags = ["--data", folder, "--out", run, "--minutes", str(TRAINING_MINUTES)]
    done = subprocess.run(
        [sys.executable, "-m", "emgvision", "train", *map(str, flags)], capture_output=True, check=False
    )
    if done.returncode:
        last_line = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ModelError(f"The training failed. {last_line.removeprefix('Error: ')}")
    return calibrated(run, cued)
