"""The sidecar files of BIDS, which a recording may inherit from less specific names and from folders above it."""

import logging
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from emgvision.errors import FileFormatError
from emgvision.files import as_cell, from_cell, write_file
from emgvision.io.source import MAX_CHANNELS, Stored, kind_of_sensor
from emgvision.io.tables.text import DELIMITERS, NOT_A_NUMBER, open_text, read_lines, split_line
from emgvision.recording import Kind, channel_key

log = logging.getLogger(__name__)

DESCRIPTION = "dataset_description.json"
NOT_RAW_FOLDERS = ("code", "derivatives", "sourcedata", "stimuli", "phenotype")
_OTHER_MODALITY = re.compile(r"sub-.*_(i?eeg|meg|nirs|motion|physio|stim|beh|optodes)")
_SOURCE_NAME = "source_name"  # a column of our own
# BIDS 1.11 lists JNTANG for motion recordings, and not for EMG. An angle is known by its unit.
_TYPES = {"emg": "EMG", "angle": "MISC", "other": "MISC"}
_MOST_LEVELS = 4  # emg/, ses-…/, sub-…/ and the root
_MOST_CHARS = 1 << 20


def is_other_modality(path: Path) -> bool:
    """Whether `path` has the BIDS name of something that is not EMG."""
    return bool(_OTHER_MODALITY.fullmatch(path.stem.casefold()))


def inherited(recording: Path, suffix: str) -> Path | None:
    """Find the most specific table with this BIDS `suffix` that applies to `recording`, which must have a BIDS name."""
    if not (entities := _entities(recording)):
        return None
    folders = list(recording.absolute().parents[:_MOST_LEVELS])
    root = next((level for level, folder in enumerate(folders) if (folder / DESCRIPTION).exists()), None)
    if root is None:  # a part of a data set, or just a name in the same style
        if folders[0].name != "emg":
            return None
        root = max((level for level, folder in enumerate(folders) if folder.name.startswith("sub-")), default=-1) + 1
    for folder in folders[: root + 1]:
        tables = [table for table in sorted(folder.glob(f"*{suffix}.tsv")) if table.stem.split("_")[-1] == suffix]
        if fitting := [table for table in tables if set(table.stem.split("_")[:-1]) <= entities]:
            return max(fitting, key=lambda table: table.stem.count("_"))
    return None


def _entities(path: Path) -> set[str]:
    return {part for part in path.stem.split("_") if "-" in part}


def channels_path(recording: Path) -> Path:
    """The place of the `_channels.tsv` that belongs to `recording` alone."""
    return recording.with_name(f"{recording.stem.removesuffix('_emg')}_channels.tsv")


def sidecar_of(recording: Path) -> Path | None:
    """Find the `_channels.tsv` that applies to `recording`: its own, or else one that it inherits."""
    own = channels_path(recording)
    return own if own.exists() and not is_other_modality(recording) else inherited(recording, "channels")


def write_channels(recording: Path, rows: Iterable[tuple[str, Kind, str | None, str]]) -> None:
    """Write the `_channels.tsv` of `recording`. The `rows` are each channel's name, kind, unit and source's name."""
    lines = [
        "\t".join([name, _TYPES[kind], unit or "n/a", as_cell(" ".join(source_name.split()))])
        for name, kind, unit, source_name in rows
    ]
    write_file(channels_path(recording), "\n".join([f"name\ttype\tunits\t{_SOURCE_NAME}", *lines, ""]))


def source_names(table: Path) -> dict[str, str]:
    """The name of each EMG channel in a `table` of `write_channels`, by its source's name for it."""
    rows = [row for row in _rows(table, None) if kind_of_sensor(row["type"]) == "emg"]
    return {from_cell(row.get(_SOURCE_NAME, row["name"])): row["name"] for row in rows}


def with_sidecar(recording: Path, channels: Sequence[Stored], text_encoding: str | None) -> list[Stored]:
    """Give the `channels` of `recording` the types and units of its `_channels.tsv`. Bad ones are not EMG.

    Args:
        recording: The file that they are from.
        channels: Its channels.
        text_encoding: That of the table, if it is not Unicode.
    """
    table = sidecar_of(recording)
    if not table or not (rows := _rows(table, text_encoding)):
        return [replace(one, kind=one.kind or "other") if is_other_modality(recording) else one for one in channels]
    by_name = {channel_key(row["name"]): row for row in rows}
    found = [by_name.get(channel_key(channel.name)) for channel in channels]
    if not all(found) and len(rows) == len(channels):  # EDF cuts names short, and BIDS lists them in the file's order
        found = list(rows)
    if not any(found):
        raise FileFormatError(f"{table} names none of the channels of {recording}. Correct its names, or remove it.")
    described = []
    bad: list[str] = []
    for channel, row in zip(channels, found, strict=True):
        if row and (kind := kind_of_sensor(row["type"])):
            if kind != "other" and row.get("status", "").casefold() == "bad":
                kind, bad = "other", [*bad, channel.name]
            unit = row.get("units") if row.get("units") not in NOT_A_NUMBER else None
            channel = replace(channel, kind=kind, is_declared=True, unit=channel.unit or unit)
            if (source_name := from_cell(row.get(_SOURCE_NAME, ""))) not in ("", channel.name, *NOT_A_NUMBER):
                channel = replace(channel, source_name=source_name)
        described.append(channel)
    if bad:
        log.warning("%s marks %s as bad. They are left out, unless --emg names them.", table, ", ".join(bad))
    return described


def _rows(table: Path, text_encoding: str | None) -> list[dict[str, str]]:
    with open_text(table, text_encoding) as file:
        lines = read_lines(file, table, 2 * MAX_CHANNELS, _MOST_CHARS)
    for at, line in enumerate(lines[:10]):
        for delimiter in DELIMITERS:
            header = [cell.casefold() for cell in split_line(line, delimiter)]
            if {"name", "type"} <= set(header):
                rows = (dict(zip(header, split_line(row, delimiter), strict=False)) for row in lines[at + 1 :])
                return [{"type": ""} | row for row in rows if row.get("name")]
    log.warning("%s has no columns called name and type, so it is not used.", table)
    return []
