"""Rebuilds the shipped decider.

python benchmarks/shipped_decider.py --biopatrec DIR --kanoga DIR --myo DIR [DIR ...]

The first is a folder of BioPatRec's own files. The others are data folders, as `emgvision fetch` makes them.
"""

import argparse
import logging
import re
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import torch
from held_out import is_held_out
from shipped import KEPT_BACK

from emgvision.data.folders import find_recordings
from emgvision.data.labels.labelled import cached, with_labels
from emgvision.data.planning import common_channels, plan_encoding
from emgvision.data.public import biopatrec
from emgvision.data.simulator import simulate_folder
from emgvision.events import motion_classes
from emgvision.files import write_json
from emgvision.io import ReadOptions
from emgvision.model.card_format import part_json
from emgvision.model.decider.network import FORMAT_VERSION, SHIPPED_FILE
from emgvision.model.fitting.people import sitting_of
from emgvision.model.traced_recordings import trace_recordings
from emgvision.recording import person_of
from emgvision.training.decider.episodes import Episode, SittingClips, draw_episode
from emgvision.training.decider.loop import train_decider

STEPS, LEARNING_RATE = 15_000, 4e-3
SHARES = {"myo": 0.43, "biopatrec": 0.33, "kanoga": 0.2, "simulated": 0.04}  # of the episodes


def sittings_of(paths: Iterable[Path]) -> list[SittingClips]:
    """Cut the recordings `paths` into clips, sitting by sitting, as a calibration does."""
    groups: dict[str, list[Path]] = {}
    for path in sorted(paths, key=lambda path: path.name):
        groups.setdefault(re.sub(r"_run-.*", "", path.name), []).append(path)
    sittings = []
    for own in groups.values():
        items = cached(with_labels(own, ReadOptions()))
        classes = motion_classes(event.motion for item in items for event in item.events)
        card, values, traced = trace_recordings(
            items, [], plan_encoding(items, "stack", common_channels(items)), classes
        )
        sittings.append(SittingClips([clip for clip in sitting_of(card, values, traced).clips if clip.is_whole.all()]))
    return [sitting for sitting in sittings if sitting.repetitions]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--biopatrec", type=Path, required=True)
    parser.add_argument("--kanoga", type=Path, required=True)
    parser.add_argument("--myo", type=Path, nargs="+", required=True)
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "weights" / SHIPPED_FILE)
    given = parser.parse_args()
    logging.getLogger("emgvision").setLevel(logging.ERROR)
    torch.set_num_threads(1)
    with tempfile.TemporaryDirectory() as scratch:
        forearms = list(biopatrec.convert(given.biopatrec, Path(scratch, "biopatrec"), "all"))
        simulate_folder(Path(scratch, "simulated"), people=8, recordings=3, seed=2000)  # other people than any test's
        myo = [path for folder in given.myo for path in find_recordings(folder) if re.search("_ses-[12]_", path.name)]
        sets = {
            "myo": sittings_of(path for path in myo if not is_held_out("sittings", path)),
            "biopatrec": sittings_of(
                p for p in forearms if not is_held_out("biopatrec", p) and person_of(p) not in KEPT_BACK
            ),
            "kanoga": sittings_of(path for path in find_recordings(given.kanoga) if not is_held_out("compound", path)),
            "simulated": sittings_of(find_recordings(Path(scratch, "simulated"))),
        }
    print({name: len(sittings) for name, sittings in sets.items()}, "sittings")

    def draw(rng: np.random.Generator) -> Episode:
        own = sets[rng.choice(list(SHARES), p=list(SHARES.values()))]
        return draw_episode(own[rng.integers(len(own))], own[rng.integers(len(own))], rng)

    weights = train_decider(draw, lambda step: step / given.steps, LEARNING_RATE)
    layers = [weights.first, *weights.middle, weights.motion, weights.shared]
    write_json(given.out, {"format_version": FORMAT_VERSION, "lags_s": weights.lags_s, "layers": part_json(layers)})
    print(f"Written to {given.out}")


if __name__ == "__main__":
    main()
