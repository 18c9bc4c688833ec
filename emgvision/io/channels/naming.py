"""Gives each channel of a file a distinct name."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from emgvision.errors import SettingsError
from emgvision.io.source import Stored
from emgvision.recording import channel_key


def renamed(path: Path, names: Sequence[str], renames: Mapping[str, str]) -> list[str]:
    """The `names` of the channels of `path` after the user's `renames`."""
    lookup = {channel_key(old): new.strip() for old, new in renames.items()}
    names = [lookup.get(channel_key(name), name) for name in names]
    for key, count in Counter(map(channel_key, names)).items():
        if count > 1:
            twice = next(name for name in names if channel_key(name) == key)
            raise SettingsError(f'--channel-map gives two channels of {path} the name "{twice}". Give each its own.')
    return names


def distinct_names(channels: Sequence[Stored]) -> list[str]:
    """The names of `channels`, with their sensors' where two are the same."""
    plain = [" ".join(channel.name.split()) for channel in channels]
    names = plain
    # A serial number changes when a sensor is swapped, so it joins the name only where nothing else tells two apart.
    for sensors in (
        [re.sub(r"\s*\(\d+\)$", "", channel.sensor) for channel in channels],
        [channel.sensor for channel in channels],
    ):
        counts = Counter(map(channel_key, names))
        names = [
            f"{sensor}: {base}" if sensor and counts[channel_key(name)] > 1 else name
            for name, base, sensor in zip(names, plain, sensors, strict=True)
        ]
    seen: Counter[str] = Counter()
    for index, name in enumerate(names):
        seen[channel_key(name)] += 1
        if seen[channel_key(name)] > 1:
            names[index] = f"{name} #{seen[channel_key(name)]}"
    return names
