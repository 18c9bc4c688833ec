"""`emgvision compare` on one set, with LibEMG's LDA beside it, on the same signals and by the same metrics.

python -m venv libemg && libemg/bin/pip install libemg
python benchmarks/published.py --data SET --libemg-python libemg/bin/python [--weights RUN | --minutes 2]
"""

import argparse
import logging
from pathlib import Path
from typing import Any

from libemg_peer import libemg_commands
from tables import table

from emgvision.defaults import COMPARE_MINUTES
from emgvision.studies.baselines.compare import Comparison
from emgvision.studies.baselines.fitting import level
from emgvision.studies.baselines.folds import make_folds
from emgvision.studies.baselines.methods import chosen_methods
from emgvision.studies.baselines.report import write_comparison
from emgvision.studies.baselines.scoring import LIVE_S, played_live
from emgvision.studies.evaluation.commands import command_metrics
from emgvision.training.data.prepare import whole_corpus
from emgvision.training.settings import Settings

COLUMNS = {
    "accuracy": ("Accuracy", ".2f"),
    "event_f1": ("Event F1", ".2f"),
    "angle_mae_deg": ("Peak angle error", ".2f"),
    "right_time": ("Right time", ".2f"),
    "wrong_per_event": ("Wrong commands for each motion", ".2f"),
    "delay_ms": ("Delay, ms", ".0f"),
    "train_s": ("Training, s", ".1f"),
    "predict_ms": ("Decision, ms", ".2f"),
    "size_kb": ("Size, kB", ".0f"),
}


def libemg_row(comparison: Comparison, python: Path) -> dict[str, Any]:
    """It has only live figures, on the recordings that `compare` plays live."""
    (fold,) = make_folds(comparison.data, comparison.split, comparison.options, comparison.seed, comparison.out)
    card, played = whole_corpus(fold.train, [], Settings(str(comparison.data))).card, played_live(fold.test, LIVE_S)
    training = [(level(item, card).signal, item.events) for item in fold.train]
    rate_hz = card.signal_encoding("The data").rate_hz
    commands = libemg_commands(python, rate_hz, training, [level(item, card).signal for item in played])
    return {"name": "LibEMG", **command_metrics([(i.events, own) for i, own in zip(played, commands, strict=True)])}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--libemg-python", type=Path, required=True)
    parser.add_argument("--weights", help="A detector that was trained on the set's train/.")
    parser.add_argument("--minutes", type=float, default=COMPARE_MINUTES)
    parser.add_argument("--out", type=Path)
    given = parser.parse_args()
    logging.getLogger("emgvision").setLevel(logging.ERROR)
    out = given.out or Path("runs", f"compare-{given.data.resolve().name}")
    comparison = Comparison(
        given.data, out, chosen_methods("all"), weights=given.weights, minutes=given.minutes, windows_ms=()
    )
    write_comparison(out, result := comparison.run())
    table(
        ("Method", *(title for title, _ in COLUMNS.values())),
        [
            (row["name"], *("" if row.get(key) is None else format(row[key], how) for key, (_, how) in COLUMNS.items()))
            for row in (*result["methods"], libemg_row(comparison, given.libemg_python))
        ],
    )


if __name__ == "__main__":
    main()
