"""Biopac's `.acq`."""

import logging
from pathlib import Path

import bioread

from emgvision.io.source import Contents, Hints, Stored, cut_short

logging.getLogger("bioread").setLevel(logging.CRITICAL)  # it logs what it cannot read, and goes on


def read(path: Path, hints: Hints) -> Contents:
    """Read the file `path`. `hints` are what the user has said of it."""
    with path.open("rb") as file:
        reader = bioread.reader.Reader.read(file)
    if errors := getattr(reader, "read_errors", None):
        raise cut_short(path, str(errors[0])[:200])
    return Contents(
        [
            Stored(channel.name, channel.data, channel.samples_per_second, channel.units)
            for channel in reader.datafile.channels
        ]
    )
