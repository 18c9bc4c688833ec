"""BioPatRec's `10mov4chForearmUntargeted`, spliced into mixed streams."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from emgvision.arrays import Array
from emgvision.data.public import store, wants_all, wrong_layout
from emgvision.errors import DataError
from emgvision.events import Event
from emgvision.recording import Recording

ORIGIN = "https://raw.githubusercontent.com/biopatrec/biopatrec/858ed17f446e423f7357b774314f462d45864dbf/"
CHECKSUMS = "biopatrec.sha256"
MOTIONS = {
    "Flex Hand": "wrist_flexion",
    "Extend Hand": "wrist_extension",
    "Pronation": "pronation",
    "Supination": "supination",
    "Open Hand": "hand_open",
    "Close Hand": "hand_close",
    "Side Grip": "side_grip",
    "Fine Grip": "fine_grip",
    "Agree": "agree",
    "Pointer": "pointer",
}
RATE_HZ = 2000
BLOCK_S, ROLL_S, LAG_S, CONTRACTION_S = 6, 1.5, 0.34, 3.0
CHANNELS = ("EMG 1", "EMG 2", "EMG 3", "EMG 4")


def convert(source: Path, out: Path, motions: str = "6") -> Iterator[Path]:
    """Write to `out` a shuffled stream of `motions` for each person and repetition in `source`.

    The third repetition goes to `test/`.
    """
    names = list(MOTIONS)[: 10 if wants_all(motions, 10) else 6]
    folder = next(source.rglob("10mov4chForearmUntargeted"), source)
    files = sorted((path for path in folder.glob("*.mat") if path.stem.isdecimal()), key=lambda path: int(path.stem))
    if not files:
        raise DataError(f"{source} holds none of BioPatRec's files, 1.mat to 20.mat. Check --from.")
    for path in files:
        person, blocks = int(path.stem), _blocks(path, names)
        for repetition in range(3):
            order = np.random.default_rng([person, repetition]).permutation(len(names))
            samples = np.concatenate(list(blocks[order, repetition])).T
            events = [
                Event(round(BLOCK_S * place + ROLL_S + LAG_S, 3), CONTRACTION_S, MOTIONS[names[index]])
                for place, index in enumerate(order)
            ]
            stem = out / ("test" if repetition == 2 else "train") / f"sub-{person:02d}_run-{repetition + 1}"
            yield store(stem, Recording.from_array(samples, RATE_HZ, CHANNELS, "V"), events)


def _blocks(path: Path, names: list[str]) -> Array:
    """[motions, repetitions, samples, channels], with one contraction in the middle of each block."""
    try:
        session = loadmat(path, squeeze_me=True, struct_as_record=False)["recSession"]
        if session.sF != RATE_HZ or session.tdata.shape[:2] != (3 * BLOCK_S * RATE_HZ, len(CHANNELS)):
            raise ValueError(f"{session.sF} Hz, shape {session.tdata.shape}")
        signals = np.stack([session.tdata[:, :, list(session.mov).index(name)] for name in names])
    except Exception as error:  # scipy raises all sorts on a damaged file
        raise wrong_layout(path, "BioPatRec", error) from error
    return np.roll(signals, round(ROLL_S * RATE_HZ), axis=1).reshape(len(names), 3, -1, len(CHANNELS))
