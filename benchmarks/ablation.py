"""What each part of the detector is worth, for docs/explanations/accuracy.md: on BioPatRec, with people left out.

python benchmarks/ablation.py --from BIOPATREC --out runs/ablation

Every training run is kept in --out, so the command goes on where it stopped. `--fold N` does only the training of one
fold, so that folds can run side by side; a last call without it prints the table.
"""

import argparse
import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from shipped import EPOCHS, KEPT_BACK
from tables import table

from emgvision.boxes import hard_nms, soft_nms
from emgvision.data.folders import find_recordings
from emgvision.data.labels.labelled import Labelled, with_labels
from emgvision.data.public import biopatrec
from emgvision.io import ReadOptions
from emgvision.model.model import open_model
from emgvision.recording import person_of
from emgvision.studies.evaluation.evaluate import Case, evaluate_traces
from emgvision.training.run import run
from emgvision.training.settings import Recipe

FOLDS = 3
FULL = "the method as shipped"
VARIANTS: dict[str, tuple[str, Recipe]] = {
    FULL: ("stack", Recipe()),
    "waveform encoding": ("waveform", Recipe()),
    "MobileNetV2 backbone": ("stack", Recipe(backbone="mobilenetv2")),
    "GhostNet backbone": ("stack", Recipe(backbone="ghostnet")),
    "no pretraining": ("stack", Recipe(pretraining_share=0)),
    "no width and height losses": ("stack", Recipe(size_weight=0)),
    "no aspect term": ("stack", Recipe(aspect_weight=0)),
    "no signal augmentation": ("stack", Recipe(augmentation=0)),
}


class Study:
    def __init__(self, source: Path, out: Path) -> None:
        if not (out / "6").exists():
            list(biopatrec.convert(source, out / "6", "6"))
        items = with_labels(find_recordings(out / "6"), ReadOptions())
        self.out, self.items = out, [item for item in items if person_of(item.path) not in KEPT_BACK]
        self.people = sorted({person_of(item.path) or "" for item in self.items})

    def of(self, people: Iterable[str], split: str = "") -> list[Labelled]:
        wanted = set(people)
        return [i for i in self.items if person_of(i.path) in wanted and split in ("", i.path.parent.name)]

    def base(self, variant: str, fold: int) -> Path:
        """Trained on the ten people outside the fold. Only the boxes are measured, so it needs no column head."""
        out, (encoding, recipe) = self.out / f"{variant.replace(' ', '-')}-{fold}", VARIANTS[variant]
        if not (out / "metrics.json").exists():
            others = [item.path for item in self.of(set(self.people) - set(self.people[fold::FOLDS]))]
            given = {"data": self.out / "6", "encoding": encoding, "epochs": EPOCHS, "validation": False}
            run(given | {"from_scratch": True}, out, resume=True, recipe=recipe, only=others)
        return out

    def ablation(self, variant: str, suppress: Any = soft_nms) -> list[str]:
        """All three repetitions of the people left out, with gains alone: the mean and deviation over the folds."""
        folds = []
        for fold in range(FOLDS):
            model, people = open_model(self.base(variant, fold)), self.people[fold::FOLDS]
            model.calibrate([item.read() for item in self.of(people, "train")], gains_only=True)
            cases = [Case(item.path.name, model.trace(item.read())[0], item.events) for item in self.of(people)]
            metrics = evaluate_traces(
                cases, model.painter, model.needed_boxes("this benchmark"), suppress=suppress
            ).metrics()
            folds.append([metrics[key] for key in ("event_f1", "map50", "map50_95")])
        figures = [
            f"{mean:.3f} ± {sd:.3f}" for mean, sd in zip(np.mean(folds, 0), np.std(folds, 0, ddof=1), strict=True)
        ]
        return [*figures, f"{model.path.stat().st_size / 1000:.0f}"]


def report(study: Study) -> None:
    ablations = [(variant, *study.ablation(variant)) for variant in VARIANTS] + [
        ("hard NMS", *study.ablation(FULL, hard_nms))
    ]
    table(("Variant", "Event F1", "mAP@.5", "mAP@.5:.95", "kB"), ablations)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--from", dest="source", type=Path, required=True)
    parser.add_argument("--out", type=Path, default=Path("runs/ablation"))
    parser.add_argument("--fold", type=int, choices=range(FOLDS))
    arguments = parser.parse_args()
    logging.getLogger("emgvision").setLevel(logging.ERROR)
    study = Study(arguments.source, arguments.out)
    if arguments.fold is None:
        return report(study)
    for variant in VARIANTS:
        print(study.base(variant, arguments.fold), flush=True)


if __name__ == "__main__":
    main()
