"""Public sets as data folders. Each has a module with `convert`, and a card in `datasets/`."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from emgvision.arrays import Array, runs
from emgvision.errors import DataError, FileFormatError, SettingsError
from emgvision.events import Event
from emgvision.io.events_table import format_events, read_events, write_events
from emgvision.io.formats.edf import write_edf
from emgvision.recording import Recording

SETS = {"biopatrec": "biopatrec", "ninapro-db2": "ninapro", "myo-readings": "myo", "kanoga": "kanoga"}


def wants_all(motions: str, total: int) -> bool:
    """Whether the flag `motions` asks for the set's `total`, and not for six."""
    everything = ("all", str(total), *["ten"] * (total == 10))
    if motions.casefold() not in ("6", "six", *everything):
        raise SettingsError(f'--motions is "{motions}". Give 6, or all for this set\'s {total}.')
    return motions.casefold() in everything


def events_from_labels(labels: Array, rate_hz: float, motions: Mapping[int, str]) -> list[Event]:
    """Turn `labels`, one for each sample at `rate_hz`, into events of the `motions` that they stand for."""
    events = [
        Event(round(start / rate_hz, 3), round((stop - start) / rate_hz, 3), motion)
        for label, motion in motions.items()
        for start, stop in runs(labels == label)
    ]
    return sorted((event for event in events if event.duration_s), key=lambda event: event.onset_s)


def store(stem: Path, recording: Recording, events: Sequence[Event]) -> Path:
    """Write a `recording` and its `events` under `stem`. Labels that were changed since are never overwritten."""
    table, path = Path(f"{stem}_events.tsv"), Path(f"{stem}_emg.edf")
    if table.exists() and format_events(read_events(table)) != format_events(events):
        raise DataError(f"{table} holds other labels, which are never overwritten. Choose another --out.")
    write_edf(path, recording.channels)
    write_events(table, events)
    return path


def wrong_layout(path: Path, name: str, error: Exception) -> FileFormatError:
    """The error for a file `path` of the set `name`, which raised `error` when it was read."""
    return FileFormatError(f"{path} is damaged, or not a file of {name} ({error!r}). Download it again.")
