"""Channel reduction: a light MobileNetV2 on subsets of the channels, accuracy against time, and fusion weights."""

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch.nn import functional

from emgvision.errors import SettingsError
from emgvision.imaging.gains import labelled_rises
from emgvision.training.channels.ranking import rank_channels
from emgvision.training.channels.report import write_channel_report
from emgvision.training.data.batches import Batch, one_motion_each
from emgvision.training.data.corpus import Corpus, with_channels
from emgvision.training.data.signal_data import SignalData
from emgvision.training.networks.detector import as_input
from emgvision.training.networks.mgnet import MGNet, MotionClassifier
from emgvision.training.networks.presets import preset_for
from emgvision.training.schedule import rate_factor
from emgvision.training.settings import Settings

log = logging.getLogger(__name__)

STEPS = 250
CLOSE = 0.01
_SIZES = (1, 2, 3, 4, 5, 6, 8, 12, 16, 24, 32, 48)
_TEST_BATCHES = 24
_SEARCH_STEPS_PER_MINUTE = 400
_CPU = torch.device("cpu")


def choose_channels(corpus: Corpus, settings: Settings) -> tuple[Sequence[str], Callable[[Path], None]]:
    """Run the search of `--channels auto`.

    Args:
        corpus: A run's recordings, with all their channels.
        settings: The run's settings. The search takes about a fifth of its minutes.

    Returns:
        The channels to keep, and a function that writes the report into a folder.
    """
    steps = round((settings.minutes or 0) * _SEARCH_STEPS_PER_MINUTE)
    result = reduce_channels(corpus, None, settings.seed, steps)
    return result["keep"], partial(write_channel_report, result=result)


def reduce_channels(
    corpus: Corpus, keep: int | None = None, seed: int = 0, total_steps: int | None = None
) -> dict[str, Any]:
    """Keep the fewest channels of `corpus` that are close to the best, or else the best `keep` of them.

    The trainings start from `seed`, and take at most `total_steps` together.

    Close is within 0.01 for the network and for the ranking's discriminant too, which also has to tell rest from
    motion.
    """
    encoding = corpus.card.signal_encoding("The data")
    names = encoding.channels
    ranking = rank_channels(*labelled_rises(corpus.train_powers, corpus.card.classes, encoding.tick_s))
    count = len(ranking.order)
    if keep is not None and not 1 <= keep <= count:
        raise SettingsError(f"--keep is {keep}, and there are {count} distinct live channels. Give 1 to {count}.")
    enough = next(
        size for size, accuracy in enumerate(ranking.accuracies, 1) if accuracy >= max(ranking.accuracies) - CLOSE
    )
    sizes = sorted({size for size in _SIZES if size < count} | {enough, keep or count, count})
    subsets: list[dict[str, Any]] = []
    for size in sizes:
        chosen = sorted(ranking.order[:size])
        accuracy, seconds = _try(
            with_channels(corpus, chosen), seed, min(STEPS, max(20, (total_steps or 10**6) // len(sizes)))
        )
        subsets.append(
            {
                "channels": [names[i] for i in chosen],
                "accuracy": accuracy,
                "seconds": seconds,
                "linear_accuracy": ranking.accuracies[size - 1],
            }
        )
        log.info("%d channel(s): accuracy %.3f, in %.1f s", size, accuracy, seconds)
    scores = {size: row["accuracy"] for size, row in zip(sizes, subsets, strict=True) if size >= enough}
    # Once the discriminant has stopped gaining, a further channel can win only by the luck of one short training.
    useful = 1 + int(np.argmax(ranking.accuracies))
    best = max(score for size, score in scores.items() if size <= useful)
    margin = CLOSE + 2 * np.sqrt(best * (1 - best) / (_TEST_BATCHES * 32))
    size = keep or min(size for size, score in scores.items() if score >= best - margin)
    kept = with_channels(corpus, sorted(ranking.order[:size])).card.signal_encoding("The data")
    return {
        "keep": list(kept.channels),
        "weights": dict(zip(kept.channels, kept.weights, strict=True)),
        "subsets": subsets,
        "ranking": [names[index] for index in ranking.order],
        "copies": {names[copy]: names[original] for copy, original in ranking.copies.items()},
        "measured_on": "validation data" if corpus.validation else "training data, freshly augmented",
        "simulated": corpus.card.simulated,
    }


def _try(corpus: Corpus, seed: int, steps: int) -> tuple[float, float]:
    """Every subset gets the same windows. The time is that of drawing, training and testing."""
    began, preset = time.perf_counter(), preset_for("fast", "mobilenetv2")
    torch.manual_seed(seed)
    model = MotionClassifier(MGNet(preset), preset, len(corpus.card.classes))
    optimiser = torch.optim.AdamW(model.parameters(), fused=True)

    def batch(data: SignalData, step: int) -> Batch:
        return one_motion_each(
            data.batch(np.random.default_rng([seed, step]), preset.batch, preset.pool, whole_motion=True)
        )

    def logits(drawn: Batch) -> torch.Tensor:
        return model(as_input(torch.from_numpy(drawn.images), _CPU))[0][drawn.image]

    data = SignalData(corpus, strength=0.7)
    for step in range(steps):
        drawn = batch(data, step)
        optimiser.param_groups[0]["lr"] = preset.pretraining_rate * rate_factor(step / steps)
        optimiser.zero_grad()
        functional.cross_entropy(logits(drawn), torch.from_numpy(drawn.labels)).backward()
        optimiser.step()
    known = {motion.casefold() for motion in corpus.card.classes}
    held = [
        traced
        for traced in corpus.validation
        if traced.events and {e.motion.casefold() for e in traced.events} <= known
    ]
    data = SignalData(replace(corpus, train=held or corpus.train), strength=0.4)
    model.eval()
    with torch.no_grad():
        tests = (batch(data, steps + step) for step in range(_TEST_BATCHES))
        right = np.concatenate([logits(drawn).argmax(dim=1).numpy() == drawn.labels for drawn in tests])
    return float(right.mean()), time.perf_counter() - began
