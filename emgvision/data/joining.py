"""Joins the files of one trial, by their clocks, into one recording."""

import logging
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from emgvision.data.folders import events_path
from emgvision.data.labels.tracks import labels_beside
from emgvision.errors import DataError, EmgvisionError
from emgvision.events import Event
from emgvision.io import ReadOptions
from emgvision.io.channels.inertial import inertial_sensors, is_inertial, name_with_sensor
from emgvision.io.events_table import write_events
from emgvision.io.formats.numpy_files import write_npz
from emgvision.io.source import check_channel_count
from emgvision.io.tables.text import open_text
from emgvision.recording import Channel, Recording, channel_key

log = logging.getLogger(__name__)

_LEAST_SHARED = 0.5  # of the time of the EMG, that every file of a trial must cover
_NORAXON = re.compile(r"\W*type\W+name\W+time_units")
_SAME_LENGTH_S = 0.1  # within which files with no clock must end


def join_files(paths: Sequence[Path], out: Path, options: ReadOptions) -> dict[str, Any]:
    """Write the signals of the files `paths`, read with `options`, to the NPZ `out`. Say what it has."""
    for target in (out, events_path(out)):
        if target.exists():
            raise DataError(f"{target} is there already, and is never overwritten. Choose another --out.")
    recording, events = joined([options.read(path, is_part=True) for path in paths], out)
    write_npz(out, recording, recording.of_kind("other"))
    if events:
        write_events(events_path(out), events)
    emg, angles = ([channel.name for channel in own] for own in (recording.of_kind("emg"), recording.of_kind("angle")))
    inertial = [sensor.name for sensor in inertial_sensors(recording.channels)]
    return {"output": str(out), "emg": emg, "angles": angles, "inertial": inertial, "seconds": recording.duration_s}


def is_trial_part(path: Path) -> bool:
    """Whether the file holds one signal of a trial, as Noraxon exports them."""
    with suppress(OSError, EmgvisionError), open_text(path) as file:
        return path.suffix.casefold() == ".csv" and bool(_NORAXON.match(file.read(64)))
    return False


def joined(parts: Sequence[Recording], path: Path) -> tuple[Recording, list[Event]]:
    """The EMG, the angles and the inertial channels of a trial's `parts` as one recording, and their events."""
    with_emg = [part for part in parts if part.of_kind("emg")]
    with_emg = with_emg or [part for part in parts if any(map(is_inertial, part.channels))]
    if not with_emg:
        raise DataError(
            f"Neither {parts[0].path} nor a file with it has EMG. If one has, name its channels with --emg."
        )
    if left := [part.path.name for part in parts if not _signals(part)]:
        log.warning("These have neither EMG nor an angle, and are left out: %s.", ", ".join(left))
    parts = [part for part in parts if _signals(part)]
    starts_s = _starts_s(parts)
    spans = [(starts_s[part], starts_s[part] + part.duration_s) for part in with_emg]
    first_s, last_s = max(start_s for start_s, _ in spans), min(end_s for _, end_s in spans)
    longest = max(with_emg, key=lambda part: part.duration_s)
    counts = Counter(channel_key(channel.name) for part in parts for channel in _signals(part))
    plain_counts = Counter(channel_key(channel.plain_name) for part in parts for channel in _signals(part))
    channels, events = [], set()
    for part in parts:
        start_s = starts_s[part]
        if min(last_s, start_s + part.duration_s) - max(first_s, start_s) < _LEAST_SHARED * longest.duration_s:
            raise DataError(
                f"{part.path} and the files with it share under half of the {longest.duration_s:.1f} s of "
                f"{longest.path.name}, so they are not of one trial. Give only the files that were recorded together."
            )
        for channel in _signals(part):
            name = _name(channel, part, counts[channel_key(channel.name)] > 1)
            source_name = channel.source_name if plain_counts[channel_key(channel.plain_name)] == 1 else None
            channels.append(
                replace(_cut(channel, first_s - start_s, last_s - first_s), name=name, source_name=source_name)
            )
        events |= {_shifted(event, start_s - first_s, last_s - first_s) for event in labels_beside(part) or ()}
    check_channel_count(path, len(channels))
    return Recording(path, tuple(channels)), [event for event in events if event.duration_s > 0]


def _signals(part: Recording) -> tuple[Channel, ...]:
    return (*part.of_kind("emg"), *part.of_kind("angle"), *filter(is_inertial, part.channels))


def _starts_s(parts: Sequence[Recording]) -> dict[Recording, float]:
    if not (untimed := [part for part in parts if part.start_s is None]):
        return {part: part.start_s or 0.0 for part in parts}
    if np.ptp([part.duration_s for part in parts]) > _SAME_LENGTH_S:
        raise DataError(
            f"{untimed[0].path} has no clock, and the files with it differ in length, so nothing says how they line "
            "up. Export them with a time column."
        )
    log.warning("%s has no clock. The files are equally long, and are taken to begin together.", untimed[0].path)
    return dict.fromkeys(parts, 0.0)


def _name(channel: Channel, part: Recording, is_repeated: bool) -> str:
    if channel.sensor and is_inertial(channel):
        return name_with_sensor(channel)
    if not is_repeated and channel.name != "value":  # Noraxon's, where its header has no name
        return channel.name
    return part.path.stem if len(_signals(part)) == 1 else f"{part.path.stem}: {channel.name}"


def _cut(channel: Channel, from_s: float, duration_s: float) -> Channel:
    """The `duration_s` of `channel` from its own time `from_s`, with NaN before it begins."""
    first, count = round(from_s * channel.rate_hz), round(duration_s * channel.rate_hz)
    samples = np.append(np.full(max(0, -first), np.nan, np.float32), channel.samples[max(0, first) : first + count])
    return replace(channel, samples=samples)


def _shifted(event: Event, by_s: float, end_s: float) -> Event:
    onset_s = round(max(0.0, event.onset_s + by_s), 6)
    return replace(event, onset_s=onset_s, duration_s=round(min(event.end_s + by_s, end_s) - onset_s, 6))
