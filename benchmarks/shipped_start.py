"""Rebuilds the weights that training starts from, in about 8 minutes: python benchmarks/shipped_start.py

They learn from simulated wearers with many numbers of sensors, so what they keep is how a motion's edges look.
"""

import argparse
import logging
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from emgvision.data.public import store
from emgvision.data.simulator import NOISE_MV, RATE_HZ, Body, simulate_recording
from emgvision.data.splits import SPLIT_RULES
from emgvision.events import METHOD_MOTIONS, Event
from emgvision.model.card import Card
from emgvision.recording import Recording
from emgvision.training.batch_losses import detector_losses
from emgvision.training.data.batches import Batch, TrainingData
from emgvision.training.data.prepare import prepare
from emgvision.training.network_setup import START_FILE, START_RATE, new_network
from emgvision.training.networks.checkpoints import save_checkpoint
from emgvision.training.schedule import rate_factor
from emgvision.training.settings import Recipe, Settings
from emgvision.training.state import Position, TrainingState

SENSORS = (2, 3, 4, 4, 5, 6, 8, 8, 12, 16, 1, 2, 3, 4, 4, 3, 6, 8) * 2  # of each wearer
STEPS, WEARERS_IN_BATCH, RECORDINGS = 7000, 4, 3
_RATES_HZ = (2000, 1250, 2000, 2500, 2000, 1000, 2000)  # played at these, the motions last from 1 to 5 s
_WOBBLE_S, _MOST_WOBBLE = 0.25, 0.35  # a real effort is never level. The second is a deviation of its natural log.


def wearer(number: int, folder: Path) -> TrainingData:
    """One whose sensors each hear a random mix of the muscles."""
    rng, sensors, rate_hz = np.random.default_rng([7, number]), SENSORS[number], _RATES_HZ[number % len(_RATES_HZ)]
    body = Body.draw(rng)
    pickup = rng.lognormal(0, 1.5, body.pickup.shape)
    body = replace(body, pickup=0.3 * pickup / np.linalg.norm(pickup, axis=1, keepdims=True))
    for run in range(RECORDINGS):
        recording, events = simulate_recording(body, rng.permutation(METHOD_MOTIONS * 2).tolist(), rng)
        samples, wobble = recording.emg().read()[:sensors], rng.uniform(0, _MOST_WOBBLE)
        knots = np.arange(0, samples.shape[1] + RATE_HZ, _WOBBLE_S * RATE_HZ)
        logs = rng.normal(0, wobble, len(knots)) + rng.normal(0, wobble / 2, (sensors, len(knots)))
        samples = samples * np.exp([np.interp(np.arange(samples.shape[1]), knots, own) for own in logs])
        samples += rng.normal(0, NOISE_MV * 2 ** (number % 4), samples.shape)
        samples = np.pad(samples, ((0, 0), (0, -samples.shape[1] % rate_hz)), "reflect")  # EDF holds whole seconds
        pace, names = RATE_HZ / rate_hz, [f"EMG {sensor + 1}" for sensor in range(sensors)]
        played = [Event(one.onset_s * pace, one.duration_s * pace, one.motion, one.angle_deg) for one in events]
        store(folder / f"sub-01_run-{run}", Recording.from_array(samples, rate_hz, names, "mV"), played)
    data = prepare(Settings(str(folder), validation=False), Recipe(), folder, None, None, None, None, SPLIT_RULES)[0]
    data.card = replace(data.card, preset="fast")
    return data


def joined(batches: list[Batch]) -> Batch:
    size = len(batches[0].images)
    moved = [one._replace(image=one.image + size * at) for at, one in enumerate(batches)]
    return Batch(*map(np.concatenate, zip(*moved, strict=True)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "weights" / START_FILE)
    out = parser.parse_args().out
    logging.getLogger("emgvision").setLevel(logging.ERROR)
    torch.manual_seed(0)
    with tempfile.TemporaryDirectory() as scratch:
        wearers = [wearer(number, Path(scratch, str(number))) for number in range(len(SENSORS))]
        network = new_network(wearers[2], Recipe(), 0, None)
        state, preset = TrainingState(network, Position("detector"), "", torch.device("cpu")), network.preset
        for step in range(STEPS):
            chosen = (rng := np.random.default_rng(step)).choice(len(wearers), WEARERS_IN_BATCH, replace=False)
            batch = joined([wearers[at].batch(rng, preset.batch // WEARERS_IN_BATCH, preset.pool) for at in chosen])
            loss = torch.stack(list(detector_losses(network, network, batch, 1).values())).sum()
            state.learn(loss, START_RATE * preset.learning_rate * rate_factor(step / STEPS))
    # Its classes look different on each wearer, so no user's motion may take over their rows.
    classes = tuple(f"made_up_{number}" for number in range(len(METHOD_MOTIONS)))
    card = Card(classes, None, preset="fast", simulated=True)
    save_checkpoint(out, card, Recipe().backbone, state.averaged.state_dict())
    print(f"Written to {out}")


if __name__ == "__main__":
    main()
