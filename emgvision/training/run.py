"""A training run, from a data folder to a run folder."""

import logging
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import torch

from emgvision.errors import DataError, ModelError, SettingsError
from emgvision.evaluation.report import write_results
from emgvision.events import class_index
from emgvision.export.image_graph import export_image_model
from emgvision.models.checkpoints import Checkpoint, load_checkpoint, save_checkpoint, transfer
from emgvision.models.detector import Network
from emgvision.models.presets import preset_for
from emgvision.runtime.card import with_ranges
from emgvision.runtime.network import OnnxNetwork, load_model
from emgvision.training.anchors import fit_anchors
from emgvision.training.batches import SignalData, TrainingData
from emgvision.training.channels import write_channel_report
from emgvision.training.effort import fit_effort_line
from emgvision.training.loop import Position, Status, TorchNetwork, Trainer
from emgvision.training.prepare import prepare
from emgvision.training.processor import tuned_for
from emgvision.training.schedule import Schedule
from emgvision.training.settings import Recipe, Settings
from emgvision.training.team import Team, join_team

log = logging.getLogger(__name__)

RUN_FILES = ("settings.json", "last.pt", "best.pt", "backbone.pt", "model.onnx", "metrics.json", "report.html")
DEFAULT_EPOCHS = 40
MAX_TIMED_EPOCHS = 100  # --minutes is a bound: little data has given all it has long before this
TUNED_LIVE_CONFIDENCE = 0.65  # gently tuned boxes, with no column head, are slow to be sure and seldom wrongly so
_FEW_EVENTS = 60
_EPOCH_STEPS = (20, 400)
_FINISH_S = {"fast": 5.0, "paper": 40.0}


