"""Rebuilds the shipped decider.

python benchmarks/shipped_decider.py --biopatrec DIR --kanoga DIR --month DIR --myo DIR [DIR ...]

The first is a folder of BioPatRec's own files. The others are data folders, as `emgvision fetch` makes them.
"""

import argparse
import logging
import re
import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from held_out import is_held_out
from shipped import KEPT_BACK

from emgvision.arrays import Array
from emgvision.data.folders import find_recordings
from emgvision.data.labels.labelled import cached, with_labels
from emgvision.data.planning import common_channels, plan_encoding
from emgvision.data.public import biopatrec
from emgvision.data.simulator import simulate_folder
from emgvision.dsp.levels import usual_rms
from emgvision.dsp.moments import amplified
from emgvision.events import motion_classes
from emgvision.files import write_json
from emgvision.io import ReadOptions
from emgvision.model.card import DeciderWeights
from emgvision.model.decider.network import FORMAT_VERSION, SHIPPED_FILE, shipped_decider
from emgvision.model.files import part_json
from emgvision.model.fitting.people import sitting_of
from emgvision.model.traced_recordings import trace_recordings
from emgvision.recording import person_of
from emgvision.training.decider.drawing import SittingClips, draw_episode
from emgvision.training.decider.episodes import Episode
from emgvision.training.decider.loop import train_decider

STEPS, LEARNING_RATE = 30_000, 7e-3
SHARES = {"myo": 0.4, "biopatrec": 0.3, "kanoga": 0.17, "month": 0.1, "simulated": 0.03}  # of the episodes


def sittings_of(paths: Iterable[Path]) -> list[SittingClips]:
    """Cut the recordings `paths` into clips, sitting by sitting, as a calibration does."""
    groups: dict[str, list[Path]] = {}
    for path in sorted(paths, key=lambda path: path.name):
        groups.setdefault(re.sub(r"_run-.*", "", path.name), []).append(path)
    first_gains: dict[object, Array] = {}
    by_person: dict[object, list[SittingClips]] = {}
    for own in groups.values():
        items = cached(with_labels(own, ReadOptions()))
        classes = motion_classes(event.motion for item in items for event in item.events)
        card, values, traced = trace_recordings(
            items, [], plan_encoding(items, "stack", common_channels(items)), classes
        )
        days = by_person.setdefault(person_of(own[0]), [])
        # Each sitting has gains of its own. A person's days are compared at those of the first.
        gains = usual_rms(card.usual_fit.gains.values)
        scale = gains / first_gains.setdefault(person_of(own[0]), gains)
        clips = [clip for clip in sitting_of(card, values, traced).clips if clip.is_whole.all()]
        sitting = SittingClips([replace(clip, moments=amplified(clip.moments, scale), recording=0) for clip in clips])
        days += [sitting] * bool(sitting.repetitions)
    for days in by_person.values():
        for day in days:
            day.other_days.extend(other for other in days if other is not day)
    return [day for days in by_person.values() for day in days]


def training_sets(given: argparse.Namespace) -> dict[str, list[SittingClips]]:
    with tempfile.TemporaryDirectory() as scratch:
        forearms = list(biopatrec.convert(given.biopatrec, Path(scratch, "biopatrec"), "all"))
        simulate_folder(Path(scratch, "simulated"), people=8, recordings=3, seed=2000)  # other people than any test's
        myo = [path for folder in given.myo for path in find_recordings(folder) if re.search("_ses-[12]_", path.name)]
        days = [path for path in find_recordings(given.month) if path.parent.name != "test"]
        return {
            "myo": sittings_of(path for path in myo if not is_held_out("sittings", path)),
            "biopatrec": sittings_of(
                p for p in forearms if not is_held_out("biopatrec", p) and person_of(p) not in KEPT_BACK
            ),
            "kanoga": sittings_of(path for path in find_recordings(given.kanoga) if not is_held_out("compound", path)),
            "month": sittings_of(path for path in days if not is_held_out("month", path)),
            "simulated": sittings_of(find_recordings(Path(scratch, "simulated"))),
        }


def write_trained(
    sets: Mapping[str, list[SittingClips]], steps: int, out: Path, start: DeciderWeights | None, seed: int
) -> None:
    def draw(rng: np.random.Generator) -> Episode:
        own = sets[rng.choice(list(SHARES), p=list(SHARES.values()))]
        return draw_episode(own[rng.integers(len(own))], own[rng.integers(len(own))], rng)

    weights = train_decider(draw, lambda step: step / steps, LEARNING_RATE, start, seed)
    write_json(out, {"format_version": FORMAT_VERSION, "lags_s": weights.lags_s, "layers": part_json(weights.layers)})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--biopatrec", type=Path, required=True)
    parser.add_argument("--kanoga", type=Path, required=True)
    parser.add_argument("--month", type=Path, required=True)
    parser.add_argument("--myo", type=Path, nargs="+", required=True)
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--go-on", action="store_true", help="Start from the shipped decider, not from random weights.")
    parser.add_argument("--seed", type=int, default=0, help="With --go-on, give a new one, for new episodes.")
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "weights" / SHIPPED_FILE)
    given = parser.parse_args()
    logging.getLogger("emgvision").setLevel(logging.ERROR)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)  # the gradients of ruled-out answers are that small, and slow some processors down
    sets = training_sets(given)
    print({name: len(sittings) for name, sittings in sets.items()}, "sittings")
    write_trained(sets, given.steps, given.out, shipped_decider() if given.go_on else None, given.seed)
    print(f"Written to {given.out}")


if __name__ == "__main__":
    main()
