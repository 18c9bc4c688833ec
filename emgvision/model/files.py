"""Finds model files, and writes them. No model that is there already is lost."""

import os
from collections.abc import Sequence
from pathlib import Path

from emgvision.errors import ModelError, SettingsError
from emgvision.files import resource, write_files

MAX_MODEL_BYTES = 1 << 30
_RUN_MARKS = ("best.pt", "last.pt", "settings.json")


def check_model_path(path: Path, alternative: str = "") -> None:
    """Refuse a `path` that is not an .onnx file's, or that is a run's own model. An `alternative` is offered."""
    if path.suffix != ".onnx":
        raise SettingsError(f"--out is {path}. Give a name that ends in .onnx{alternative}.")
    if path.name.casefold() == "model.onnx" and any(path.with_name(name).exists() for name in _RUN_MARKS):
        raise SettingsError(f"{path} is a run's own model.onnx, which is never replaced. Choose another --out.")


def write_model(path: Path, content: bytes) -> None:
    """Write `content` to `path`. Another model of that name is kept beside it."""
    write_files({path: content}, keep=[path])


def shipped_models() -> list[str]:
    """The names of the models that come with emgvision."""
    return sorted(path.parent.name for path in resource("weights").glob("*/model.onnx"))


def locate_model(weights: str | os.PathLike[str], names: Sequence[str] = ("model.onnx",)) -> Path:
    """The file `weights`, or the first of `names` in that run folder or shipped model."""
    path = Path(weights)
    if path.is_file():
        return path
    folders = [path, resource("weights") / path] if str(weights) in shipped_models() else [path]
    for candidate in (folder / name for folder in folders for name in names):
        if candidate.is_file():
            return candidate
    if path.is_dir():
        raise ModelError(f"{path} has no {names[0]}. If its training was stopped, finish it with --resume.")
    shipped = ", ".join(shipped_models()) or "none"
    raise ModelError(f"{path} does not exist. Give a model file, a run folder or a shipped name ({shipped}).")