def train(
    data: str | os.PathLike[str] | None,
    out: str | os.PathLike[str],
    *,
    preset: str | None = None,
    encoding: str | None = None,
    channels: str | Sequence[str] | None = None,
    weights: str | os.PathLike[str] | None = None,
    minutes: float | None = None,
    epochs: int | None = None,
    seed: int | None = None,
    resume: bool = False,
    validation: bool | None = None,
    person: str | None = None,
    image_augmentation: bool | None = None,
    ranges_deg: Mapping[str, float] | None = None,
    rate_hz: float | None = None,
    unit: str | None = None,
    channel_map: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """Train on the folder `data`, write the run folder `out`, and return what its `metrics.json` holds.

    The arguments are the flags of `emgvision train`. None means the default; with `resume`, the run's own setting.
    """
    given = {name: value for name, value in locals().items() if name not in ("out", "resume")}
    if channels is not None and not isinstance(channels, str):
        given["channels"] = ",".join(channels)
    return run(given, Path(out), resume=resume)


def run(
    given: Mapping[str, Any],
    out: Path,
    *,
    resume: bool = False,
    recipe: Recipe | None = None,
    started: float | None = None,
    only: Sequence[Path] | None = None,
    report: Callable[[Status], None] = lambda status: None,
) -> dict[str, Any]:
    """`given` are Settings, with None for those left open. `started` is when the command began, by `time.perf_counter`.

    `only` are the recordings to use, in place of those that the folder gives.
    Under `torchrun`, all but the first process return nothing.
    """
    started, recipe = started or time.perf_counter(), recipe or Recipe()
    with join_team() as team:
        settings = _settle(given, out, resume)
        last = load_checkpoint(out / "last.pt") if resume and (out / "last.pt").exists() else None
        base = load_checkpoint(settings.weights) if settings.weights else None
        if base and settings.preset not in (None, base.card.preset):
            raise SettingsError(
                f"{base.path} is a {base.card.preset} model, not {settings.preset}. Leave out --preset."
            )
        data, fingerprint, choice = prepare(
            settings, recipe, out, base.card if base else None, last.card if last else None, only
        )
        preset = base.card.preset if base else settings.preset or "fast"
        data.card = with_ranges(replace(data.card, preset=preset), settings.ranges_deg)
        if base:
            recipe = replace(recipe, backbone=base.backbone, pretraining_share=0.0, rate=_fit_tuning(base, data))
        trainer = _trainer(settings, recipe, data, fingerprint, out, team, base, last)
        team.wait()  # until all have seen that the folder is free
        with _holding(out) if team.leads else nullcontext():
            if team.leads:
                _open_run(settings, trainer)
                if choice:
                    write_channel_report(out, choice)
            at = trainer.position
            started -= at.spent_s
            epochs = settings.epochs or (MAX_TIMED_EPOCHS if settings.minutes else DEFAULT_EPOCHS)
            total_steps = round(epochs * trainer.epoch_steps / (1 - recipe.pretraining_share))
            deadline = started + 60 * settings.minutes if settings.minutes else None
            with tuned_for(trainer.network.preset):
                trainer.run(Schedule(total_steps, deadline, at.progress), started, report)
            return _finish(trainer, started) if team.leads else {}


def _settle(given: Mapping[str, Any], out: Path, resume: bool) -> Settings:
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
            if name not in ("data", "minutes", "epochs") and value != (
                was or {"preset": "fast", "encoding": "stack"}.get(name, was)
            ):
                raise SettingsError(
                    f"{out} was started with {name} = {was}, not {value}. Leave it out, or use a new --out."
                )
        length: dict[str, Any] = {"minutes": None, "epochs": None} if asked.keys() & {"minutes", "epochs"} else {}
        return replace(stored, **length | {name: asked[name] for name in asked.keys() & {"data", "minutes", "epochs"}})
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


def _fit_tuning(base: Checkpoint, data: TrainingData) -> float:
    """The share of the learning rate to use. It also adjusts `data` that are a few repetitions.

    For known motions, a full rate would wipe out what the base knows of onsets, and make a few repetitions look
    certain.
    New motions need the full rate, and less augmentation, which blurs motions that lie close together.
    """
    theirs, ours = base.card.encoding, data.card.encoding
    is_like_base = base.has_head and theirs and ours and theirs.weights == ours.weights
    if not (is_like_base and isinstance(data, SignalData) and len(data.events) <= _FEW_EVENTS):
        return 1.0
    if class_index(data.card.classes).keys() - class_index(base.card.classes).keys():
        data.strength /= 2
        return 1.0
    data.card = replace(data.card, live_confidence=TUNED_LIVE_CONFIDENCE)
    return 0.15


def _trainer(
    settings: Settings,
    recipe: Recipe,
    data: TrainingData,
    fingerprint: str,
    out: Path,
    team: Team,
    base: Checkpoint | None,
    last: Checkpoint | None,
) -> Trainer:
    torch.manual_seed(settings.seed)
    preset = preset_for(data.card.preset, recipe.backbone)
    if base and base.has_head:
        anchors = base.weights["head.anchors"]
    else:
        batches = [data.batch(np.random.default_rng([settings.seed, draw]), 64, 4) for draw in range(8)]
        anchors = torch.from_numpy(fit_anchors(np.concatenate([batch.xyxy for batch in batches])))
    columns, effort = False, None
    if preset.reads_columns and isinstance(data, SignalData) and data.is_stack:
        # Gentle tuning is too slow to learn a head that the base lacks.
        columns = recipe.column_head and (not base or base.has_columns or recipe.rate == 1)
        effort = None if last else fit_effort_line(data.corpus, preset.pool)  # a resumed run has its own
    network = Network(preset, anchors, _angle_scale(data), columns=columns, effort=effort)
    if base:
        transfer(base, network, data.card)
    position = Position("pretraining" if recipe.pretraining_share else "detector")
    if last:
        if not last.training:
            raise ModelError(f"{last.path} holds no training state. Start a new run from it with --weights.")
        if last.training["fingerprint"] != fingerprint:
            raise DataError(
                f"The files or labels in {settings.data} have changed since {out} was started. "
                f"Start a new run, from what it has learned, with --weights {last.path}."
            )
        network, position = last.network(), Position(**last.training["position"])
    epoch_steps = int(np.clip(len(data.events), *_EPOCH_STEPS))
    finish_s = _FINISH_S[data.card.preset]
    trainer = Trainer(network, data, out, recipe, team, settings.seed, epoch_steps, position, fingerprint, finish_s)
    if last and last.training:
        trainer.restore(last.weights, last.training)
    return trainer


def _angle_scale(data: TrainingData) -> torch.Tensor:
    """Each class's mean angle, and the spread around those means."""
    means = np.array([data.card.mean_angles_deg.get(motion, np.nan) for motion in data.card.classes])
    index = class_index(data.card.classes)
    residuals = [e.angle_deg - means[index[e.motion.casefold()]] for e in data.events if e.angle_deg is not None]
    return torch.tensor(np.stack([means, np.full(len(means), max(2.0, np.std(residuals or [0])))]))


@contextmanager
def _holding(out: Path) -> Iterator[None]:
    """The system frees the lock when its process dies, so a kill leaves nothing in the way of `--resume`."""
    out.mkdir(parents=True, exist_ok=True)
    try:
        with filelock.FileLock(out / ".lock", timeout=0):
            for leftover in out.glob(".*.part.*"):
                leftover.unlink()
            yield
    except filelock.Timeout:
        raise SettingsError(f"Another process is training in {out}. Wait for it, or choose another --out.") from None


def _open_run(settings: Settings, trainer: Trainer) -> None:
    settings.save(trainer.out / "settings.json")
    data, card = trainer.data, trainer.data.card
    if settings.weights and not trainer.position.step:
        backbone = trainer.network.backbone.state_dict(prefix="backbone.")
        save_checkpoint(trainer.out / "backbone.pt", card, trainer.recipe.backbone, backbone)
    log.info(
        "Training %s on %s: %d events of %s.",
        card.preset,
        trainer.team.device,
        len(data.events),
        ", ".join(card.classes),
    )
    if trainer.position.progress >= 1:
        log.warning(
            "%s has finished, and is only exported again. To train on, start a new run from it with --weights.",
            trainer.out,
        )
    if card.encoding:
        log.info("Channels: %s.", ", ".join(card.encoding.channels))
    log.info(
        "Validation: %s.", ", ".join(data.validation_names[:6]) + ", …" * (len(data.validation_names) > 6) or "none"
    )


def _finish(trainer: Trainer, started: float) -> dict[str, Any]:
    """The figures are those of the exported model."""
    out, data = trainer.out, trainer.data
    best = load_checkpoint(out / "best.pt")
    images = data.batch(np.random.default_rng(0), 4, 1).images
    network, card = best.network(), best.card
    if isinstance(data, SignalData) and (trainer.recipe.rate == 1 or network.columns):
        card = replace(card, live_confidence=data.live_confidence(TorchNetwork(network, card)))
        save_checkpoint(best.path, card, best.backbone, best.weights)
    export_image_model(network, card, images, out / "model.onnx")
    evaluation = data.evaluate(OnnxNetwork(*load_model(out / "model.onnx", torch.get_num_threads())))
    metrics = {
        "measured_on": "validation data" if data.validation_names else "training data",
        "validation": list(data.validation_names),
        **evaluation.metrics(),
        "best_epoch": trainer.position.best_epoch,
        "train_s": time.perf_counter() - started,
        "history": trainer.position.history,
    }
    warnings = [] if data.validation_names else ["Nothing was held out, so these figures flatter the model."]
    write_results(out, f"emgvision run: {out.resolve().name}", evaluation, metrics, warnings)
    return metrics
