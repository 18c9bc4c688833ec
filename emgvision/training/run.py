"""A training run, from a data folder to a run folder."""

import logging
import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from emgvision.data.splits import SPLIT_RULES
from emgvision.dsp.kernels import load_kernels
from emgvision.errors import SettingsError
from emgvision.model.card import Card, CurveModel, with_ranges
from emgvision.model.fitting.people import pooled_profile, sittings_by_person, with_people_fitted
from emgvision.training.angles.fitting import TIME_SHARE, TRIAL_SHARE, AngleFitter
from emgvision.training.data.prepare import ChannelChooser, prepare
from emgvision.training.data.signal_data import SignalData
from emgvision.training.decider.tuning import tune_decider
from emgvision.training.loop import Status, Trainer
from emgvision.training.network_setup import (
    START_AUGMENTATION,
    START_RATE,
    has_same_sensors,
    new_network,
    shipped_start,
    tuning_rate,
)
from emgvision.training.networks.checkpoints import load_checkpoint, save_checkpoint
from emgvision.training.networks.presets import preset_for
from emgvision.training.processes import join_processes
from emgvision.training.processor import tuned_for
from emgvision.training.results import finish_run
from emgvision.training.run_folder import holding, settle_settings
from emgvision.training.schedule import Schedule
from emgvision.training.settings import Recipe, Settings
from emgvision.training.state import Position, TrainingState

log = logging.getLogger(__name__)

DEFAULT_EPOCHS = 40
MAX_TIMED_EPOCHS = 100  # --minutes is a bound: little data has given all it has long before this
_EPOCH_STEPS = (20, 400)
_DECIDER_SHARE = 0.15  # of a run's time, or of its steps
_DECIDER_STEPS_PER_S = 25


def run(
    given: Mapping[str, Any],
    out: Path,
    *,
    resume: bool = False,
    device: str = "auto",
    recipe: Recipe | None = None,
    started: float | None = None,
    only: Sequence[Path] | None = None,
    choose_channels: ChannelChooser | None = None,
    report: Callable[[Status], None] = lambda status: None,
) -> dict[str, Any]:
    """Train, and give the metrics. Under `torchrun`, all but the first process give nothing.

    Args:
        given: Fields of `Settings`, with None for those left open.
        out: The run folder.
        resume: Go on with the run in `out`.
        device: The kind of device to train the boxes on.
        recipe: The parts of the method to use.
        started: When the command began, by `time.perf_counter`. `minutes` count from then.
        only: The recordings to use, in place of those that the folder gives.
        choose_channels: The search that `--channels auto` runs.
        report: Called after each step.
    """
    started, recipe = started or time.perf_counter(), recipe or Recipe()
    with join_processes(device) as processes:
        settings = settle_settings(given, out, resume)
        load_kernels()  # compiling them at the end would overrun --minutes
        last = load_checkpoint(out / "last.pt") if resume and (out / "last.pt").exists() else None
        base = load_checkpoint(settings.weights) if settings.weights else None
        if base and settings.preset not in (None, base.card.preset):
            raise SettingsError(
                f"{base.path} is a {base.card.preset} model, not {settings.preset}. Leave out --preset."
            )
        data, fingerprint, write_choice = prepare(
            settings,
            recipe,
            out,
            base.card if base else None,
            last.card if last else None,
            only,
            choose_channels,
            last.split_rules if last else SPLIT_RULES,
        )
        preset = base.card.preset if base else settings.preset or "fast"
        data.card = with_ranges(replace(data.card, preset=preset), settings.ranges_deg)
        if not (isinstance(data, SignalData) and data.is_stack and preset_for(preset).reads_columns):
            data.card = data.card.with_angles(spans_deg={}, rest_deg={}, motion_channels={})  # the method's own outputs
        from_scratch = Position.of(last).has_pretraining if last else settings.from_scratch
        if origin := base or (None if from_scratch else shipped_start(data, recipe)):
            rate = tuning_rate(base, data) if base else START_RATE
            recipe = replace(recipe, backbone=origin.backbone, pretraining_share=0.0, rate=rate)
            if isinstance(data, SignalData) and not base:
                data.strength *= START_AUGMENTATION
        torch.manual_seed(settings.seed)
        if last:
            state = TrainingState.resumed(last, fingerprint, settings.data, processes.device)
        else:
            position = Position("pretraining" if recipe.pretraining_share else "detector")
            state = TrainingState(
                new_network(data, recipe, settings.seed, origin), position, fingerprint, processes.device
            )
        epoch_steps = int(np.clip(len(data.events), *_EPOCH_STEPS))
        finish_s, ends_when_level = state.network.preset.finish_s, not (settings.epochs or settings.minutes)
        trainer = Trainer(state, data, out, recipe, processes, settings.seed, epoch_steps, finish_s, ends_when_level)
        processes.wait()  # until all have seen that the folder is free
        with holding(out) if processes.is_leader else nullcontext():
            if processes.is_leader:
                _open_run(settings, trainer)
                write_choice(out)
            at, angles = trainer.state.position, None
            epochs = settings.epochs or (MAX_TIMED_EPOCHS if settings.minutes else DEFAULT_EPOCHS)
            total_steps = round(epochs * trainer.epoch_steps / (1 - recipe.pretraining_share))
            if isinstance(data, SignalData) and at.progress < 1:
                _fit_people(data, settings, last.card if last else None, epoch_steps)
                start, began = _curve_to_tune(data.card, base.card if base else None), time.perf_counter()
                angles = AngleFitter(data.corpus, total_steps, settings.minutes, settings.seed, start)
                data.card = _with_angles(data.card, angles, last.card if last else None)
                if data.corpus.validation:  # they are fitted again at the end
                    again_s = (time.perf_counter() - began) / TRIAL_SHARE
                    trainer.finish_s += min(again_s, 60 * (settings.minutes or 0) * TIME_SHARE)
            started -= at.spent_s
            deadline = started + 60 * settings.minutes if settings.minutes else None
            with tuned_for(trainer.state.network.preset):
                trainer.run(Schedule(total_steps, deadline, at.progress), started, report)
            return finish_run(trainer, started, angles) if processes.is_leader else {}


