"""Rebuilds the shipped models.

python benchmarks/shipped.py forearm --from BIOPATREC
python benchmarks/shipped.py armband --from MYO_READINGS KANOGA
python benchmarks/shipped.py simulated
"""

import argparse
import re
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

import emgvision
from emgvision.arrays import Array
from emgvision.data.folders import find_recordings
from emgvision.data.labels.labelled import Labelled, with_labels
from emgvision.data.public import biopatrec, myo, store
from emgvision.data.simulator import simulate_folder
from emgvision.events import Event, overlap
from emgvision.io import ReadOptions
from emgvision.model.decider.network import shipped_decider
from emgvision.training.networks.checkpoints import load_checkpoint, save_checkpoint
from emgvision.training.networks.image_graph import export_image_model

EPOCHS = 10
KEPT_BACK = ("sub-04", "sub-08", "sub-12", "sub-16", "sub-20")
RING = [f"EMG {number}" for number in range(1, 9)]
_TURNS = [np.roll(order, steps) for order in (np.arange(8), np.arange(8)[::-1]) for steps in range(8)]
_MARGIN_S = 1.0


def singles(item: Labelled) -> tuple[Array, list[Event]]:
    """The samples and the events of `item`, with its pairs of motions cut out."""
    samples = item.read().emg(RING).read()
    kept = np.ones(samples.shape[1], bool)
    alone = [event for event in item.events if sum(overlap(event, other) > 0 for other in item.events) == 1]
    for event in set(item.events) - set(alone):
        first, stop = (round(time_s * myo.RATE_HZ) for time_s in (event.onset_s - _MARGIN_S, event.end_s + _MARGIN_S))
        kept[max(0, first) : stop] = False
    times_s = np.cumsum(kept) / myo.RATE_HZ
    events = [replace(event, onset_s=times_s[round(event.onset_s * myo.RATE_HZ)].round(3)) for event in alone]
    samples = samples[:, kept][:, : kept.sum() // myo.RATE_HZ * myo.RATE_HZ]
    return samples, [event for event in events if event.end_s <= samples.shape[1] / myo.RATE_HZ]


def pattern(parts: Sequence[tuple[Array, list[Event]]]) -> Array:
    """[motions, sensors]: how each motion's log RMS differs from the others', in the `parts` of one sitting."""
    levels: dict[str, list[Array]] = {motion: [] for motion in myo.MOTIONS.values()}
    for samples, events in parts:
        for event in events:
            held = samples[:, round(event.onset_s * myo.RATE_HZ) : round(event.end_s * myo.RATE_HZ)]
            levels[event.motion].append(np.log(held.std(axis=1) + 0.1))
    table = np.array([np.mean(own, axis=0) if own else np.full(8, np.nan) for own in levels.values()])
    table -= np.nanmean(table, axis=0)
    return np.nan_to_num(table - table.mean(axis=1, keepdims=True))


def write_aligned(folders: Sequence[Path], out: Path) -> None:
    """Write each sitting of `folders` to `out` as a person of its own, with its band turned to lie as the others do.

    A calibration turns the band back in the same way, so the network need not learn every way that it can lie.
    """
    sittings: dict[object, list[tuple[Array, list[Event]]]] = {}
    for folder in folders:
        for item in with_labels(find_recordings(folder), ReadOptions()):
            sittings.setdefault((folder, re.sub(r"_run-.*", "", item.path.name)), []).append(singles(item))
    patterns = [pattern(parts) for parts in sittings.values()]
    usual = patterns[0]
    for _ in range(5):
        turns = [max(_TURNS, key=lambda turn: (own[:, turn] * usual).sum()) for own in patterns]
        usual = np.mean([own[:, turn] for own, turn in zip(patterns, turns, strict=True)], axis=0)
    for person, (parts, turn) in enumerate(zip(sittings.values(), turns, strict=True)):
        for run, (samples, events) in enumerate(parts):
            recording = emgvision.Recording.from_array(samples[turn], myo.RATE_HZ, RING, "count")
            store(out / f"sub-{person:03d}_run-{run}", recording, events)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=("forearm", "armband", "simulated"))
    parser.add_argument(
        "--from",
        dest="sources",
        type=Path,
        nargs="+",
        help="For forearm, BioPatRec's files, as `fetch` keeps them in .download. For armband, data folders.",
    )
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "weights")
    arguments = parser.parse_args()
    if arguments.name != "simulated" and not arguments.sources:
        parser.error(f"{arguments.name} needs --from")
    with tempfile.TemporaryDirectory() as scratch:
        data, run = Path(scratch, "data"), Path(scratch, "run")
        if arguments.name == "forearm":
            list(biopatrec.convert(arguments.sources[0], data))
            (data / "test").rename(data / "train" / "repetition-3")
            for path in [path for person in KEPT_BACK for path in data.rglob(f"{person}_*")]:
                path.unlink()
        elif arguments.name == "armband":
            write_aligned(arguments.sources, data)
        else:
            simulate_folder(data, people=24, recordings=1, seed=1000)  # other people than the demo's
        emgvision.train(data, run, epochs=EPOCHS, validation=False, from_scratch=True)
        trained = load_checkpoint(run)
    # A user's sub-01 is not the one that it was trained on. Tuned to its own people, a decider is worse for new ones.
    card = replace(trained.card, people={}, decider=shipped_decider())
    out = arguments.out / arguments.name
    save_checkpoint(out / "best.pt", card, trained.backbone, trained.weights)
    noise = np.random.default_rng(0).integers(0, 256, (2, 448, 448, 3), np.uint8)
    export_image_model(trained.network(), card, noise, out / "model.onnx")
    print(f"Written to {out}")


if __name__ == "__main__":
    main()
