"""The analogue channels of a C3D file."""

import struct
from pathlib import Path

import ezc3d
import numpy as np

from emgvision.io.source import Contents, Stored, cut_short

_BLOCK = 512
_INTEL = 84


def read(path: Path) -> Contents:
    _check_length(path)
    c3d = ezc3d.c3d(str(path))
    analog = c3d["parameters"]["ANALOG"]
    rate_hz = float(analog["RATE"]["value"][0])
    labels = [label for key in sorted(analog) if key.startswith("LABELS") for label in analog[key]["value"]]
    units = list(analog["UNITS"]["value"]) + [""] * len(labels)
    rows = c3d["data"]["analogs"][0].astype(np.float32)
    return Contents([Stored(label, row, rate_hz, unit) for label, row, unit in zip(labels, rows, units, strict=False)])


def _check_length(path: Path) -> None:
    """ezc3d would read a cut file as a shorter one, or hang on it."""
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(_BLOCK)
        file.seek(_BLOCK * (head[0] - 1))
        parameters = file.read(4)
    if len(parameters) < 4 or size < _BLOCK * (head[0] - 1 + parameters[2]):
        raise cut_short(path, "it ends inside its header")
    if parameters[3] == _INTEL:
        points, analogs, first, last, _, scale, start = struct.unpack_from("<5HfH", head, 2)
        expected = _BLOCK * (start - 1) + (last - first + 1) * (4 * points + analogs) * (4 if scale < 0 else 2)
        if size < expected:
            raise cut_short(path, f"its header promises {expected} bytes, and it has {size}")
