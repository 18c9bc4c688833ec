"""Event F1 of `emgvision annotate` on the BioPatRec streams: python benchmarks/onsets.py --from BIOPATREC"""

import argparse
import logging
import tempfile
from pathlib import Path

from tables import table

from emgvision.data.folders import events_path
from emgvision.data.labels.annotate import Annotator
from emgvision.data.public import biopatrec
from emgvision.io import ReadOptions
from emgvision.io.events_table import read_events
from emgvision.studies.evaluation.events import Outcome, event_metrics

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--from", dest="source", type=Path, required=True)
    logging.disable(logging.WARNING)
    rows = []
    for motions in ("6", "10"):
        outcomes: dict[str, list[Outcome]] = {"train": [], "test": []}
        with tempfile.TemporaryDirectory() as scratch:
            for path in biopatrec.convert(parser.parse_args().source, Path(scratch), motions):
                truth = read_events(events_path(path))
                Annotator(ReadOptions(), [event.motion for event in truth]).annotate(path, Path(scratch))
                outcomes[path.parent.name].append((truth, read_events(events_path(Path(scratch, path.name)))))
        parts = (outcomes["train"] + outcomes["test"], outcomes["test"])
        rows.append(
            (
                motions,
                *(f"{event_metrics(part, list(biopatrec.MOTIONS.values()), {})['event_f1']:.3f}" for part in parts),
            )
        )
    table(("Motions", "All streams", "Repetition 3"), rows)
