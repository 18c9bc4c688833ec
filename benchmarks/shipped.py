"""Rebuilds the shipped models.

python benchmarks/shipped.py forearm --from BIOPATREC
python benchmarks/shipped.py simulated
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import emgvision
from emgvision.data.public import biopatrec
from emgvision.data.simulator import simulate_folder
from emgvision.export.image_graph import export_image_model
from emgvision.models.checkpoints import load_checkpoint, save_checkpoint

EPOCHS = 10
KEPT_BACK = ("sub-04", "sub-08", "sub-12", "sub-16", "sub-20")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=("forearm", "simulated"))
    parser.add_argument(
        "--from", dest="source", type=Path, help="BioPatRec's files, as `fetch` keeps them in .download"
    )
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "weights")
    arguments = parser.parse_args()
    if arguments.name == "forearm" and not arguments.source:
        parser.error("forearm needs --from")
    with tempfile.TemporaryDirectory() as scratch:
        data, run = Path(scratch, "data"), Path(scratch, "run")
        if arguments.name == "forearm":
            list(biopatrec.convert(arguments.source, data))
            (data / "test").rename(data / "train" / "repetition-3")
            for path in [path for person in KEPT_BACK for path in data.rglob(f"{person}_*")]:
                path.unlink()
        else:
            simulate_folder(data, people=24, recordings=1, seed=1000)  # other people than the demo's
        emgvision.train(data, run, epochs=EPOCHS, validation=False)
        trained = load_checkpoint(run)
    card = replace(trained.card, people={})  # a user's sub-01 is not the one that it was trained on
    out = arguments.out / arguments.name
    save_checkpoint(out / "best.pt", card, trained.backbone, trained.weights)
    noise = np.random.default_rng(0).integers(0, 256, (2, 448, 448, 3), np.uint8)
    export_image_model(trained.network(), card, noise, out / "model.onnx")
    print(f"Written to {out}")


if __name__ == "__main__":
    main()
