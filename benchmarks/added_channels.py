"""Real muscles among added noise, a flat channel and an exact copy: python benchmarks/added_channels.py DATA"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from tables import table

import emgvision
from emgvision.data.folders import events_path, find_recordings
from emgvision.io import ReadOptions
from emgvision.io.formats.edf import write_edf
from emgvision.model.model import open_model
from emgvision.studies.evaluation.folder import evaluate_folder

EPOCHS = 12

if __name__ == "__main__":
    data, rng, rows = Path(sys.argv[1]), np.random.default_rng(0), []
    with tempfile.TemporaryDirectory() as scratch:
        padded = Path(scratch, "data")
        for path in find_recordings(data):
            real, target = emgvision.read(path).of_kind("emg"), padded / path.relative_to(data)
            added = {f"EMG noise {number}": rng.normal(0, 30, len(real[0].samples)) for number in (1, 2, 3)}
            added |= {"EMG flat": np.zeros(len(real[0].samples)), "EMG copy": real[0].samples[:]}
            write_edf(target, [*real, *(replace(real[0], name=name, samples=values) for name, values in added.items())])
            events_path(target).write_bytes(events_path(path).read_bytes())
        for folder, channels in ((data, "all"), (padded, "auto")):
            emgvision.train(folder, Path(scratch, channels), channels=channels, epochs=EPOCHS)
            model = open_model(Path(scratch, channels))
            f1 = evaluate_folder(model, folder, ReadOptions())[1]["event_f1"]
            rows.append((channels, ", ".join(model.painter.encoding.channels), f"{f1:.3f}"))
    table(("--channels", "Kept", "Event F1"), rows)