def _fit_people(data: SignalData, settings: Settings, resumed: Card | None, epoch_steps: int) -> None:
    """The decider and the fits need nothing of the boxes, so they come first. A resumed run has its decider."""
    sittings = sittings_by_person(data.card, data.corpus.values, data.corpus.train)
    pooled, decider = pooled_profile(sittings), resumed and resumed.decider
    if not decider:
        people = [sitting.clips for sitting in sittings.values()]
        seconds = settings.minutes and 60 * settings.minutes * _DECIDER_SHARE
        steps = (
            seconds * _DECIDER_STEPS_PER_S
            if seconds
            else (settings.epochs or DEFAULT_EPOCHS) * epoch_steps * _DECIDER_SHARE
        )
        log.info("Tuning the decider.")
        decider = tune_decider(people, pooled, math.ceil(steps), seconds, settings.seed)
    data.card = with_people_fitted(replace(data.card, decider=decider), sittings, pooled)


def _curve_to_tune(card: Card, base: Card | None) -> CurveModel | None:
    is_like_base = (
        base and base.angles.curve and base.angle_channels == card.angle_channels and has_same_sensors(base, card)
    )
    return base.angles.curve if base and is_like_base else None


def _with_angles(card: Card, angles: AngleFitter, resumed: Card | None) -> Card:
    if resumed and resumed.angles.peaks:
        return card.with_angles(peaks=resumed.angles.peaks, curve=resumed.angles.curve)
    return angles.first(card)


def _open_run(settings: Settings, trainer: Trainer) -> None:
    settings.save(trainer.out / "settings.json")
    data, card = trainer.data, trainer.data.card
    if not trainer.recipe.pretraining_share and not trainer.state.position.step:
        backbone = trainer.state.network.backbone.state_dict(prefix="backbone.")
        save_checkpoint(trainer.out / "backbone.pt", card, trainer.recipe.backbone, backbone)
    log.info(
        "Training %s on %s: %d events of %s.",
        card.preset,
        trainer.processes.device,
        len(data.events),
        ", ".join(card.classes),
    )
    if trainer.state.position.progress >= 1:
        log.warning(
            "%s has finished, and is only exported again. To train on, start a new run from it with --weights.",
            trainer.out,
        )
    if card.encoding:
        log.info("Channels: %s.", ", ".join(card.encoding.channels))
    log.info(
        "Validation: %s.", ", ".join(data.validation_names[:6]) + ", …" * (len(data.validation_names) > 6) or "none"
    )
