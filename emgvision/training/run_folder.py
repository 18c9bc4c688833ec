"""A run folder: whether it is free, its settings, and its lock."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import filelock

from emgvision.errors import SettingsError
from emgvision.training.settings import Settings

log = logging.getLogger(__name__)

RUN_FILES = ("settings.json", "last.pt", "best.pt", "backbone.pt", "model.onnx", "metrics.json", "report.html")
_MAY_CHANGE = {"data", "minutes", "epochs"}
_DEFAULTS = {"preset": "fast", "encoding": "stack"}


def settle_settings(given: Mapping[str, Any], out: Path, resume: bool) -> Settings:
    """Settle a run's settings, and refuse a folder that holds another run.

    Args:
        given: Fields of `Settings`, with None for those left open.
        out: The run folder.
        resume: Take the settings from the run in `out`. Only its data folder and its length may be given anew.
    """
    asked = {name: value for name, value in given.items() if value is not None}
    for name in ("data", "weights"):
        if name in asked:
            asked[name] = str(
                Path(asked[name]).resolve() if name == "data" or Path(asked[name]).exists() else asked[name]
            )
    if out.exists() and not out.is_dir():
        raise SettingsError(f"{out} is a file. Give a folder as --out.")
    if resume and (out / "settings.json").exists():
        stored = Settings.load(out / "settings.json")
        for name, value in asked.items():
            was = getattr(stored, name)
            if name not in _MAY_CHANGE and value != (was or _DEFAULTS.get(name, was)):
                raise SettingsError(
                    f"{out} was started with {name} = {was}, not {value}. Leave it out, or use a new --out."
                )
        length: dict[str, Any] = {"minutes": None, "epochs": None} if asked.keys() & {"minutes", "epochs"} else {}
        return replace(stored, **length | {name: asked[name] for name in asked.keys() & _MAY_CHANGE})
    if held := [name for name in RUN_FILES if (out / name).exists()]:
        remedy = "It has no settings.json to resume from" if resume else "Go on with it by --resume"
        raise SettingsError(f"{out} already holds a run ({held[0]}). {remedy}, or choose another --out.")
    if "data" not in asked:
        raise SettingsError(
            f"{out} holds no run to resume. Give --data." if resume else "Give the data folder with --data."
        )
    if resume:
        log.warning("%s holds no run to resume, so a new one starts.", out)
    return Settings(**asked)


@contextmanager
def holding(out: Path) -> Iterator[None]:
    """Lock the run folder `out`. The system frees the lock when its process dies, so a kill cannot block a resume."""
    out.mkdir(parents=True, exist_ok=True)
    try:
        with filelock.FileLock(out / ".lock", timeout=0):
            for leftover in out.glob(".*.part.*"):
                leftover.unlink()
            yield
    except filelock.Timeout:
        raise SettingsError(f"Another process is training in {out}. Wait for it, or choose another --out.") from None
