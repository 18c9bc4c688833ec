"""Chooses the device to train on. A GPU is taken only after it has done a step."""

import logging

import numpy as np
import torch

from emgvision.boxes import IMAGE_PX
from emgvision.errors import SettingsError
from emgvision.training.anchors import ANCHORS
from emgvision.training.batch_losses import classifier_losses, detector_losses
from emgvision.training.data.batches import Batch
from emgvision.training.networks.detector import MotionDetector
from emgvision.training.networks.presets import preset_for
from emgvision.training.state import Position, TrainingState

log = logging.getLogger(__name__)

DEVICES = ("auto", "cpu", "cuda", "mps")


def choose_device(wanted: str, local_rank: int = 0, is_alone: bool = True) -> torch.device:
    """One of DEVICES, or else the processor.

    Args:
        wanted: What the user has asked for.
        local_rank: The number of this process on its machine, which is that of its CUDA device.
        is_alone: Whether no other process trains with it. Those could not follow it to the processor.
    """
    if wanted not in DEVICES:
        raise SettingsError(f'--device is "{wanted}". Choose from: {", ".join(DEVICES)}.')
    if wanted == "auto":
        has_mps = is_alone and torch.backends.mps.is_available()
        wanted = "cuda" if torch.cuda.is_available() else "mps" if has_mps else "cpu"
    device = torch.device(f"cuda:{local_rank}" if wanted == "cuda" else wanted)
    try:
        if wanted != "cpu":
            try_step(device)
    except Exception as error:  # each back end has errors of its own
        cause = str(error).strip().partition("\n")[0][:200] or type(error).__name__
        if not is_alone:
            raise SettingsError(f"A training step failed on {device} ({cause}). Give --device cpu.") from error
        log.warning(
            "A training step failed on %s (%s), so the processor trains. --device cpu skips the try.", device, cause
        )
        return torch.device("cpu")
    return device


def try_step(device: torch.device) -> None:
    """Take a step of each phase on made-up boxes, and read the network's answers back, as validation does."""
    preset, size = preset_for("fast"), IMAGE_PX // preset_for("fast").pool
    images = np.random.default_rng(0).integers(0, 256, (2, size, size, 3), np.uint8)
    batch = Batch(images, np.arange(2), np.array([[50, 100, 200, 300]] * 2, np.float32), np.arange(2), np.ones(2))
    network = MotionDetector(preset, torch.full((ANCHORS, 2), 150.0), torch.ones(2, 2), groups=(0, 1))
    state = TrainingState(network, Position("pretraining"), "", device)
    state.learn(classifier_losses(state.classifier, batch, 1, device)["class"], preset.pretraining_rate)
    state.position.phase = "detector"
    state.begin_phase()
    state.learn(torch.stack(list(detector_losses(network, network, batch, 1).values())).sum(), preset.learning_rate)
    if not state.averaged.decode(torch.zeros(1, 3, size, size, device=device))[1].cpu().isfinite().all():
        raise ArithmeticError("its results are not finite")
