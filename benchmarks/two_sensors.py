"""Does a bad contact command a motion, where there are only two sensors?

python benchmarks/two_sensors.py --biopatrec DIR

Each pair of a held-out person's electrodes is fitted to flexion and extension. One of the two then gets noise at rest.
"""

import argparse
import logging
import tempfile
from itertools import combinations, product
from pathlib import Path

import numpy as np
from held_out import is_held_out
from scipy.signal import butter, sosfilt

import emgvision
from emgvision.data.folders import find_recordings
from emgvision.data.labels.labelled import with_labels
from emgvision.data.public import biopatrec
from emgvision.io import ReadOptions
from emgvision.studies.evaluation.commands import STEADY_S, commands_of

MOTIONS = "wrist_flexion", "wrist_extension"
NOISE_DB, CLEAN_S, NOISY_S = 20, 3, 3  # over the resting level


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--biopatrec", type=Path, required=True)
    logging.getLogger("emgvision").setLevel(logging.ERROR)
    rng = np.random.default_rng(0)
    seconds: dict[str, list[float]] = {"white": [], "20 to 250 Hz": []}
    with tempfile.TemporaryDirectory() as scratch:
        list(biopatrec.convert(parser.parse_args().biopatrec, Path(scratch), "6"))
        paths = [path for path in find_recordings(Path(scratch, "train")) if is_held_out("biopatrec", path)]
        for item in with_labels(paths, ReadOptions()):
            emg, events = item.read().emg(), [event for event in item.events if event.motion in MOTIONS]
            if len({event.motion for event in events}) < len(MOTIONS):
                continue
            parts = [emg.read(*(round(emg.rate_hz * (e.onset_s + at_s)) for at_s in (-1, 4.5))) for e in events]
            cut = [emgvision.Event(1 + 5.5 * at, event.duration_s, event.motion) for at, event in enumerate(events)]
            quiet = emg.read(*(round(emg.rate_hz * (events[0].end_s + at_s)) for at_s in (1.5, 2.5)))
            rest = np.tile(np.hstack([quiet, quiet[:, ::-1]]), (CLEAN_S + NOISY_S) // 2)
            for pair in map(list, combinations(range(len(rest)), 2)):
                recording = emgvision.Recording.from_array(np.hstack(parts)[pair], emg.rate_hz, ["a", "b"], emg.unit)
                emgvision.calibrate(recording, model := Path(scratch, "model.onnx"), events=[cut])
                for row, kind in product(range(2), seconds):
                    noisy = (samples := rest[pair])[row, round(CLEAN_S * emg.rate_hz) :]
                    noise = rng.normal(size=len(noisy))
                    noise = (
                        noise
                        if kind == "white"
                        else sosfilt(butter(2, (20, 250), "bandpass", fs=emg.rate_hz, output="sos"), noise)
                    )
                    noisy += noise * (10 ** (NOISE_DB / 20) * noisy.std() / noise.std())
                    decisions = emgvision.Controller(model, rate_hz=emg.rate_hz).push(samples)
                    seconds[kind].append(sum(command.duration_s for command in commands_of(decisions)))
    for kind, own in seconds.items():
        commanded = sum(one >= STEADY_S for one in own)
        print(f"Noise, {kind}: a command in {commanded} of {len(own)} trials, and {np.mean(own):.2f} s on average.")


if __name__ == "__main__":
    main()
