"""NPY and NPZ. Nothing is unpickled. A workbook is a ZIP file as NPZ is, and is passed on from here."""

import zipfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from emgvision.errors import FileFormatError
from emgvision.files import replacing
from emgvision.io.formats.variables import channels_among
from emgvision.io.source import Contents, Hints, check_size
from emgvision.recording import Channel, Recording

_SIMULATED = "simulated_by_emgvision"


def read(path: Path, hints: Hints) -> Contents:
    """Read the file `path`. `hints` are what the user has said of it."""
    with path.open("rb") as file:
        zipped = file.read(2) == b"PK"
    if zipped:
        with zipfile.ZipFile(path) as archive:
            names, size = archive.namelist(), sum(entry.file_size for entry in archive.infolist())
        if "xl/workbook.xml" in names:
            from emgvision.io.formats import workbook

            return workbook.read(path, hints, size)
        check_size(path, size)
        if not all(name.endswith(".npy") for name in names):
            raise FileFormatError(
                f"{path} is an archive, and neither NPZ nor an Excel workbook. Save the table as CSV."
            )
    try:
        # Mapping an NPY file checks its size against its header before anything is allocated.
        arrays = _unzip(path) if zipped else {"data": np.array(np.load(path, mmap_mode="r", allow_pickle=False))}
    except ValueError as error:
        if "object" not in str(error).casefold():
            raise
        raise FileFormatError(
            f"{path} holds Python objects, which could run code when loaded. Save plain arrays."
        ) from None
    variables: dict[str, Any] = {}
    for name, array in arrays.items():
        for key, value in {field: array[field] for field in array.dtype.names or ()}.items() or [(name, array)]:
            if value.dtype.kind in "US":
                variables[key] = [text.strip() for text in value.astype(str).flat]
            elif value.dtype.kind in "iuf":
                variables[key] = value
    is_simulated = variables.pop(_SIMULATED, None) is not None
    return replace(channels_among(path, variables, hints), simulated=is_simulated)


def _unzip(path: Path) -> dict[str, Any]:
    with np.load(path, allow_pickle=False) as arrays:
        return dict(arrays)


def write_npz(path: Path, recording: Recording, more: Sequence[Channel] = ()) -> None:
    """Write the EMG and the angles of `recording` to `path`, and `more` channels, with their names, rates and units."""
    channels = (*recording.of_kind("emg"), *recording.of_kind("angle"), *more)
    matrix = np.full((len(channels), max(len(channel.samples) for channel in channels)), np.nan, np.float32)
    for row, channel in zip(matrix, channels, strict=True):
        row[: len(channel.samples)] = channel.samples[:]
    names, rates, units = zip(
        *((channel.name, channel.rate_hz, channel.unit or "") for channel in channels), strict=True
    )
    with replacing(path) as temporary:
        plain = [channel.plain_name for channel in channels]
        mark: dict[str, Any] = {_SIMULATED: "yes"} if recording.simulated else {}
        np.savez(temporary, emg=matrix, channels=names, rate_hz=rates, units=units, source_names=plain, **mark)
