"""The `myo-readings-dataset`: a Myo armband, and a minute of each gesture in each sitting."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from emgvision.data.public import events_from_labels, store, wrong_layout
from emgvision.errors import DataError, SettingsError
from emgvision.recording import Recording

RATE_HZ = 200
MOTIONS = dict(
    enumerate(
        (
            "wrist_flexion",
            "wrist_extension",
            "radial_deviation",
            "ulnar_deviation",
            "pronation",
            "supination",
            "hand_close",
        ),
        start=1,
    )
)
TEST_SITTING = "3"


def convert(source: Path, out: Path, motions: str = "all") -> Iterator[Path]:
    """Write to `out` all `motions` of the right hands in `source`. A left one mirrors the channels. Run 0 is rest."""
    if motions.casefold() not in ("all", "7"):
        raise SettingsError(f'--motions is "{motions}", and this set always comes with its 7. Leave it out.')
    folder = next(source.rglob("_readings_right_hand"), source)
    files = [path for path in sorted(folder.glob("*-*/[0-7].txt")) if re.fullmatch(r"\d+-\d+", path.parent.name)]
    if not files:
        raise DataError(f"{source} holds no sittings such as 12345-1/0.txt. Check --from.")
    for path in files:
        try:
            table = np.loadtxt(path, delimiter=",", ndmin=2)
            if table.shape[1] != 9 or len(table) < RATE_HZ:
                raise ValueError(f"shape {table.shape}")
        except ValueError as error:
            raise wrong_layout(path, "myo-readings-dataset", error) from error
        table = table[: len(table) // RATE_HZ * RATE_HZ]
        person, sitting = path.parent.name.split("-")
        stem = out / ("test" if sitting == TEST_SITTING else "train") / f"sub-{person}_ses-{sitting}_run-{path.stem}"
        recording = Recording.from_array(table[:, :8].T, RATE_HZ, [f"EMG {i + 1}" for i in range(8)], "count")
        yield store(stem, recording, events_from_labels(table[:, 8], RATE_HZ, MOTIONS))
