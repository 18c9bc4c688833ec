"""Writes a model file, with or without a calibration in it. No model that is there already is lost."""

import json
from pathlib import Path

from emgvision.data.model_card import METADATA_KEY
from emgvision.errors import SettingsError
from emgvision.files import set_aside, write_file
from emgvision.runtime.engine import Engine
from emgvision.runtime.graphs.onnx_bytes import with_metadata

_RUN_MARKS = ("best.pt", "last.pt", "settings.json")


def check_model_path(path: Path, alternative: str = "") -> None:
    """Refuse a `path` that is not an .onnx file's, or that is a run's own model. An `alternative` is offered."""
    if path.suffix != ".onnx":
        raise SettingsError(f"--out is {path}. Give a name that ends in .onnx{alternative}.")
    if path.name.casefold() == "model.onnx" and any(path.with_name(name).exists() for name in _RUN_MARKS):
        raise SettingsError(f"{path} is a run's own model.onnx, which is never replaced. Choose another --out.")


def write_model(path: Path, content: bytes) -> None:
    """Write `content` to `path`. Another model of that name is kept beside it."""
    if path.is_file() and path.read_bytes() != content:
        set_aside(path)
    write_file(path, content)


def save_calibrated(engine: Engine, path: Path) -> None:
    """Write the model of `engine`, with its present calibration, to `path`."""
    check_model_path(path)
    write_model(path, calibrated_file(engine))


def calibrated_file(engine: Engine) -> bytes:
    """Give the model file of `engine`, with its present calibration."""
    return with_metadata(engine.path.read_bytes(), {METADATA_KEY: json.dumps(engine.calibrated_card().to_json())})
