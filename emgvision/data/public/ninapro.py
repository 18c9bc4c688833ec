"""Exercise 1 of Ninapro DB2: twelve Trigno sensors, and 17 movements of the hand and wrist."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from emgvision.arrays import Array
from emgvision.data.public import events_from_labels, store, wants_all, wrong_layout
from emgvision.errors import DataError
from emgvision.recording import Recording

RATE_HZ = 2000
SIX = {13: "wrist_flexion", 14: "wrist_extension", 10: "pronation", 9: "supination", 5: "hand_open", 6: "hand_close"}
ALL = SIX | {
    **{1: "thumb_up", 2: "two_fingers", 3: "three_fingers", 4: "four_fingers", 7: "pointer", 8: "fingers_together"},
    **{11: "supination_little_finger", 12: "pronation_little_finger", 15: "radial_deviation", 16: "ulnar_deviation"},
    17: "wrist_extension_closed_hand",
}
TEST_REPETITIONS = (2, 5)


def convert(source: Path, out: Path, motions: str = "6") -> Iterator[Path]:
    """Write to `out` a stream of `motions` for each person and repetition in `source`, cut within the rests."""
    names = ALL if wants_all(motions, len(ALL)) else SIX
    files = {
        int(found[1]): path for path in source.rglob("*.mat") if (found := re.fullmatch(r"S(\d+)_E1_A1", path.stem))
    }
    if not files:
        raise DataError(
            f"{source} holds none of Ninapro DB2's files, such as S1_E1_A1.mat. Unzip them, and check --from."
        )
    for person, path in sorted(files.items()):
        emg, labels = _load(path)
        edges = np.flatnonzero(np.diff(labels > 0, prepend=False, append=False))
        onsets, ends = edges[::2], edges[1::2]
        cuts = [
            max(0, onsets[0] - 2 * RATE_HZ),
            *(ends[:-1] + onsets[1:]) // 2,
            min(len(labels), ends[-1] + 2 * RATE_HZ),
        ]
        blocks = {
            label: [np.arange(*cuts[i : i + 2]) for i in np.flatnonzero(labels[onsets] == label)] for label in names
        }
        for repetition in range(1, 1 + max(map(len, blocks.values()))):
            order = np.random.default_rng([person, repetition]).permutation(list(names))
            rows = np.concatenate([block for label in order for block in blocks[label][repetition - 1 : repetition]])
            rows = rows[: len(rows) // RATE_HZ * RATE_HZ]
            stem = out / ("test" if repetition in TEST_REPETITIONS else "train") / f"sub-{person:02d}_run-{repetition}"
            recording = Recording.from_array(emg[rows].T, RATE_HZ, [f"EMG {i + 1}" for i in range(emg.shape[1])], "V")
            yield store(stem, recording, events_from_labels(labels[rows], RATE_HZ, names))


def _load(path: Path) -> tuple[Array, Array]:
    """`restimulus` is the cue, moved by the set's authors to where the movement was."""
    try:
        stored = loadmat(path, variable_names=("emg", "restimulus"))
        emg, labels = stored["emg"], stored["restimulus"].ravel().astype(int)
        if emg.shape[1] != 12 or abs(len(emg) - len(labels)) > RATE_HZ or not 0 < labels.max() <= len(ALL):
            raise ValueError(f"emg {emg.shape}, {len(labels)} labels up to {labels.max()}")
    except Exception as error:  # scipy raises all sorts on a damaged file
        raise wrong_layout(path, "Ninapro DB2", error) from error
    return emg, labels[: len(emg)]
