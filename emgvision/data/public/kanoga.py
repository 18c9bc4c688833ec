"""Kanoga and others' Myo recordings: a file of 5 s for each trial of each motion."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from emgvision.arrays import Array
from emgvision.data.public import myo, store, wrong_layout
from emgvision.dsp.onsets import Envelope, adaptive_bursts
from emgvision.errors import DataError, SettingsError
from emgvision.events import Event
from emgvision.recording import Recording

FULL_SCALE = 128  # the files hold counts divided by this
TRIALS, TRAINING_TRIALS = 5, 2
CHANNELS = [f"EMG {number}" for number in range(1, 9)]


def convert(source: Path, out: Path, motions: str = "all") -> Iterator[Path]:
    """Write to `out` each trial in `source`: its seven `motions`, each between halves of the trial's rest."""
    if motions.casefold() not in ("all", "7"):
        raise SettingsError(f'--motions is "{motions}", and this set always comes with its 7. Leave it out.')
    people = [path.parent for path in sorted(source.rglob("M1T1.csv")) if re.fullmatch(r"sub\d+", path.parent.name)]
    if not people:
        raise DataError(f"{source} holds no files such as data/sub1/M1T1.csv. Check --from.")
    for folder in people:
        for trial in range(1, TRIALS + 1):
            before, after = np.array_split(_counts(folder / f"M1T{trial}.csv"), 2, axis=1)
            blocks: list[Array] = []
            events = []
            for number, motion in myo.MOTIONS.items():  # M1 is rest, and the motions follow in the same order
                start_s = sum(block.shape[1] for block in blocks) / myo.RATE_HZ
                blocks.append(np.hstack([before, _counts(folder / f"M{number + 1}T{trial}.csv"), after]))
                emg = Recording.from_array(blocks[-1], myo.RATE_HZ, CHANNELS, "count").emg()
                if burst := max(adaptive_bursts(Envelope.of(emg)), key=lambda burst: burst.duration_s, default=None):
                    events.append(Event(round(start_s + burst.onset_s, 3), round(burst.duration_s, 3), motion))
                else:
                    blocks.pop()  # too weak to find, and it must not pass for rest
            samples = np.hstack([*blocks, before])
            samples = samples[:, : samples.shape[1] // myo.RATE_HZ * myo.RATE_HZ]
            split = "train" if trial <= TRAINING_TRIALS else "test"
            stem = out / split / f"sub-k{int(folder.name[3:]):02d}_run-{trial}"
            yield store(stem, Recording.from_array(samples, myo.RATE_HZ, CHANNELS, "count"), events)


def _counts(path: Path) -> Array:
    try:
        table = np.loadtxt(path, delimiter=",", ndmin=2)
        if table.shape[1] != len(CHANNELS) or len(table) < 2 * myo.RATE_HZ or not np.abs(table).max() <= 1:
            raise ValueError(f"shape {table.shape}")
    except ValueError as error:
        raise wrong_layout(path, "SS-STM_for_MyoDatasets", error) from error
    return np.rint(table.T * FULL_SCALE)
